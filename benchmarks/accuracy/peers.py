"""statsforecast's automatic forecasters, with their default settings."""

import warnings
from typing import Any

from benchmarks.accuracy.competitions import Case
from benchmarks.accuracy.scorer import LEVELS, Prediction
from priorcast.core.arrays import Floats

# AutoETS and AutoTheta take one short period; MSTL is statsforecast's model for long or several.
PEERS = {
    "m3": ("AutoETS", "AutoTheta"),
    "tourism": ("AutoETS", "AutoTheta"),
    "m4-hourly": ("MSTL",),
    "m4-weekly": ("MSTL",),
}


def peer_forecast(
    name: str, y: Floats, seasons: tuple[int, ...], h: int, levels: list[float]
) -> dict[str, Any]:
    """statsforecast's own answer: `mean`, and `lo-<level>` and `hi-<level>` for each level."""
    from statsforecast import models

    if name == "MSTL":
        # STL needs two whole cycles; with no period left, MSTL is its trend forecaster.
        supported = [season for season in seasons if 2 * season < y.size]
        model = models.MSTL(season_length=supported) if supported else models.AutoETS(model="ZZN")
    else:
        model = getattr(models, name)(season_length=seasons[0])
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        return dict(model.forecast(y=y, h=h, level=levels))


def predict_peer(name: str, case: Case) -> Prediction:
    answer = peer_forecast(name, case.train, case.calendar.seasons, case.test.size, list(LEVELS))
    return Prediction(
        answer["mean"], {level: (answer[f"lo-{level}"], answer[f"hi-{level}"]) for level in LEVELS}
    )
