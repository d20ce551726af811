"""What every model type has in common."""

from abc import abstractmethod
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field, replace
from typing import Any, ClassVar, NamedTuple, Self, TypeVar

from priorcast.core.dlm.bank import STEPS, Bank
from priorcast.core.dlm.monitor import Mode
from priorcast.core.mcmc.evidence import Integrand
from priorcast.data.calendar import Calendar
from priorcast.data.grid import Grid
from priorcast.errors import Caveat
from priorcast.models.details import AutoDetails, Borrowed, Details
from priorcast.models.inputs import Inputs
from priorcast.models.reports import Chosen, Posterior
from priorcast.schema import Strict

INTEGRAL_SECONDS = 3e-7  # roughly what a count adds to each member's step
Kept = TypeVar("Kept", bound=Details)
# Told the share of the work that is done. It raises if the work is no longer wanted.
Progress = Callable[[float], None]


def no_progress(share: float) -> None:
    """Ignore the progress of work that nobody is following."""


def sub_progress(progress: Progress, index: int, count: int) -> Progress:
    """Return the progress of one of `count` equal pieces of work."""
    return lambda share: progress((index + share) / count)


def split_progress(progress: Progress, first: float) -> tuple[Progress, Progress]:
    """Return the progress of a piece that is this share of the work, and that of the rest."""
    return (lambda share: progress(first * share)), (
        lambda share: progress(first + (1 - first) * share)
    )


@dataclass(frozen=True, kw_only=True)
class Model:
    """All that was learned before filtering. Running `prior` through the record gives the state.

    A prior whose `t` is above 0 has taken in that many steps already, and is run from the next.
    """

    spec: dict[str, Any]  # as JSON, with what was left open filled in
    prior: Bank
    inputs: Inputs = field(default_factory=Inputs)
    given: bool = False  # nothing came from the data, so more data would give the same model
    warnings: list[Caveat] = field(default_factory=list)
    details: Details | None = None
    resting_at: float | None = None  # the value of a series that has been nearly constant

    @property
    def borrowed(self) -> Borrowed | None:
        """What related series have lent it, if anything."""
        return self.details.borrowed if isinstance(self.details, AutoDetails) else None

    def delayed(self, calendar: Calendar | None, steps: int) -> Self:
        """Return the model of the same series under this calendar, which numbers steps later."""
        prior = _delayed(self.prior, steps)
        return replace(self, prior=prior, inputs=self.inputs.delayed(calendar, steps))

    def details_as(self, kind: type[Kept]) -> Kept:
        """Return the details, which have to be of this model type's kind."""
        assert isinstance(self.details, kind)
        return self.details


def _delayed(prior: Bank, steps: int) -> Bank:
    state, gate = prior.state.copy(), prior.gate and _delayed(prior.gate, steps)
    state.counters[STEPS] += steps
    through = prior.system.weighting.weighted_through
    return prior.with_state(state, gate).with_system(weighted_through=through and through + steps)


class PosteriorOptions(NamedTuple):
    level: Sequence[float]
    draws: bool
    seed: int


class ModelSpec(Strict):
    default_monitor: ClassVar[Mode] = "alert"
    needs_job: ClassVar[bool] = False
    resists_outliers: ClassVar[bool] = False  # else, under `adapt`, it learns again without them

    @abstractmethod
    def learn(self, grid: Grid, progress: Progress) -> Model:
        """Return the model for this series.

        With too few values for one, raise the code too_few_points.
        """

    @abstractmethod
    def seconds(self, grid: Grid) -> float:
        """Roughly how long one core takes to learn and filter it.

        It is asked before any work is done or queued, so it refuses a model past a limit.
        """

    @property
    def named_regressors(self) -> list[str]:
        """Those that it speaks of by name, and so cannot do without."""
        return []

    @property
    def first_regressors(self) -> list[str]:
        """Those that a series which is stored empty has, as columns of numbers."""
        return self.named_regressors

    def lags(self, grid: Grid) -> int:
        """Return at most how many of its own past values it regresses on, which makes forecasts
        costly."""
        return 0

    def describe(self, model: Model, bank: Bank) -> Chosen | None:
        """Return what was chosen, in plain terms, as the bank now stands."""
        return None

    def posterior(self, model: Model, bank: Bank, options: PosteriorOptions) -> Posterior | None:
        """Return what is known of the parameters, as the bank now stands."""
        return None

    def integrand(self, model: Model, grid: Grid) -> Integrand | str:
        """Return what the evidence is the integral of, or the reason why there is none."""
        return "The model is chosen from the data, so it has no prior to integrate over."


def filter_seconds(steps: int, states: int, members: int = 1) -> float:
    """Roughly how long the filter takes."""
    return 1e-9 * steps * (states**2 + 50) * (members + 2)
