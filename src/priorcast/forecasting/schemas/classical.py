"""Requests to diagnose a series and to explain or simulate a model, and their results."""

from typing import Annotated, Any, Literal, NotRequired

from pydantic import BeforeValidator, Field
from typing_extensions import TypedDict

from priorcast.data.series import Columns, SeriesData
from priorcast.errors import Caveat, InvalidInput
from priorcast.forecasting.schemas.requests import EXAMPLE_SERIES, example
from priorcast.models.classical.arima import Arima
from priorcast.models.classical.polynomials import Coefficients, Root
from priorcast.models.dlm.spec import Dlm
from priorcast.schema import Gappy, Number, Rows, Seed, Strict, validate


class GivenAr(Strict):
    """An autoregression with its numbers, as a fit's `chosen` has them."""

    type: Literal["ar"]
    phi: Coefficients
    intercept: Number = 0.0
    variance: float = Field(1.0, ge=1e-250, le=1e250)

    def as_arima(self) -> Arima:
        """Return the same process, whose intercept is its mean."""
        if self.intercept and sum(self.phi) == 1:
            detail = 'With a unit root, an intercept is a drift. Use "arima" with a difference.'
            raise InvalidInput("invalid_model", detail, ("model", "intercept"))
        mean = self.intercept and self.intercept / (1 - sum(self.phi))
        fields = {"type": "arima", "ar": self.phi, "intercept": mean, "variance": self.variance}
        return validate(Arima, fields)


def _has_numbers(model: Any) -> Any:
    if not isinstance(model, dict) or model.get("type") in ("arima", "dlm"):
        return model
    if model.get("type") != "ar" or "phi" not in model:
        raise ValueError(
            'only a model of type "arima", "ar" or "dlm" can have every number given; '
            'write an autoregression as {"type": "ar", "phi": [...]}, or '
            '{"type": "arima", "ar": [...]}'
        )
    return model


GivenModel = Annotated[
    Arima | GivenAr | Dlm, Field(discriminator="type"), BeforeValidator(_has_numbers)
]
_EXAMPLE_MODEL = {"type": "arima", "ar": [1.2, -0.6], "ma": [0.4]}


class DiagnoseRequest(SeriesData):
    model_config = example(**EXAMPLE_SERIES, differences=1)

    max_lag: int | None = Field(
        None, ge=1, le=20_000, description="By default 10 log10 T, or two seasons if that is more."
    )
    level: float = Field(95, ge=1, lt=100, description="Of the bands, in percent.")
    transform: Literal["none", "log"] = "none"
    differences: int = Field(0, ge=0, le=4)
    seasonal_differences: int = Field(0, ge=0, le=4)
    period: int | None = Field(
        None, ge=2, le=10**7, description="Of the seasonal differences; by default the calendar's."
    )
    include_series: bool = Field(False, description="Also give the series as it was analysed.")


class ExplainRequest(Strict):
    model_config = example(model=_EXAMPLE_MODEL, max_lag=12)

    model: GivenModel
    max_lag: int = Field(40, ge=1, le=20_000)


class SimulateRequest(Strict):
    model_config = example(model=_EXAMPLE_MODEL, n=24, seed=1)

    model: GivenModel
    n: int = Field(100, ge=1, le=10**9, description="The length of the series.")
    paths: int = Field(0, ge=0, le=10**9, description="How many series to draw; `y` is the first.")
    x: Columns | None = Field(None, description="The regressors, each with n values.")
    seed: Seed = 0


class CorrelationBands(TypedDict):
    """Half-widths about 0: of white noise, for both ACF and PACF, and Bartlett's for the ACF."""

    level: float
    white_noise: float
    bartlett: list[float]


class LjungBoxByLag(TypedDict):
    lags: list[int]
    statistic: list[float]
    p_value: list[float]


class Periodogram(TypedDict):
    """Frequencies are in cycles a step, and power is per radian."""

    frequency: list[float]
    period: list[float]
    power: list[float]


class UnitRootTest(TypedDict):
    statistic: float
    lags: int
    critical_value: float


class Stationarity(TypedDict):
    """KPSS. `stationary` is false if it rejects at 5% and Dickey-Fuller does not at 1%."""

    test: Literal["kpss"]
    statistic: float
    lags: int
    p_value: float
    dickey_fuller: UnitRootTest | None
    stationary: bool


class Suggested(TypedDict):
    """Differences beyond those asked for, and the AR order after them."""

    differences: int
    seasonal_differences: int
    periods: list[float]
    ar_order: int


class AnalysedSeries(TypedDict):
    t: list[int]
    ds: list[str] | None
    y: Gappy


class DiagnoseResult(TypedDict):
    n: int
    observed: int
    freq: str | None
    mean: float
    lags: list[int]
    autocovariance: list[float]
    acf: list[float]
    pacf: list[float]
    bands: CorrelationBands
    ljung_box: LjungBoxByLag
    periodogram: Periodogram
    stationarity: Stationarity
    suggested: Suggested
    series: NotRequired[AnalysedSeries]
    warnings: list[Caveat]


class Roots(TypedDict):
    ar: list[Root]
    ma: list[Root]


class Spectrum(TypedDict):
    """The density is null at a unit root."""

    frequency: list[float]
    density: Gappy


class Properties(TypedDict, total=False):
    """`psi` and `stationary` are of y itself; the rest are of y once it is differenced."""

    roots: Roots
    stationary: bool
    invertible: bool
    psi: Gappy
    autocovariance: list[float] | None
    acf: list[float] | None
    pacf: list[float] | None
    spectrum: Spectrum | None


class Limits(TypedDict):
    """The gain and the variances, in the data's units."""

    A: list[float]
    C: list[list[float]]
    R: list[list[float]]
    W: list[list[float]]
    Q: float


class Structure(TypedDict, total=False):
    """The system. The rest is of a `dlm`, whose properties are its equivalent `arima`'s."""

    states: list[str]
    F: list[float]
    G: list[list[float]]
    W: list[list[float]]
    observable: bool
    observability_rank: int
    limit: Limits | None
    arima: dict[str, Any] | None
    components: dict[str, Properties]


class ExplainResult(Properties, Structure):
    summary: str
    warnings: list[Caveat]


class SimulateResult(TypedDict):
    t: list[int]
    y: list[float]
    paths: NotRequired[Rows]
    warnings: list[Caveat]
