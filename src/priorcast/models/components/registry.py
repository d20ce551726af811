"""The components that a `dlm` can have."""

from typing import Annotated

from pydantic import Field

from priorcast.models.components.arma import Arma
from priorcast.models.components.autoregression import Autoregression
from priorcast.models.components.custom import Custom
from priorcast.models.components.regression import Holidays, Regression
from priorcast.models.components.seasonal import Seasonal
from priorcast.models.components.trend import Trend

AnyComponent = Annotated[
    Trend | Seasonal | Regression | Holidays | Autoregression | Arma | Custom,
    Field(discriminator="type"),
]
