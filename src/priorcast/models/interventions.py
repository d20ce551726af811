"""Interventions as planners and experts state them."""

from collections.abc import Sequence
from dataclasses import replace
from typing import Annotated, Literal, Self

import numpy as np
from pydantic import Field, model_validator

from priorcast.core.dlm import interventions as core
from priorcast.core.dlm.bank import Bank
from priorcast.core.dlm.filter import Schedule
from priorcast.data.calendar import Calendar
from priorcast.data.grid import Grid
from priorcast.errors import InvalidInput, Loc
from priorcast.limits import check_limit
from priorcast.models.matrices import Matrix, Vector, as_covariance, as_vector
from priorcast.schema import Name, Note, Number, Strict, spell

Step = Annotated[int, Field(ge=1, le=10**9)]


class _AtStep(Strict):
    t: Step | None = Field(
        None, description="The step, past or future, or its year if steps are years. Or give ds."
    )
    ds: str | None = Field(None, max_length=64, description="The step's date or time.")
    note: Note | None = None

    @model_validator(mode="after")
    def _one_step(self) -> Self:
        if (self.t is None) == (self.ds is None):
            raise ValueError("say when it applies with either t or ds")
        return self

    def steps(self, calendar: Calendar | None, loc: Loc) -> range:
        first = _step_of(self.t or str(self.ds), calendar, (*loc, "ds"))
        return range(first, first + 1)

    def with_dates(self, calendar: Calendar | None) -> Self:
        """Return it with dates for the years that it gives as numbers, which are not to move."""
        dates: dict[str, str | None] = {}
        for name in ("t", "until"):
            when = getattr(self, name, None)
            if calendar and isinstance(when, int) and (t := _step_of(when, calendar, ())) != when:
                [stamp] = calendar.stamps(np.array([t]))
                dates |= {"t": None, "ds": stamp} if name == "t" else {name: stamp}
        return self.model_copy(update=dates)


class _OverSteps(_AtStep):
    until: Step | str | None = Field(
        None, description="The last step that it covers, as a step or a date; by default the first."
    )

    def steps(self, calendar: Calendar | None, loc: Loc) -> range:
        first, at = super().steps(calendar, loc).start, (*loc, "until")
        last = first if self.until is None else _step_of(self.until, calendar, at)
        if last < first:
            detail = f"{spell(at)} is before the intervention's first step. Swap the two."
            raise InvalidInput("invalid_intervention", detail, at)
        return range(first, last + 1)


class _Sized(Strict):
    amount: Number | None = Field(None, description="In the data's units. Give this or percent.")
    percent: Number | None = Field(None, ge=-100, description="Of that step's forecast.")
    sd: Number | None = Field(
        None,
        ge=0,
        description="Give or take: a standard deviation in the same terms. By default a quarter "
        "of the change; but an effect of -100 percent is a closure, and is certain.",
    )

    @model_validator(mode="after")
    def _one_size(self) -> Self:
        if (self.amount is None) == (self.percent is None):
            raise ValueError("give the size of the change as either amount or percent")
        return self

    def shift(self, *, lasting: bool) -> core.Shift:
        relative = self.amount is None
        size, unit = self.amount or self.percent or 0.0, 100 if relative else 1
        sd = abs(size) / 4 if self.sd is None else self.sd
        return core.Shift(amount=size / unit, sd=sd / unit, relative=relative, lasting=lasting)


class _OnComponent(_AtStep):
    component: Name | None = Field(None, description="Its name; by default the whole state.")

    def span(self, bank: Bank, loc: Loc) -> tuple[int, int]:
        spans = {part.name: (part.start, part.stop) for part in bank.parts}
        if self.component is None:
            return 0, bank.size
        if self.component not in spans:
            at = (*loc, "component")
            detail = f"{spell(at)} is {self.component!r}. Name one of the model's: {list(spans)}."
            raise InvalidInput("unknown_component", detail, at)
        return spans[self.component]


class Ignore(_OverSteps):
    """These steps say nothing of the series: a closure, say, or a stock-out."""

    type: Literal["ignore"]

    def resolve(self, bank: Bank, loc: Loc) -> core.Intervention:
        return core.Ignore()


