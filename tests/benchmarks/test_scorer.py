import numpy as np
import pytest

from benchmarks.accuracy.competitions import Case
from benchmarks.accuracy.scorer import Prediction, naive_scores, score
from benchmarks.accuracy.worst import miss_of
from tests.support.data import FOLDER, data_path


def test_scores_agree_with_a_hand_calculation():
    case = Case(1, "yearly", np.array([1.0, 3.0, 7.0]), np.array([10.0, 20.0]))
    band = (np.array([8.0, 8.0]), np.array([12.0, 17.0]))
    scores = score(case, Prediction(np.array([10.0, 12.0]), {80: band, 95: band}))
    assert scores == pytest.approx([25, 4 / 3, (4 + 9 + 40 * 3) / 2 / 3, 0.5, 0.5])


def test_the_scorer_reproduces_the_published_naive_scores(monkeypatch):
    data_path("m4")
    monkeypatch.setenv("PRIORCAST_TEST_DATA", str(FOLDER))
    ours, published = zip(*naive_scores().values(), strict=True)
    assert len(ours) == 12
    assert ours == pytest.approx(published, abs=0.0006)


@pytest.mark.parametrize(("yhat", "absurd"), [(49, False), (51, True), (np.nan, True)])
def test_a_forecast_over_five_times_any_value_is_absurd(yhat, absurd):
    miss = miss_of("a", [2, None, 6, 4], [10, 8], [9, yhat])
    assert (miss.absurd, miss.scale) == (absurd, 3)
