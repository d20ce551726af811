"""The model types that a request can name."""

from typing import Annotated

from pydantic import Field

from priorcast.models.ar import Ar
from priorcast.models.arima import Arima
from priorcast.models.auto import Auto
from priorcast.models.dlm import Dlm
from priorcast.models.mcmc.ar1_noise import Ar1Noise
from priorcast.models.mcmc.structural import Structural
from priorcast.models.mcmc.trend_ar import TrendAr

AnyModel = Annotated[
    Auto | Dlm | Ar | Arima | Ar1Noise | TrendAr | Structural, Field(discriminator="type")
]
DEFAULT_MODEL = Auto(type="auto")
