"""What each model type keeps from its learning besides the bank, in order to report on it later.

These records are stored by field name, so a field can be added with a default, but never renamed.
"""

from typing import NamedTuple, NotRequired

from typing_extensions import TypedDict

from priorcast.core.arrays import Floats


class Criteria(TypedDict):
    """Information criteria of a fit by the full likelihood."""

    aic: float
    aicc: float | None
    bic: float
    observations: int


class OrderTable(TypedDict):
    """The criteria by which an autoregression's order was chosen."""

    order: list[int]
    aic: list[float]
    bic: list[float]
    probability: NotRequired[list[float]]  # under the conjugate prior, from equal odds


class Borrowed(TypedDict):
    """What related series lent. `weight` is how far the series follows their pattern; 1 is all."""

    series: int
    group: str
    weight: float
    what: list[str]  # of pattern, closures, effects, noise and size


class AutoDetails(NamedTuple):
    compared: int  # how many members the search tried
    borrowed: Borrowed | None = None


class ArDetails(NamedTuple):
    """With the method `bayes` the bank itself is the posterior, and only `orders` is kept."""

    orders: OrderTable | None = None
    point: list[float] | None = None  # the intercept, the coefficients and the variance
    posterior: tuple[list[list[float]], float, float] | None = None  # root, s2 and dof
    criteria: Criteria | None = None


class ArimaDetails(NamedTuple):
    estimates: dict[str, tuple[float, float | None]]  # by name, each with its standard error
    criteria: Criteria
    correlation: list[list[float]] | None = None  # of the estimates' errors


class SamplerOutput(NamedTuple):
    names: list[str]
    draws: Floats  # (names, chains, draws)
    convergence: Floats  # (names, 3) R-hat, and the bulk and tail ESS
    members: list[int]  # the draw behind each member of the bank, counted chain by chain
    fitted: Floats  # (quantiles, T)
    state_names: list[str]
    states: Floats  # (state_names, quantiles, T)


Details = AutoDetails | ArDetails | ArimaDetails | SamplerOutput
