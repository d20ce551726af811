"""A change to a series that means next to nothing changes its forecast by next to nothing."""

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from benchmarks.accuracy import invented
from benchmarks.accuracy.invented import PACES, Business

examples = settings(max_examples=12, deadline=None, derandomize=True, database=None)
TRAITS = [invented.season, invented.growth, invented.promotions, invented.step]


@st.composite
def near_thirty(draw):
    series = Business(
        draw(st.sampled_from(list(PACES))), 1, draw(st.integers(0, 999)), counts=False
    )
    series.having(*draw(st.lists(st.sampled_from(TRAITS), max_size=2, unique=True)))
    series.mean *= 30 / np.median(series.mean)
    series.noise = draw(st.sampled_from([0.04, 0.12, 0.25]))
    return series.request() | {"point": "mean"}


@pytest.fixture(scope="module")
def change(post):
    def between(body, y, unit=1):
        """Return how far the forecast moves, and its 80% interval's ends, in that one's widths."""
        bands = []
        for values, size in ((body["y"], 1), (list(y), unit)):
            ahead = post("/v1/forecast", **body | {"y": values})["forecast"]
            bands.append(np.array([ahead["yhat"], *ahead["intervals"]["80"].values()]) / size)
        moves = np.abs(bands[1] - bands[0]).mean(axis=1) / np.mean(bands[0][2] - bands[0][1])
        return moves[0], moves[1:].max()

    return between


@examples
@given(near_thirty())
def test_other_units_give_all_but_the_same_forecast(change, body):
    assert max(change(body, np.multiply(body["y"], 100), 100)) < 0.05


@examples
@given(near_thirty())
def test_whole_numbers_give_nearly_the_same_forecast(change, body):
    yhat, ends = change(body, np.rint(body["y"]))
    assert yhat < 0.15
    assert ends < 0.25


@examples
@given(near_thirty())
def test_counts_in_hundreds_give_nearly_the_same_forecast(change, body):
    y = np.rint(body["y"])
    yhat, ends = change(body | {"y": y.tolist()}, 100 * y, 100)
    assert yhat < 0.15
    assert ends < 0.25


@examples
@given(near_thirty(), st.floats(0, 0.9), st.booleans())
def test_one_zero_in_the_past_gives_nearly_the_same_forecast(change, body, when, whole):
    y = np.rint(body["y"]) if whole else np.array(body["y"])
    body = body | {"y": y.tolist()}
    y[int(when * len(y))] = 0
    yhat, ends = change(body, y)
    assert yhat < 0.15
    assert ends < 0.25
