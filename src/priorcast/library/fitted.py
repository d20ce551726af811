"""A model fitted to one series, which takes new rows without being fitted again."""

from dataclasses import dataclass, replace
from typing import TYPE_CHECKING, Any, Self

import numpy as np

from priorcast.core.arrays import Ints
from priorcast.data.categories import new_category_warnings
from priorcast.data.grid import Grid
from priorcast.data.option_text import Fields
from priorcast.data.tables.data import as_list
from priorcast.data.tables.options import TableOptions
from priorcast.data.tabular import Block
from priorcast.errors import Caveat
from priorcast.forecasting.caveats import forecast_warnings
from priorcast.forecasting.checks import checked_run
from priorcast.forecasting.fit_report import report
from priorcast.forecasting.fitted import Fitted, filter_series, fit_series
from priorcast.forecasting.forecast import forecast_from
from priorcast.forecasting.over_steps import warnings_over_steps
from priorcast.forecasting.schemas.requests import FitOptions, FitRequest, ForecastOptions, Future
from priorcast.forecasting.staleness import is_misled, is_stale
from priorcast.library import rows
from priorcast.library.effects import By, effects_frame
from priorcast.library.frames import Frame
from priorcast.library.inputs import Data, Input, options_of, read
from priorcast.library.notices import progress_bar, warn
from priorcast.library.results import Result
from priorcast.library.verbs import shows_progress
from priorcast.models.interventions import schedule
from priorcast.schema import validate

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

_NOTABLE_GAP = 12


def fit(
    data: Data, *, model: Any = None, progress: bool | None = None, **options: Any
) -> "FittedModel":
    """Fit a model to one series.

        fitted = priorcast.fit(frame)
        fitted = fitted.update(new_rows)
        fitted.forecast(h=12)

    Args:
        data: As for `forecast`. Of many series, choose one with `series_id`.
        model: A dictionary, or an object of `priorcast.specs`. By default the automatic model.
        progress: Whether to show a bar. By default only a sampled model does.
        **options: Any other field of POST /v1/fit, or option for reading a table.
    """
    options = options_of({"model": model, **options})
    origin = read(data, options, FitRequest)
    shown = shows_progress(origin.request, progress)
    fitted = _learn(origin.request.grid, origin.request, shown)
    warn([*origin.warnings, *fitted.warnings])
    reading = {name: v for name, v in options.items() if name in TableOptions.model_fields}
    return FittedModel(fitted, len(fitted.grid.y), origin, reading, shown)


class _Ahead(ForecastOptions, Future):
    """What may be asked of a fitted model's forecast."""


