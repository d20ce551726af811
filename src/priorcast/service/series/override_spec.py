"""An override as a planner states it, and as an export carries it."""

from typing import Self

from pydantic import Field, model_validator

from priorcast.models.interventions import Step
from priorcast.schema import Note, Number, Strict


class OverrideFields(Strict):
    ds: str | None = Field(None, max_length=64, description="A date or time in the first step.")
    t: Step | None = Field(None, description="The first step's number, in place of ds.")
    until: Step | str | None = Field(
        None, description="The last step, as a date or a number. By default, the last in ds."
    )
    value: Number | None = Field(None, description="The forecast of each of those steps.")
    percent: Number | None = Field(
        None, ge=-100, le=1e6, description="A change to the model's forecast, in place of value."
    )
    note: Note | None = None


class OverrideSpec(OverrideFields):
    @model_validator(mode="after")
    def _whole(self) -> Self:
        if (self.ds is None) == (self.t is None):
            raise ValueError("say when it applies with either ds or t")
        if (self.value is None) == (self.percent is None):
            raise ValueError("give either value or percent")
        return self
