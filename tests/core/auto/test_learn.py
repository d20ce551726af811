import numpy as np
import pytest

from priorcast.core.auto.learn import MEMBERS, MOST_COMPARED
from priorcast.core.dlm.filter import run
from priorcast.core.dlm.forecast import Forecast
from priorcast.core.dlm.monitor import OUTLIER, Monitor
from priorcast.data.grid import Grid
from priorcast.models.auto.spec import Auto
from priorcast.models.base import no_progress

ADAPT = Monitor("adapt")


def learned(y, freq=None):
    spec = Auto(type="auto", periods=None if freq else [], nonnegative=False)
    return spec.learn(Grid(y, freq=freq), no_progress)


def fitted(y, freq=None):
    return run(learned(y, freq).prior, y, monitor=ADAPT).bank


def quantiles(bank, h, probabilities=(0.025, 0.5, 0.975)):
    return Forecast(bank, np.empty((h, 0))).quantiles(probabilities)


def growth(steps=120):
    t, rng = np.arange(steps), np.random.default_rng(0)
    return np.exp(0.04 * t + 0.5 * np.sin(2 * np.pi * t / 12) + 0.03 * rng.normal(size=steps))


@pytest.mark.parametrize("value", [0.0, -5.0])
@pytest.mark.parametrize("monitor", [Monitor(), ADAPT])
def test_a_bank_that_favoured_logs_absorbs_a_value_that_has_no_log(value, monitor):
    y = growth(132)
    bank = fitted(y[:120], "MS")
    assert bank.weights @ (bank.observation.power == 0) > 0.99
    bank = run(bank, np.r_[value, y[121:126]], monitor=monitor).bank
    assert bank.weights.sum() == pytest.approx(1)
    assert quantiles(bank, 1)[1] == pytest.approx(y[126], rel=0.25)


def test_later_values_move_the_weights_but_the_history_is_not_counted_twice():
    y = growth()
    prior = learned(y[:100], "MS").prior
    assert run(prior, y[:100]).bank.weights == pytest.approx(prior.weights)
    assert np.abs(run(prior, y).bank.weights - prior.weights).max() > 0.005


def test_a_random_walk_gets_about_the_exact_forecast_interval():
    y = np.random.default_rng(1).normal(size=1000).cumsum()
    low, median, high = quantiles(fitted(y), 9)
    assert median == pytest.approx(y[-1], abs=1)
    assert (high - low) / 2 == pytest.approx(1.96 * np.sqrt(np.arange(1, 10)), rel=0.2)


def test_an_autoregression_returns_to_its_mean():
    rng, y = np.random.default_rng(2), np.zeros(1000)
    for t in range(1, 1000):
        y[t] = 0.7 * y[t - 1] + (2.5 if t > 997 else rng.normal())
    assert quantiles(fitted(y), 12)[1] == pytest.approx(y[-1] * 0.7 ** np.arange(1, 13), abs=0.6)


def test_intervals_cover_what_they_claim_on_simulated_series():
    rng, inside = np.random.default_rng(3), []
    for _ in range(100):
        level = (rng.normal(0, 0.3) + rng.normal(0, rng.uniform(0, 1), 78)).cumsum()
        y = 100 + level + np.tile(rng.normal(0, 3, 12), 7)[:78] + rng.normal(size=78)
        low, high = quantiles(fitted(y[:72], "MS"), 6, (0.1, 0.9))
        inside.append((low < y[72:]) & (y[72:] < high))
    assert 0.75 < np.mean(inside) < 0.9


def test_the_search_s_size_does_not_grow_with_the_history():
    y = np.random.default_rng(4).normal(size=200_000)
    model = learned(y)
    assert model.details.compared <= MOST_COMPARED
    assert model.prior.members == MEMBERS


@pytest.mark.parametrize("y", [[], [np.nan] * 3])
def test_a_series_with_no_values_yet_has_a_model_that_takes_its_first(y):
    bank = run(fitted(np.array(y), "MS"), np.array([250.0]), monitor=ADAPT).bank
    assert quantiles(bank, 1)[1] == pytest.approx(250, rel=0.05)


def test_a_zero_in_a_series_that_favoured_logs_is_an_outlier():
    bank = fitted(growth(60), "MS")
    assert bank.weights @ (bank.observation.power == 0) > 0.99
    assert [alarm.verdict for alarm in run(bank, np.zeros(1), monitor=ADAPT).alarms] == [OUTLIER]
