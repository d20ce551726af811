"""The impact of an event: known cases, calibration, selection and warnings."""

import numpy as np
import pytest

from tests.support.classical import codes
from tests.support.data import data_path
from tests.support.impact import campaign
from tests.support.models import level
from tests.support.servers import wait_until


def ends(estimate):
    return estimate["intervals"]["95"]["lo"], estimate["intervals"]["95"]["hi"]


def steady(seed=0, controls=1, effect=3.0):
    """Twice the first control, with unit noise, and an effect on the last 20 of 160 steps."""
    rng = np.random.default_rng(seed)
    x = 50 + rng.normal(size=(controls, 160)).cumsum(axis=1)
    y = 2 * x[0] + rng.normal(size=160) + effect * (np.arange(160) >= 140)
    return {"y": y.tolist(), "x": {f"c{j}": c.tolist() for j, c in enumerate(x)}, "start": 141}


def from_file(api, name, start):
    table = data_path(f"impact/{name}.csv").read_bytes()
    return api.post("/v1/impact", params={"start": start}, content=table).json()


def test_volkswagen_s_fall_is_found_as_r_finds_it(api):
    found = from_file(api, "volkswagen_weekly", "2015-09-20")
    low, high = ends(found["average"]["effect"])
    assert max(low, -55) < min(high, -33)
    assert high < 0
    assert found["p_value"] < 0.05
    assert "clear fall" in found["summary"]


def test_the_file_with_no_effect_shows_none(api):
    found = from_file(api, "no_effect_daily", "2019-07-15")
    assert found["p_value"] > 0.1
    assert "no clear effect" in found["summary"]


def test_one_control_of_many_is_picked_out_and_the_answer_repeats(post):
    body = steady(controls=20)
    found = post("/v1/impact", **body)
    first, *others = found["controls"]
    assert (first["name"], first["probability"]) == ("c0", 1)
    assert first["coefficient"] == pytest.approx(2, abs=0.1)
    assert sum(each["share"] for each in others) < 0.05
    low, high = ends(found["average"]["effect"])
    assert 1.5 < low < 3 < high < 4.5
    assert (codes(found), found["explained"] > 0.5) == ([], True)
    assert found == post("/v1/impact", **body)


def test_the_figures_agree_with_each_other_and_skip_missing_steps(post):
    body = steady()
    body["y"][145] = body["x"]["c0"][100] = None
    found = post("/v1/impact", **body, until=155)
    average, total, steps = found["average"], found["total"], found["steps"]
    assert steps["t"] == list(range(141, 156))
    assert total["actual"] == pytest.approx(sum(filter(None, body["y"][140:155])))
    assert ends(total["effect"]) == pytest.approx(14 * np.array(ends(average["effect"])))
    assert steps["cumulative"]["yhat"][-1] == pytest.approx(total["effect"]["yhat"])
    percent = 100 * total["effect"]["yhat"] / total["expected"]["yhat"]
    assert found["percent"]["yhat"] == pytest.approx(percent, rel=1e-4)
    assert steps["effect"]["yhat"][5] is None
    assert codes(found) == ["controls_bridged", "steps_left_out"]


def test_nothing_after_start_reaches_the_expectation_and_units_do_not_matter(post):
    plain, other = post("/v1/impact", **steady()), steady(effect=1000)
    other["y"] = [1e-6 * y for y in other["y"]]
    other["x"]["c0"] = [1e9 + 1e3 * x for x in other["x"]["c0"]]
    scaled = 1e6 * np.array(ends(post("/v1/impact", **other)["total"]["expected"]))
    assert scaled == pytest.approx(ends(plain["total"]["expected"]), abs=2)


def test_a_given_model_s_effect_is_that_of_its_exact_total(post):
    y, model = steady()["y"], level(V=1, W=4, m0=100, C0=100)
    found = post("/v1/impact", y=y, start=141, model=model)
    exact = post("/v1/forecast", y=y[:140], h=20, total=True, model=model)["forecast"]["total"]
    half = found["widening"] * np.ptp(ends(exact)) / 2
    expected = exact["yhat"] - half, exact["yhat"] + half
    assert ends(found["total"]["expected"]) == pytest.approx(expected, abs=0.07 * half)


def test_a_caller_s_model_is_given_only_the_controls_that_count(post):
    found = post("/v1/impact", **steady(controls=8), model={"type": "arima", "order": [0, 0, 0]})
    assert [each["share"] for each in found["controls"]] == [1] + [0] * 7
    assert found["controls"][0]["coefficient"] == pytest.approx(2, abs=0.1)
    assert "controls_selected" in codes(found)


def test_intervals_hold_the_true_effect(post):
    """The benchmark has 500 cases. Fewer than 8 of these 10 has a chance of 1%."""
    cases = [campaign(seed, controls=3) for seed in range(10)]
    bounds = [ends(post("/v1/impact", **body)["average"]["effect"]) for body, _ in cases]
    assert sum(lo < effect < hi for (lo, hi), (_, effect) in zip(bounds, cases, strict=True)) >= 8


def test_a_steep_trend_leaves_the_interval_about_as_it_is_without_one(post):
    noise = np.random.default_rng(0).normal(size=60)
    flat, steep = (
        ends(
            post("/v1/impact", y=(slope * np.arange(60) + noise).tolist(), start=51)["average"][
                "effect"
            ]
        )
        for slope in (0, 50)
    )
    assert steep == pytest.approx(flat, abs=1)


def test_controls_that_explain_little_are_warned_of(post):
    body = steady() | {"x": steady(seed=1)["x"]}
    assert "weak_controls" in codes(post("/v1/impact", **body))
    assert "no_controls" in codes(post("/v1/impact", **body | {"x": None}))


def test_an_earlier_event_shows_in_the_placebos_and_widens_the_intervals(post):
    body = steady()
    body["y"][120:] = [y + 6 for y in body["y"][120:]]
    found = post("/v1/impact", **body)
    assert "placebo_effect" in codes(found)
    assert found["widening"] > 1.3
    assert (found["placebos"][-1]["t"], found["placebos"][-1]["p_value"] < 0.01) == (121, True)


def test_a_constant_series_and_repeated_controls_still_get_an_answer(post):
    found = post("/v1/impact", y=[0] * 30 + [1] * 5, x={"flat": [2] * 35}, start=31)
    assert found["average"]["effect"]["yhat"] == pytest.approx(1)
    assert found["percent"]["yhat"] is None
    assert "constant_series" in codes(found)
    body = steady()
    twins = post("/v1/impact", **body | {"x": dict.fromkeys("abc", body["y"])})
    assert twins["average"]["effect"]["yhat"] == pytest.approx(0, abs=1e-3)


@pytest.mark.parametrize(
    ("change", "code", "field"),
    [
        ({"start": 161}, "invalid_period", "start"),
        ({"start": 5}, "too_few_points", "start"),
        ({"start": "2024-01-01"}, "invalid_period", "start"),
        ({"until": 140}, "invalid_period", "until"),
        ({"until": 161}, "invalid_period", "until"),
    ],
)
def test_a_period_that_does_not_fit_the_series_is_refused(post, change, code, field):
    problem = post("/v1/impact", 422, **steady() | change)
    assert (problem["code"], problem["errors"][0]["loc"]) == (code, [field])


def test_a_job_gives_the_same_answer(api, post):
    job = api.post("/v1/impact", json=steady(), headers={"Prefer": "respond-async"})
    place = job.headers["Location"]
    wait_until(lambda: api.get(place, params={"wait": 20}).json()["status"] == "succeeded", 300)
    assert api.get(f"{place}/result").json() == post("/v1/impact", **steady())
