"""The model types that a request can name."""

from typing import Annotated

from pydantic import Field

from priorcast.models.auto.spec import Auto
from priorcast.models.classical.ar import Ar
from priorcast.models.classical.arima import Arima
from priorcast.models.dlm.spec import Dlm
from priorcast.models.mcmc.ar1_noise import Ar1Noise
from priorcast.models.mcmc.structural import Structural
from priorcast.models.mcmc.trend_ar import TrendAr

AnyModel = Annotated[
    Auto | Dlm | Ar | Arima | Ar1Noise | TrendAr | Structural, Field(discriminator="type")
]
DEFAULT_MODEL = Auto(type="auto")
