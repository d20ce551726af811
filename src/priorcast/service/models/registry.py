"""The model types that a request can name."""

from typing import Annotated

from pydantic import Field

from priorcast.service.models.ar import Ar
from priorcast.service.models.arima import Arima
from priorcast.service.models.auto import Auto
from priorcast.service.models.dlm import Dlm
from priorcast.service.models.mcmc.ar1_noise import Ar1Noise
from priorcast.service.models.mcmc.structural import Structural
from priorcast.service.models.mcmc.trend_ar import TrendAr

AnyModel = Annotated[
    Auto | Dlm | Ar | Arima | Ar1Noise | TrendAr | Structural, Field(discriminator="type")
]
DEFAULT_MODEL = Auto(type="auto")
