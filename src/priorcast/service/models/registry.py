"""The model types that a request can name."""

from typing import Annotated

from pydantic import Field

from priorcast.service.models.auto import Auto
from priorcast.service.models.dlm import Dlm

AnyModel = Annotated[Auto | Dlm, Field(discriminator="type")]
DEFAULT_MODEL = Auto(type="auto")
