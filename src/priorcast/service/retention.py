"""The settings for how long stored series keep what is not their history."""

from pydantic import BaseModel, Field


class Retention(BaseModel):
    alert_retention_seconds: float | None = Field(
        None, gt=0, description="How long an alert or ended incident is kept. By default, for ever."
    )
    correction_retention_seconds: float | None = Field(
        None, gt=0, description="How long a replaced value is kept. By default, for ever."
    )
    run_retention_seconds: float | None = Field(
        None, gt=0, description="How long a saved run is kept. By default, for ever."
    )
