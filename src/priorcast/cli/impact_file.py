"""From a file to the impact of an event in it."""

from collections.abc import Mapping
from pathlib import Path
from typing import Any

from priorcast.cli import terminal
from priorcast.cli.files import check_destinations, form_of, options_from, write
from priorcast.forecasting.impact import IMPACT
from priorcast.library.files import from_file, reporting
from priorcast.library.notices import printable

_MOST_CONTROLS = 10


def impact_file(
    file: Path,
    options: list[tuple[str, str]],
    *,
    output: Path | None,
    form: str | None,
    plot: Path | None,
) -> None:
    with terminal.errors_in_flags():
        check_destinations(file, output, plot)
        request, warnings, label, _ = from_file(file, options_from(options), IMPACT.request)
        with terminal.progress(1, "Measuring the impact") as progress:
            result = IMPACT.run(request, progress)
    result = {**result, "warnings": [*warnings, *result["warnings"]]}
    terminal.warn(result["warnings"])
    write(result, label or "y", form_of(form, output), output, lambda: _as_text(result))
    if plot:
        from matplotlib.figure import Figure

        from priorcast.library import chart

        with reporting("write", plot):
            chart.write(chart.impact(Figure(), request.grid, result), plot)


def _as_text(result: Mapping[str, Any]) -> str:
    """Return the summary, then the average and the total, then the controls that count most."""
    bands = result["average"]["effect"]["intervals"]
    rows = [
        ["", "actual", "expected", "effect", *(f"{e}-{k}" for k in bands for e in ("lo", "hi"))]
    ]
    for name in ("average", "total"):
        actual, expected, effect = (result[name][key] for key in ("actual", "expected", "effect"))
        ends = [end for interval in effect["intervals"].values() for end in interval.values()]
        places = terminal.decimal_places((effect["yhat"], *ends))
        values = (actual, expected["yhat"], effect["yhat"], *ends)
        rows.append([name, *(terminal.rounded(value, places) for value in values)])
    text = f"{result['summary']}\n\n{terminal.aligned(rows, labels=1)}"
    controls = [["control", "coefficient", "share", "probability"]]
    for each in result["controls"][:_MOST_CONTROLS]:
        chance = "" if each["probability"] is None else f"{each['probability']:.0%}"
        figures = f"{each['coefficient']:.3g}", f"{each['share']:.0%}", chance
        controls.append([printable(each["name"]), *figures])
    return f"{text}\n{terminal.aligned(controls, labels=1)}" if result["controls"] else text
