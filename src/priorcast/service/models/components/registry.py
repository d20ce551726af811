"""The components that a `dlm` can have."""

from typing import Annotated

from pydantic import Field

from priorcast.service.models.components.arma import Arma
from priorcast.service.models.components.autoregression import Autoregression
from priorcast.service.models.components.custom import Custom
from priorcast.service.models.components.regression import Holidays, Regression
from priorcast.service.models.components.seasonal import Seasonal
from priorcast.service.models.components.trend import Trend

AnyComponent = Annotated[
    Trend | Seasonal | Regression | Holidays | Autoregression | Arma | Custom,
    Field(discriminator="type"),
]
