import numpy as np
import pandas as pd
import pytest

from tests.support.models import monthly


@pytest.fixture
def north():
    ds = pd.date_range("2019-01-01", periods=72, freq="MS")
    return pd.DataFrame({"unique_id": "north", "ds": ds, "y": monthly()})


@pytest.fixture
def offers(north):
    offer = (np.arange(72) % 5 == 0).astype(float)
    return north.assign(offer=offer, y=north.y + 20 * offer)


@pytest.fixture
def stores(north):
    """Two series whose ids are numbers."""
    return pd.concat([north.assign(unique_id=7), north.assign(unique_id=3, y=monthly(seed=1))])
