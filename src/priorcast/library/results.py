"""A whole answer, for when a frame is not enough."""

from collections.abc import Iterator, Mapping
from functools import cached_property
from typing import Any

from priorcast.data.tabular import as_blocks
from priorcast.library.frames import Frame
from priorcast.library.style import Style


class Result(Mapping[str, Any]):
    """The API's answer, with the same keys, and its main parts as frames.

    result = priorcast.forecast(frame, h=12, total=True, details=True)
    result.frame                    # what the call returns without `details`
    result.chosen["north"]          # what the automatic model found in that series
    result.by_id["north"]["forecast"]["total"]
    """

    def __init__(self, answer: Mapping[str, Any], label: str, style: Style) -> None:
        self._answer, self._label, self._style = answer, label, style

    def __getitem__(self, key: str) -> Any:
        return self._answer[key]

    def __iter__(self) -> Iterator[str]:
        return iter(self._answer)

    def __len__(self) -> int:
        return len(self._answer)

    def __repr__(self) -> str:
        return f"<Result with {', '.join(self)}>"

    @cached_property
    def by_id(self) -> dict[Any, Mapping[str, Any]]:
        """Each series' own answer, whether there is one series or many, and each total's."""
        return {self._style.id_of(part["id"]): part for part in self._parts}

    @property
    def chosen(self) -> dict[Any, Mapping[str, Any]]:
        """What was chosen for each series whose model makes choices, in plain terms."""
        return {key: part["chosen"] for key, part in self.by_id.items() if "chosen" in part}

    @cached_property
    def frame(self) -> Frame:
        """The rows that the API gives as CSV. A total is repeated on each row of its series."""
        return self._style.frame(as_blocks(self._answer, self._label, periods=True) or [])

    @property
    def scores(self) -> Frame:
        """A backtest's scores: for each series, a row for the model and one for seasonal naive."""
        return self._scores("model", "seasonal_naive")

    @property
    def all_scores(self) -> Frame:
        """The same, with a third row for each series: that of the last value, `naive`."""
        return self._scores("model", "seasonal_naive", "naive")

    def _scores(self, *forecasters: str) -> Frame:
        rows = [
            {"unique_id": key, "forecaster": name}
            | {score: value for score, value in scores.items() if score != "coverage"}
            | {f"coverage-{level}": share for level, share in scores["coverage"].items()}
            for key, part in self.by_id.items()
            for name, scores in part.get("scores", {}).items()
            if name in forecasters
        ]
        if not rows:
            raise AttributeError("Only the result of a backtest has scores.")
        columns = {name: [row[name] for row in rows] for name in rows[0]}
        return self._style.table(columns)

    @property
    def _parts(self) -> list[Mapping[str, Any]]:
        if "results" not in self:
            return [{"id": self._label, **self._answer}]
        return [*self["results"], *self.get("aggregates", ())]
