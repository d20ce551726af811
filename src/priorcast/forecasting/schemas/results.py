"""The shapes of results. They are plain dictionaries, so a reply costs no second validation."""

from typing import Any, Literal, NotRequired

from typing_extensions import TypedDict

from priorcast.core.predictive import Point
from priorcast.errors import Caveat, Failure
from priorcast.models.bands import Band
from priorcast.models.reports import Chosen, Posterior
from priorcast.schema import Gappy, Rows

AlertKind = Literal["outlier", "level_change", "variance_change"]
Covariances = list[list[float]] | list[list[list[float]]]  # by time: diagonals, or matrices


class Bounds(TypedDict):
    lo: float
    hi: float


class Total(TypedDict):
    yhat: float
    intervals: dict[str, Bounds]
    quantiles: dict[str, float]


class Rollup(Band):
    """The total of each period that ends within the horizon, of which so much is `observed`.

    `missing` counts the first period's past steps that have no value.
    """

    ds: list[str]
    quantiles: dict[str, list[float]]
    observed: list[float]
    missing: int


class Crossing(TypedDict):
    """The chance of having reached the threshold, by the horizon's end and by each step.

    `t` and `ds` say when that chance comes to 0.1, 0.5 and 0.9, or are null beyond the horizon.
    """

    direction: Literal["up", "down"]
    probability: float
    by_step: list[float]
    t: dict[str, int | None]
    ds: dict[str, str | None]


class StateForecast(TypedDict):
    """By step ahead, the states are Student-t(n; a, R), and y on the model's scale (n; f, Q)."""

    states: list[str]
    a: list[list[float]]
    R: Covariances
    f: list[float]
    Q: list[float]
    n: Gappy


class Forecast(Band):
    """`point` says what `yhat` is. With `counts`, bounds, quantiles and paths are whole numbers.

    `components` are by name and step, in the data's units, and add up to `yhat`. `baseline` is
    the model's own `yhat`, where an override has changed any step. `period` has the steps' labels
    in a business calendar, such as 2025-W01.
    """

    point: Point
    counts: bool
    t: list[int]
    ds: list[str] | None
    period: NotRequired[list[str]]
    quantiles: dict[str, list[float]]
    baseline: NotRequired[list[float]]
    paths: NotRequired[Rows]
    total: NotRequired[Total]
    rollup: NotRequired[Rollup]
    crossing: NotRequired[Crossing]
    components: NotRequired[dict[str, list[float]]]
    states: NotRequired[StateForecast]


class Alert(TypedDict):
    t: int
    ds: str | None
    kind: AlertKind
    direction: Literal["up", "down"]
    run_length: int
    y: float
    yhat: float
    p_value: float
    message: str


class Modelled(TypedDict):
    """`model` is the spec with its gaps filled in, and `chosen` tells how, in plain terms.

    `log_likelihood` is of the steps filtered, given all that was learned from them. It cannot
    compare models, as a fit's `evidence` can.
    """

    model: dict[str, Any]
    chosen: NotRequired[Chosen]
    freq: str | None
    log_likelihood: float
    warnings: list[Caveat]


class ForecastResult(Modelled):
    forecast: Forecast


class BatchForecast(ForecastResult):
    id: str | int


class BatchFailure(TypedDict):
    id: str | int | None
    error: Failure


class Sums(TypedDict):
    """A step is null where one of the series, having begun, has no value."""

    t: list[int]
    ds: list[str] | None
    y: Gappy


class Aggregate(TypedDict):
    """The forecast of the sum of the series that have these tags. `id` spells them as one text."""

    id: str
    by: dict[str, str]
    forecast: Forecast
    history: NotRequired[Sums]


class BatchResult(TypedDict):
    results: list[BatchForecast | BatchFailure]
    aggregates: NotRequired[list[Aggregate]]
    warnings: list[Caveat]


class OneStep(Band):
    """Student-t(n; f, Q) on the model's scale; n is null where V is known. For a bank, f, Q and n
    are those of the heaviest member, and the band is the mixture's."""

    f: Gappy
    Q: Gappy
    n: Gappy


class StateMoments(TypedDict):
    """By time and state."""

    states: list[str]
    m: list[list[float]]
    C: Covariances


class Initial(TypedDict):
    m: list[float]
    C: list[float] | list[list[float]]


class Smoothed(StateMoments):
    """`initial` is the state at the step before the first."""

    initial: Initial


class Filtered(StateMoments):
    """S is null for counts, which have no V."""

    S: Gappy
    n: Gappy


class Prior(TypedDict):
    """The state before each step's value, and the gain, which is 0 where none was used."""

    states: list[str]
    a: list[list[float]]
    R: Covariances
    A: list[list[float]]


class Evidence(TypedDict):
    """The log marginal likelihood of this many `observations`, or the `reason` that it has none."""

    log_evidence: float | None
    se: float | None
    observations: NotRequired[int]
    reason: NotRequired[str]


class Contribution(TypedDict):
    filtered: Band
    smoothed: Band


class Component(Contribution):
    harmonics: NotRequired[dict[str, Contribution]]


class Harmonic(TypedDict):
    component: str
    harmonic: int
    amplitude: float
    phase: float
    statistic: float
    retention: float


class LjungBox(TypedDict):
    lags: int
    statistic: float
    p_value: float


class Residuals(TypedDict):
    standardised: Gappy
    acf: Gappy
    ljung_box: LjungBox | None
    coverage: dict[str, float | None]


class Ends(TypedDict):
    lo: float | None
    hi: float | None


class Estimate(TypedDict):
    """A median and its central intervals."""

    yhat: float | None
    intervals: dict[str, Ends]


class Change(TypedDict):
    """What one more unit does to y, at its present level. For a flag or a holiday, on against off.

    `elasticity` is the percent by which y moves for each percent of a positive quantity.
    """

    percent: Estimate
    amount: Estimate
    elasticity: NotRequired[Estimate]


class ChangeAtLag(Change):
    """`lag` is in steps. For a holiday it is in days, and negative before it."""

    lag: int


class ChangeInCampaign(Change):
    """`day` counts a campaign's steps: 1 is its first, and -1 its last."""

    day: int


class Effect(Change):
    """The change in the same step, or its mean over a campaign whose steps differ."""

    kind: Literal["regressor", "holiday"]
    by_lag: list[ChangeAtLag]
    by_day_of_campaign: NotRequired[list[ChangeInCampaign]]


class FitResult(Modelled):
    """`censored` is there only if some value is. `mse` and `residuals` leave those out."""

    mse: float | None
    t: list[int]
    ds: list[str] | None
    y: Gappy
    censored: NotRequired[list[bool]]
    one_step: NotRequired[OneStep]
    filtered: NotRequired[Filtered]
    smoothed: NotRequired[Smoothed]
    components: NotRequired[dict[str, Component]]
    effects: NotRequired[dict[str, Effect]]
    harmonics: NotRequired[list[Harmonic]]
    residuals: NotRequired[Residuals]
    posterior: NotRequired[Posterior]
    alerts: NotRequired[list[Alert]]
    prior: NotRequired[Prior]
    states: NotRequired[list[str]]
    state_draws: NotRequired[list[list[list[float]]]]
    initial_draws: NotRequired[list[list[float]]]
    evidence: NotRequired[Evidence]
