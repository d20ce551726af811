"""The shapes of `chosen` and `posterior`, in which a model type reports on itself."""

from typing import Literal, NotRequired, cast

from typing_extensions import TypedDict

from priorcast.models.bands import Band
from priorcast.models.classical.polynomials import Root
from priorcast.models.details import Borrowed, Criteria, OrderTable

Transform = Literal["none", "sqrt", "log"]


class ChosenTrend(TypedDict):
    """`per_step` is the slope, in the data's units."""

    direction: Literal["rising", "falling", "flat"]
    per_step: float
    probability_rising: float


class ChosenSeasonal(TypedDict):
    """`weight` is the share of the blend that has this season."""

    name: str
    period: float
    harmonics: list[int]
    weight: float


class ChosenPattern(TypedDict):
    """Something that recurs in the calendar, and the component of a fit that holds its effect."""

    component: str
    name: str
    direction: Literal["up", "down"] | None


class ChosenGate(TypedDict):
    """Zeros are forecast apart: by their place in a `period` of steps, and by their `dates`.

    `outage_probability` is the chance that the series has now stopped, for a while or for good.
    """

    zero_share: float
    period: int | None
    dates: bool
    outage_probability: float


class AutoChosen(TypedDict):
    summary: str
    family: Literal["normal", "count"]
    transform: Transform
    transform_weights: dict[Transform, float]
    trend: ChosenTrend
    seasonals: list[ChosenSeasonal]
    calendar: list[ChosenPattern]
    regressors: list[str]
    holidays: list[str]
    nonnegative: bool
    cumulative: bool
    gate: ChosenGate | None
    weights: list[float]
    compared: int
    borrowed: Borrowed | None


class ArChosen(TypedDict):
    """`full_mle` gives the information criteria, and the other methods give `s2`."""

    summary: str
    intercept: float
    phi: list[float]
    variance: float
    roots: list[Root]
    s2: NotRequired[float]
    aic: NotRequired[float]
    aicc: NotRequired[float | None]
    bic: NotRequired[float]
    observations: NotRequired[int]
    orders: NotRequired[OrderTable]


class ArimaChosen(Criteria):
    summary: str
    standard_errors: dict[str, float | None]


Chosen = AutoChosen | ArChosen | ArimaChosen


class Histogram(TypedDict):
    edges: list[float]
    density: list[float]


class Parameter(TypedDict):
    """One parameter's posterior. A sampled one also has its diagnostics, histogram and trace."""

    mean: float | None
    sd: float | None
    quantiles: dict[str, float | None]
    rhat: NotRequired[float | None]
    ess: NotRequired[float | None]
    ess_tail: NotRequired[float | None]
    histogram: NotRequired[Histogram]
    trace: NotRequired[list[list[float]]]


class ComplexRoots(TypedDict):
    modulus: Parameter
    period: Parameter


class RootsPosterior(TypedDict):
    """`share` of the draws have as many complex and real reciprocal roots as are listed."""

    stationary_probability: float
    largest_modulus: Parameter
    complex: list[ComplexRoots]
    real: list[Parameter]
    share: float


class SpectrumBand(Band):
    frequency: list[float]


class FittedBand(Band):
    t: list[int]


class SamplerSummary(TypedDict):
    chains: int
    draws: int
    sampled_until: int
    streamed: int
    members: int
    effective_members: float


class Posterior(TypedDict, total=False, extra_items=Parameter):  # type: ignore[call-arg]
    """Each parameter under its own name, and those of these sections that the model type has."""

    members: list[dict[str, str | float]]
    roots: RootsPosterior
    spectrum: SpectrumBand
    fitted: FittedBand
    states: dict[str, Band]
    sampler: SamplerSummary
    draws: dict[str, list[float] | list[list[float]]]


def of_parameters(parameters: dict[str, Parameter]) -> Posterior:
    """Return a posterior that has these parameters, and no sections yet."""
    return cast(Posterior, parameters)
