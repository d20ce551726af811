"""From a file to its forecasts, through the same operations that the routes use."""

from pathlib import Path

from priorcast.cli import tables, terminal
from priorcast.cli.files import check_destinations, form_of, options_from, write
from priorcast.data.tabular import warnings_in
from priorcast.errors import PriorcastError
from priorcast.forecasting.batch import BATCH
from priorcast.forecasting.forecast import FORECAST
from priorcast.forecasting.schemas.requests import BatchRequest, ForecastRequest
from priorcast.library.files import from_file, reporting


def forecast_file(
    file: Path,
    options: list[tuple[str, str]],
    *,
    output: Path | None,
    form: str | None,
    plot: Path | None,
) -> None:
    """Write the file's forecasts. If some series fail, write the others and then raise."""
    form = form_of(form, output)
    with terminal.errors_in_flags():
        check_destinations(file, output, plot)
        fields = options_from(options)
        request, warnings, label, _ = from_file(file, fields, ForecastRequest, BatchRequest)
        many = isinstance(request, BatchRequest)
        count = len(request.series) if many else 1
        with terminal.progress(count, f"Forecasting {count:,} series") as progress:
            result = (BATCH if many else FORECAST).run(request, progress)
    result = {**result, "warnings": [*warnings, *result["warnings"]]}
    parts = result["results"] if many else [{"id": label or "y", **result}]
    good = [part for part in parts if "error" not in part]
    if good:
        terminal.warn(warnings_in(result))
        shown = [*parts, *result.get("aggregates", ())]
        write(result, label or "y", form, output, lambda: tables.forecasts(shown))
    if plot and good:
        from priorcast.library import chart

        with reporting("write", plot):
            terminal.warn(chart.save(request, parts, plot))
    if failed := [part for part in parts if "error" in part]:
        first, cause = failed[0]["id"], terminal.in_flags(failed[0]["error"]["detail"])
        detail = f"{len(failed):,} of {len(parts):,} series failed. The first is {first!r}: {cause}"
        raise PriorcastError("series_failed", detail)
