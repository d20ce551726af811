"""The impact of an event."""

from typing import TYPE_CHECKING, Any

from priorcast.forecasting.impact import IMPACT
from priorcast.library.inputs import Data, Input, options_of, read
from priorcast.library.notices import progress_bar
from priorcast.library.results import Result
from priorcast.library.verbs import conclude, shows_progress

if TYPE_CHECKING:
    from matplotlib.figure import Figure


class Impact(Result):
    """The answer of POST /v1/impact, whose `frame` has a row for each step after the event."""

    def __init__(self, result: Result, given: Input) -> None:
        super().__init__(result, given.label, given.style)
        self._grid = given.request.grid

    def __repr__(self) -> str:
        return str(self["summary"])

    def plot(self) -> "Figure":
        """Draw what happened beside what was expected, and the sum of the effects."""
        from priorcast.library import chart

        return chart.impact(chart.notebook_figure(), self._grid, self)


def impact(
    data: Data, start: Any, until: Any = None, *, progress: bool | None = None, **options: Any
) -> Impact:
    """Measure what an event did to a series, against control series that it did not touch.

        found = priorcast.impact(frame, start="2024-03-01")
        print(found)                    # a plain summary
        found["average"]["effect"], found["p_value"], found["controls"]
        found.frame, found.plot()

    Args:
        data: One series, as for `forecast`. Its other columns are the controls.
        start: The first date or step that the event touched. Steps are numbered as in the
            frame's `ds`, or else from 1.
        until: The last date or step to count. By default the series' last.
        progress: Whether to show a bar. By default only a sampled model does.
        **options: Any other field of POST /v1/impact, or option for reading a table.
    """
    options = options_of({"start": start, "until": until, **options})
    # Steps may be numbered from 0, which the request would refuse before the data are known.
    numbered = {
        name: options[name] for name in ("start", "until") if type(options.get(name)) is int
    }
    given = read(data, options | dict.fromkeys(numbered, 1), IMPACT.request)
    shift = given.style.first_steps.get(given.label, 1) - 1
    request = given.request.model_copy(update={name: t - shift for name, t in numbered.items()})
    with progress_bar("Measuring the impact", shown=shows_progress(request, progress)) as bar:
        return Impact(conclude(IMPACT.run(request, bar), given), given)
