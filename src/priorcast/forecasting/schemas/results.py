"""The shapes of results. They are plain dictionaries, so a reply costs no second validation."""

from typing import Any, Literal, NotRequired

from typing_extensions import TypedDict

from priorcast.core.predictive import Point
from priorcast.errors import Caveat, Failure
from priorcast.models.bands import Band
from priorcast.models.reports import Chosen, Posterior
from priorcast.schema import Gappy, Rows

AlertKind = Literal["outlier", "level_change", "variance_change"]


class Bounds(TypedDict):
    lo: float
    hi: float


class Total(TypedDict):
    yhat: float
    intervals: dict[str, Bounds]


class Forecast(Band):
    """`point` says what `yhat` is. With `counts`, bounds, quantiles and paths are whole numbers."""

    point: Point
    counts: bool
    t: list[int]
    ds: list[str] | None
    quantiles: dict[str, list[float]]
    paths: NotRequired[Rows]
    total: NotRequired[Total]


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
    """`model` is the spec with its gaps filled in, and `chosen` tells how, in plain terms."""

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


class BatchResult(TypedDict):
    results: list[BatchForecast | BatchFailure]
    warnings: list[Caveat]


class OneStep(Band):
    """Student-t(n; f, Q) on the model's scale; n is null where V is known. For a bank, f, Q and n
    are those of the heaviest member, and the band is the mixture's."""

    f: Gappy
    Q: Gappy
    n: Gappy


class Smoothed(TypedDict):
    """By time and state; C is the diagonal."""

    states: list[str]
    m: list[list[float]]
    C: list[list[float]]


class Filtered(Smoothed):
    S: list[float]
    n: Gappy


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


class FitResult(Modelled):
    mse: float | None
    t: list[int]
    ds: list[str] | None
    y: Gappy
    one_step: NotRequired[OneStep]
    filtered: NotRequired[Filtered]
    smoothed: NotRequired[Smoothed]
    components: NotRequired[dict[str, Component]]
    harmonics: NotRequired[list[Harmonic]]
    residuals: NotRequired[Residuals]
    posterior: NotRequired[Posterior]
    alerts: NotRequired[list[Alert]]
