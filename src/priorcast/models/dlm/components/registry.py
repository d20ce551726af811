"""The components that a `dlm` can have."""

from typing import Annotated

from pydantic import Field

from priorcast.models.dlm.components.arma import Arma
from priorcast.models.dlm.components.autoregression import Autoregression
from priorcast.models.dlm.components.custom import Custom
from priorcast.models.dlm.components.regression import Holidays, Regression
from priorcast.models.dlm.components.seasonal import Seasonal
from priorcast.models.dlm.components.trend import Trend

AnyComponent = Annotated[
    Trend | Seasonal | Regression | Holidays | Autoregression | Arma | Custom,
    Field(discriminator="type"),
]