@dataclass(frozen=True, eq=False, repr=False)
class FittedModel:
    """One series and its model, as `fit` returns them. It never changes, and can be pickled."""

    _fitted: Fitted  # its run may cover only the latest steps
    _learned_n: int
    _origin: Input
    _reading: Fields
    _shows_progress: bool

    def __repr__(self) -> str:
        name, steps = self._origin.style.id_of(self._origin.label), len(self._fitted.grid.y)
        return f"<FittedModel {self.model['type']} of {name!r}, {steps:,} steps>"

    @property
    def model(self) -> dict[str, Any]:
        """The spec with its gaps filled in, which can be given as `model` again."""
        return dict(options_of(self._fitted.model.spec))

    @property
    def chosen(self) -> Any:
        """What the model chose, in plain terms; None for a model that makes no choices."""
        return self._fitted.summary().get("chosen")

    def update(self, data: Data, *, refit: bool | None = None, **options: Any) -> Self:
        """Return the model after these rows, as a stored series would be. This one is unchanged.

            fitted = fitted.update(new_rows)
            fitted = fitted.update(71.5)
            fitted = fitted.update([71.5], ds=["2025-01-01"], x={"price": [9.0]})
            fitted = fitted.update(40, censored=True)       # stock ran out at 40

        Rows after the last step move the state on. A row for an earlier step corrects it.

        Args:
            data: As for `fit`, or one number. Rows without times follow the last step.
            refit: Whether to learn the model again. By default that happens when a stored
                series' would, such as once the series has grown by 15%.
            **options: `ds`, `x` and `censored` for a list, or options for reading a table.
        """
        old, request = self._fitted, self._origin.request
        given = rows.read_rows(data, self._reading | options_of(options), self._origin, old.grid)
        fitted, stale, caveats = old, False, given.warnings
        if given.request.y:
            steps, new = rows.place(given.request, old.grid, request.duplicates, self._first_step)
            grid = rows.written(old.grid, steps, new, old.model.inputs.regressors, request.absent)
            caveats = caveats + _gap_warnings(len(old.grid.y), steps)
            caveats += new_category_warnings(given.request.x, old.grid.x)
            if len(changed := steps[_differs(old.grid, grid, steps)]):
                fitted = self._filtered(grid, int(changed[0]))
                stale = self._is_stale(fitted, changed)
        learned_n = self._learned_n
        if stale if refit is None else refit:
            fitted = _learn(fitted.grid, request, self._shows_progress)
            learned_n = len(fitted.grid.y)
        known = old.warnings  # and as in a stored series, an odd new value is a matter for alerts
        news = [
            e for e in fitted.warnings if e not in known and e["code"] != "last_step_incomplete"
        ]
        warn([*caveats, *news])
        return replace(self, _fitted=fitted, _learned_n=learned_n)

    def forecast(
        self, h: int | None = None, *, x_future: Any = None, details: bool = False, **options: Any
    ) -> Frame:
        """Forecast `h` steps past the last row. The options are those of `priorcast.forecast`.

        fitted.forecast(h=12, level=90, total=True)
        """
        fitted, origin = self._fitted, self._origin
        future = rows.future_of(x_future, self._reading, origin, fitted.grid, self._first_step)
        asked = validate(
            _Ahead, self._inherited(_Ahead) | options_of({"h": h, "x_future": future, **options})
        )
        specs = [*origin.request.interventions, *asked.interventions]
        planned = schedule(specs, fitted.model.prior, fitted.grid.calendar)
        forecast = forecast_from(
            fitted.bank,
            fitted.model.inputs,
            fitted.grid.calendar,
            asked,
            x_future=asked.x_future,
            interventions=planned,
            past=fitted.grid.y,
        )
        caveats = warnings_over_steps(forecast, asked, fitted.grid.y) + forecast_warnings(
            fitted.model, fitted.bank, forecast["yhat"], planned, asked.x_future, fitted.grid.x
        )
        warn(caveats)
        summary = fitted.summary()
        summary["warnings"] += caveats
        result = Result({"forecast": forecast, **summary}, origin.label, origin.style)
        return result if details else result.frame

    def components(self, *, level: Any = (), smoothed: bool = True) -> Frame:
        """Return a frame of each step's value and of what each component adds to it.

            fitted.components()             # unique_id, ds, y, trend, ...
            fitted.components(level=95)     # also trend-lo-95, trend-hi-95, ...

        They are in the light of the whole series, or else of the values up to each step.
        """
        answer = self.report(include=["components"], level=level)
        label, steps = self._origin.label, answer["ds"] or answer["t"]
        block: Block = {"unique_id": [label] * len(steps), "ds": steps, "y": answer["y"]}
        for name, component in answer["components"].items():
            band = component["smoothed" if smoothed else "filtered"]
            name = f"components.{name}" if name in block else name
            block[name] = band["yhat"]
            for percent, interval in band["intervals"].items():
                block |= {f"{name}-{end}-{percent}": interval[end] for end in ("lo", "hi")}
        return self._origin.style.frame([block])

    def effects(self, *, level: Any = 95, by: By | None = None) -> Frame:
        """Return a frame of what each regressor and holiday does, with intervals.

            fitted.effects()                # name, kind, percent, percent-lo-95, ...
            fitted.effects(by="lag")        # a row for each step over which an effect is spread

        Args:
            level: Central intervals, in percent.
            by: "lag" or "day_of_campaign", for a row for each. By default each has one row, for
                one more unit in the same step, a flag that is on, or the holiday itself.
        """
        answer = self.report(include=["effects"], level=level)
        return effects_frame(answer["effects"], by, polars=self._origin.style.polars)

    def report(self, **options: Any) -> Result:
        """Return the answer of POST /v1/fit, whose `frame` has the one-step forecasts.

        fitted.report(include=["residuals", "alerts"])["alerts"]
        """
        asked = validate(FitOptions, self._inherited(FitOptions) | options_of(options))
        answer = report(self._whole(self._fitted.grid), asked)
        warn(each for each in answer["warnings"] if each not in self._fitted.warnings)
        return Result(answer, self._origin.label, self._origin.style)

    def plot(self, h: int | None = None, *, ax: "Axes | None" = None, **options: Any) -> "Figure":
        """Draw the recent history, the forecast and its bands, on `ax` if that is given.

        fitted.plot(h=12).savefig("forecast.png")
        """
        from priorcast.library import chart

        forecast = self.forecast(h, details=True, **options)["forecast"]
        name = self._origin.style.id_of(self._origin.label)
        return chart.show(chart.Panel(name, self._fitted.grid, forecast), ax)

    @property
    def _first_step(self) -> int:
        return self._origin.style.first_steps.get(self._origin.label, 1)

    def _inherited(self, schema: type[FitOptions | _Ahead]) -> Fields:
        """Return the options that `fit` was given and that apply again, such as `level`."""
        request = self._origin.request
        names = (request.model_fields_set & schema.model_fields.keys()) - {"interventions"}
        return {name: getattr(request, name) for name in names}

    def _whole(self, grid: Grid) -> Fitted:
        request, model = self._origin.request, self._fitted.model
        return filter_series(grid, request, model, request.interventions, keep="forecasts")

    def _filtered(self, grid: Grid, since: int) -> Fitted:
        """Run the model through a grid that differs from the last from the step `since` on."""
        old, n = self._fitted, len(self._fitted.grid.y)
        if since <= n:
            return self._whole(grid)
        y, columns = grid.y[n:], {name: values[n:] for name, values in grid.x.items()}
        x = old.model.inputs.matrix(
            columns, grid.calendar, range(n + 1, len(grid.y) + 1), after=old.bank
        )
        run = checked_run(
            old.bank,
            y,
            x,
            grid.calendar,
            monitor=old.monitor,
            interventions=old.interventions,
            censored=grid.censored[n:],
        )
        return replace(old, grid=grid, y=y, x=x, run=run)

    def _is_stale(self, fitted: Fitted, changed: Ints) -> bool:
        model, y, before = fitted.model, fitted.grid.y, self._fitted.grid.y
        values, learned_n = as_list(y[changed - 1]), self._learned_n
        sampled = fitted.spec.needs_job
        if is_stale(model, fitted.bank, values, n=len(y), learned_n=learned_n, sampled=sampled):
            return True
        if changed[0] > learned_n:
            return False
        at = changed[(model.prior.t < changed) & (changed <= len(before))] - 1
        at = at[~np.isnan(before[at])]
        yhat = fitted.run.one_step.median()[at - model.prior.t].tolist()
        corrections = zip(as_list(before[at]), as_list(y[at]), yhat, strict=True)
        since = int(changed[0])
        return is_misled(model, corrections, since=since, changed=len(changed), learned_n=learned_n)


def _learn(grid: Grid, request: FitRequest, shown: bool) -> Fitted:
    with progress_bar("Fitting", shown=shown) as bar:
        return fit_series(grid, request, request.interventions, progress=bar)


def _differs(old: Grid, new: Grid, steps: Ints) -> Any:
    """Tell which of these steps are new, or hold other values than they did."""
    differs = steps > len(old.y)
    at = steps[~differs] - 1
    for before, after in zip([old.y, *old.x.values()], [new.y, *new.x.values()], strict=True):
        differs[: len(at)] |= ~np.isclose(before[at], after[at], 0, 0, equal_nan=True)
    differs[: len(at)] |= rows.censored_steps(old)[at] != rows.censored_steps(new)[at]
    return differs


def _gap_warnings(n: int, steps: Ints) -> list[Caveat]:
    if (skipped := int(steps[-1] - n - (steps > n).sum())) < _NOTABLE_GAP:
        return []
    message = f"{skipped:,} steps after step {n:,} were skipped, and count as missing."
    return [{"code": "missing_steps", "message": message}]
