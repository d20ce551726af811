"""Models and their components as objects, for those who prefer them to dictionaries.

    from priorcast.specs import Dlm, Seasonal, Trend

    model = Dlm(components=[Trend(order=2), Seasonal(period=12)])

Each has the fields of the API's object, needs no `type`, and is checked as soon as it is made.
"""

from typing import Any, Literal

from priorcast.library.values import plain
from priorcast.models.auto import spec as auto
from priorcast.models.classical import ar, arima
from priorcast.models.dlm import spec as dlm
from priorcast.models.dlm.components import (
    arma,
    autoregression,
    custom,
    regression,
    seasonal,
    trend,
)
from priorcast.models.mcmc import ar1_noise, structural, trend_ar
from priorcast.schema import Strict, validate

__all__ = [
    "Ar",
    "Ar1Noise",
    "Arima",
    "Arma",
    "Auto",
    "Autoregression",
    "Custom",
    "Dlm",
    "Holidays",
    "Regression",
    "Seasonal",
    "Structural",
    "Trend",
    "TrendAr",
]


class _Spec(Strict):
    def __init__(self, **fields: Any) -> None:
        fields = {"type": type(self).model_fields["type"].default} | plain(fields)
        validate(type(self).__bases__[0], fields)  # for the API's errors in place of pydantic's
        super().__init__(**fields)


class Ar(ar.Ar, _Spec):
    type: Literal["ar"] = "ar"


class Arima(arima.Arima, _Spec):
    type: Literal["arima"] = "arima"


class Auto(auto.Auto, _Spec):
    type: Literal["auto"] = "auto"


class Dlm(dlm.Dlm, _Spec):
    type: Literal["dlm"] = "dlm"


class Ar1Noise(ar1_noise.Ar1Noise, _Spec):
    type: Literal["ar1_noise"] = "ar1_noise"


class Structural(structural.Structural, _Spec):
    type: Literal["structural"] = "structural"


class TrendAr(trend_ar.TrendAr, _Spec):
    type: Literal["trend_ar"] = "trend_ar"


class Arma(arma.Arma, _Spec):
    type: Literal["arma"] = "arma"


class Autoregression(autoregression.Autoregression, _Spec):
    type: Literal["autoregression"] = "autoregression"


class Custom(custom.Custom, _Spec):
    type: Literal["custom"] = "custom"


class Holidays(regression.Holidays, _Spec):
    type: Literal["holidays"] = "holidays"


class Regression(regression.Regression, _Spec):
    type: Literal["regression"] = "regression"


class Seasonal(seasonal.Seasonal, _Spec):
    type: Literal["seasonal"] = "seasonal"


class Trend(trend.Trend, _Spec):
    type: Literal["trend"] = "trend"