class LevelShift(_AtStep, _Sized):
    """From this step on, the level is higher or lower by about this much."""

    type: Literal["level_shift"]

    def resolve(self, bank: Bank, loc: Loc) -> core.Intervention:
        if bank.dynamics.level < 0:
            raise InvalidInput(
                "invalid_intervention",
                f"{spell(loc)} shifts the level, but the model has none. Use a model with a "
                "trend, or an intervention of type effect or add.",
                loc,
            )
        return self.shift(lasting=True)


class Effect(_OverSteps, _Sized):
    """Each of these steps is higher or lower by about this much, and then all is as before."""

    type: Literal["effect"]

    def resolve(self, bank: Bank, loc: Loc) -> core.Intervention:
        closed = self.percent == -100 and not self.sd
        return core.Closed() if closed else self.shift(lasting=False)


class Relearn(_OnComponent):
    """Something changed here, so the component is learned again from what follows."""

    type: Literal["relearn"]

    def resolve(self, bank: Bank, loc: Loc) -> core.Intervention:
        return core.Relearn(*self.span(bank, loc))


class Add(_OnComponent):
    """Add N(h, H) to this step's evolution, on the model's scale."""

    type: Literal["add"]
    h: Vector = 0.0
    H: Matrix = 0.0

    def resolve(self, bank: Bank, loc: Loc) -> core.Intervention:
        start, stop = self.span(_on_one_scale(bank, loc), loc)
        h = as_vector(self.h, stop - start, (*loc, "h"))
        return core.Add(start, h, as_covariance(self.H, len(h), (*loc, "H")))


class Set(_OnComponent):
    """Replace this step's prior by N(a, R), on the model's scale."""

    type: Literal["set"]
    a: Vector
    R: Matrix

    def resolve(self, bank: Bank, loc: Loc) -> core.Intervention:
        start, stop = self.span(_on_one_scale(bank, loc), loc)
        a = as_vector(self.a, stop - start, (*loc, "a"))
        return core.Set(start, a, as_covariance(self.R, len(a), (*loc, "R")))


InterventionSpec = Annotated[
    Ignore | LevelShift | Effect | Relearn | Add | Set, Field(discriminator="type")
]


def steps_of(specs: Sequence[InterventionSpec], calendar: Calendar | None) -> list[range]:
    """Return the steps that each intervention covers."""
    spans = [spec.steps(calendar, ("interventions", i)) for i, spec in enumerate(specs)]
    covered = sum(len(span) for span in spans)
    check_limit("max_horizon", covered, "The number of steps intervened on", ("interventions",))
    return spans


def schedule(specs: Sequence[InterventionSpec], bank: Bank, calendar: Calendar | None) -> Schedule:
    """Return the interventions in the engine's terms, by step and in the order given."""
    by_step: dict[int, list[core.Intervention]] = {}
    for i, steps in enumerate(steps_of(specs, calendar) if specs else ()):
        resolved = specs[i].resolve(bank, ("interventions", i))
        for t in steps:
            by_step.setdefault(t, []).append(resolved)
    return by_step


def masked(grid: Grid, specs: Sequence[InterventionSpec], types: tuple[str, ...]) -> Grid:
    """Return the series with no values at the steps that interventions of these types cover."""
    if not specs:
        return grid
    y = grid.y.copy()
    for spec, steps in zip(specs, steps_of(specs, grid.calendar), strict=True):
        if spec.type in types:
            y[steps.start - 1 : steps.stop - 1] = np.nan
    return replace(grid, y=y)


def _step_of(when: int | str, calendar: Calendar | None, loc: Loc) -> int:
    if isinstance(when, int):
        t = calendar.step_of_year(when) if calendar else None
        return t if t and t > 0 else when
    if calendar is None:
        detail = f"{spell(loc)} is a date, but the series has none. Give the step's number."
        raise InvalidInput("invalid_intervention", detail, loc)
    try:
        t = int(calendar.steps([when], snap=True)[0])
    except InvalidInput as error:
        raise InvalidInput(error.code, f"{spell(loc)}: {error.detail}", loc) from None
    if t < 1:
        detail = f"{spell(loc)} is {when}, before the series begins. Give a later date."
        raise InvalidInput("invalid_intervention", detail, loc)
    return t


def _on_one_scale(bank: Bank, loc: Loc) -> Bank:
    if np.ptp(bank.observation.power) > 0:
        raise InvalidInput(
            "invalid_intervention",
            f"{spell(loc)} speaks of the states, but this model mixes several transforms. Use "
            "level_shift, effect or relearn, or a model of type dlm.",
            loc,
        )
    return bank
