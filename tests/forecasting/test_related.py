"""Series that inform one another."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

from tests.support.business import band, coverage, stamps
from tests.support.jobs import ASYNC, finish
from tests.support.panels import KINDS, SHAPES, panel
from tests.support.stored import codes

BATCH, BACKTEST = "/v1/forecast/batch", "/v1/backtest/batch"
ALONE, RELATED = {"type": "auto"}, {"type": "auto", "related": []}
NEW = {"id": "new", "y": []}
EVERY = [(f, k) for f in SHAPES for k in KINDS if (f, k) != ("W", "closures")]


def results(post, series, h, model=RELATED, **options):
    return post(BATCH, series=series, h=h, model=model, **options)["results"]


def miss(result, truth):
    return np.abs(result["forecast"]["yhat"] - truth).mean()


@pytest.mark.parametrize(("freq", "kind"), EVERY)
def test_a_short_series_and_one_with_no_history_have_their_group_s_season(post, freq, kind):
    group = panel(freq, kind)
    short, truth = group.series(0, 4), group.future[0]
    ours, new, *_ = results(post, [short, NEW, *group.peers()], group.h)
    assert miss(ours, truth) < 0.6 * miss(results(post, [short], group.h, ALONE)[0], truth)
    assert np.corrcoef(new["forecast"]["yhat"], truth)[0, 1] > 0.9
    assert new["forecast"]["ds"] == ours["forecast"]["ds"]
    assert coverage(new["forecast"], group.y[0, -group.h :]) >= 0.9
    for each in (ours, new):
        assert each["forecast"]["counts"] == (kind == "counts")
        assert "pattern" in each["chosen"]["borrowed"]["what"]
        if kind == "closures":
            assert not np.array(each["forecast"]["yhat"])[truth == 0].any()


def test_chosen_says_what_was_borrowed_and_components_show_it(post):
    group = panel()
    series = [group.series(0, 3, tags={"dept": "a"}), *group.peers(tags={"dept": "a"})]
    model = {"type": "auto", "related": ["dept"]}
    short = results(post, series, 12, model, components=True)[0]
    borrowed, forecast = short["chosen"]["borrowed"], short["forecast"]
    assert (borrowed["series"], borrowed["group"]) == (6, "dept=a")
    assert borrowed["weight"] == pytest.approx(1, abs=0.15)
    assert "From 6 related series it borrows pattern" in short["chosen"]["summary"]
    assert_allclose(np.sum(list(forecast["components"].values()), axis=0), forecast["yhat"])
    assert np.ptp(forecast["components"]["related"]) > 0.9 * np.ptp(forecast["yhat"])


def test_only_series_with_the_same_tags_and_frequency_lend_and_their_order_is_nothing(post):
    ours, other, daily = panel(), panel(seed=1), panel("D")
    own = [ours.series(0, 3, tags={"dept": "a"}), *ours.peers(tags={"dept": "a"})]
    rest = [other.series(i, id=f"b{i}", tags={"dept": "b"}) for i in range(3)]
    rest += [daily.series(0, id="daily", tags={"dept": "a"}), other.series(4, id="untagged")]
    model = {"type": "auto", "related": ["dept"]}
    mixed = results(post, [*rest, {"id": "bad", "y": "x"}, *own[::-1]], 6, model)
    assert mixed[:5:-1] == results(post, own, 6, model)
    assert ["no_related_series" in codes(each) for each in mixed[:5]] == [0, 0, 0, 1, 1]
    assert mixed[4]["forecast"] == results(post, rest[4:], 6, ALONE)[0]["forecast"]
    assert mixed[5]["error"]["code"] == "invalid_request"


@pytest.mark.parametrize(("kind", "tolerance"), [("amounts", 0.05), ("counts", 0.12)])
def test_like_and_scale_give_that_share_of_the_others_with_a_wide_interval(post, kind, tolerance):
    group = panel(kind=kind, count=3)
    new = NEW | {"model": {"type": "auto", "like": ["s1"], "scale": 0.5}}
    ours, theirs, _ = results(post, [new, *group.peers()], 12, ALONE)
    assert np.mean(ours["forecast"]["yhat"]) == pytest.approx(
        0.5 * group.future[1].mean(), rel=tolerance
    )
    assert np.corrcoef(ours["forecast"]["yhat"], group.future[1])[0, 1] > 0.9
    low, yhat, high = band(ours["forecast"])
    assert (low < yhat / 2).all()
    assert (high > 2 * yhat).all()
    assert ours["chosen"]["borrowed"]["series"] == 1
    assert theirs["chosen"]["borrowed"] is None


def test_what_cannot_be_borrowed_is_named(post):
    like = {"type": "auto", "like": ["gone"]}
    error = results(post, [NEW | {"model": like}, panel().series(1)], 1, ALONE)[0]["error"]
    assert (error["code"], "'gone'" in error["detail"]) == ("unknown_series", True)
    errors = [each["error"] for each in results(post, [NEW, {"id": "b", "y": [None]}], 1)]
    assert {each["code"] for each in errors} == {"no_values"}
    refused = post("/v1/forecast", 422, y=[1, 2], model={"type": "auto", "scale": 2})
    assert "give like or related" in refused["detail"]


@pytest.mark.parametrize("kind", ["amounts", "counts"])
def test_a_series_with_no_history_stands_in_a_total(post, kind):
    group = panel(kind=kind)
    with_it, without = (
        post(BATCH, series=series, h=6, model=RELATED, aggregate=[[]])
        for series in ([NEW, *group.peers()], group.peers())
    )
    total, new = with_it["aggregates"][0]["forecast"], with_it["results"][0]["forecast"]
    assert_allclose(np.sum([r["forecast"]["yhat"] for r in with_it["results"]], 0), total["yhat"])
    assert_allclose(new["yhat"], group.future[1:, :6].mean(axis=0), rtol=0.3)
    added = np.subtract(total["yhat"], without["aggregates"][0]["forecast"]["yhat"])
    assert added.sum() == pytest.approx(sum(new["yhat"]), rel=0.2)
    assert new["ds"] == total["ds"]


@pytest.mark.parametrize("kind", ["amounts", "counts"])
def test_effects_are_lent_in_each_series_own_units(post, kind):
    group, rng = panel("D", kind, count=9), np.random.default_rng(1)
    offer, cut = rng.random((2, *group.y.shape)) < 0.25
    offer[0, -21:], cut[0, -21:] = np.arange(21) == 10, np.arange(21) == 12
    prices = 10.0 ** rng.uniform(0, 2, (9, 1)) * (1 - 0.2 * cut)
    means = group.means * 1.6**offer * 0.8 ** (-2 * cut)
    y = rng.poisson(means) if kind == "counts" else means * rng.lognormal(0, 0.08, means.shape)
    group, series = group._replace(y=y), []
    for i, steps in enumerate([7, *[120] * 8]):
        x = {"offer": offer[i].astype(int).tolist(), "price": prices[i].tolist()}
        past, future = (
            {k: v[at] for k, v in x.items()} for at in (np.s_[120 - steps : 120], np.s_[120:])
        )
        series.append(group.series(i, steps, x=past, x_future=future))
    short = results(post, series, 14)[0]
    yhat = np.array(short["forecast"]["yhat"])
    assert yhat[[3, 5]] / yhat[[10, 12]] == pytest.approx([1.6, 0.8**-2], rel=0.1)
    assert not {"constant_regressor", "regressor_out_of_range"} & set(codes(short))


def test_an_event_that_only_the_peers_have_seen_is_lent(post):
    group = panel("D", count=6)
    days = [20, 50, 85, 125]
    group.y[:, days] *= 2
    model = RELATED | {"holidays": {"fair": [group.ds[t][:10] for t in days]}}
    yhat = results(post, [group.series(0, 14), *group.peers()], 14, model)[0]["forecast"]["yhat"]
    assert yhat[5] / yhat[12] == pytest.approx(2, rel=0.12)


def test_a_series_own_values_take_over(post):
    group, other = panel(), panel(seed=3)
    assert np.corrcoef(group.future[0], other.future[0])[0, 1] < 0.3
    ours = results(post, [other.series(0, 48), *group.peers()], 12)[0]
    assert miss(ours, other.future[0]) < 0.07 * other.future[0].mean()


def test_a_series_that_stays_open_is_not_closed_with_its_group(post):
    closing, always = panel("D", "closures"), panel("D")
    ours = results(post, [always.series(0, 21), *closing.peers()], 14)[0]
    assert_allclose(ours["forecast"]["yhat"], always.future[0], rtol=0.3)
    assert "closures" not in ours["chosen"]["borrowed"]["what"]


def test_unrelated_series_do_no_harm(post):
    misses = np.zeros(2)
    for seed in range(3):
        group = panel(count=12, seed=seed, alike=False)
        series = [group.series(i, None if i % 3 else 8) for i in range(12)]
        for i, model in enumerate((RELATED, ALONE)):
            misses[i] += sum(map(miss, results(post, series, 12, model), group.future))
    assert misses[0] < 1.02 * misses[1]


@pytest.mark.parametrize("kind", ["amounts", "counts"])
@pytest.mark.parametrize("wild", ["spikes", "leap", "constant", "zeros"])
def test_one_wild_member_spoils_nothing(post, kind, wild):
    group, rng = panel(kind=kind, count=9), np.random.default_rng(0)
    y = {
        "spikes": np.rint(1e4 * np.abs(rng.standard_cauchy(60)) ** 3),
        "leap": group.y[1, :60] * np.where(np.arange(60) < 55, 1, 1e4),
        "constant": np.full(60, 1e6),
        "zeros": np.zeros(60),
    }[wild]
    series = [group.series(0, 4), *group.peers()]
    clean = results(post, series, 12)
    spoilt = results(post, [*series, group.series(1, id="wild", y=y.tolist())], 12)
    for ours, theirs in zip(spoilt[:-1], clean, strict=True):
        assert miss(ours, np.array(theirs["forecast"]["yhat"])) < 0.08 * group.future.mean()


def test_a_short_running_total_is_known_by_its_group(post):
    group = panel("D")
    totals = group._replace(y=group.y.cumsum(axis=1))
    short, new, *_ = results(post, [totals.series(0, 5), NEW, *totals.peers()], 14)
    assert_allclose(np.diff(short["forecast"]["yhat"]), group.future[0, 1:], rtol=0.25)
    assert np.corrcoef(np.diff([0, *new["forecast"]["yhat"]]), group.future[0])[0, 1] > 0.9


def test_the_season_goes_on_through_a_long_horizon(post):
    group = panel()
    yhat = results(post, [group.series(0, 6), *group.peers()], 120)[0]["forecast"]["yhat"]
    assert np.corrcoef(yhat[-12:], group.future[0])[0, 1] > 0.95


def test_series_without_dates_are_lined_up_by_step_and_told_so(post):
    series = [{"id": i, "y": y[: 60 - 30 * (i == 0)].tolist()} for i, y in enumerate(panel().y)]
    short, whole, *_, new = results(post, [*series, NEW], 3, freq="MS")
    assert ("related_without_dates" in codes(short), codes(whole)) == (True, [])
    assert new["forecast"]["t"] == whole["forecast"]["t"]


@pytest.mark.parametrize("options", [{}, {"refit": False}, {"aggregate": [[]]}])
def test_a_backtest_lends_nothing_from_after_the_origin(post, options):
    group = panel(count=5)
    spoilt = group._replace(y=group.y * np.where(np.arange(72) < 48, 1, 9 * np.arange(72) % 7))

    def windows(peers, model=RELATED):
        series = [group.series(0, 15), *peers.peers()]
        answer = post(BACKTEST, series=series, h=6, n_windows=2, model=model, **options)
        return answer["results"][0]["windows"]

    clean, after, alone = windows(group), windows(spoilt), windows(group, ALONE)
    assert clean[0]["forecast"] == after[0]["forecast"]
    assert (clean[1]["forecast"] == after[1]["forecast"]) == ("refit" in options)
    assert clean[0]["scores"]["model"]["mae"] < 0.6 * alone[0]["scores"]["model"]["mae"]


def test_a_job_gives_the_same(api, post):
    group = panel(count=4)
    body = {"series": [group.series(0, 3), NEW, *group.peers()], "h": 3, "model": RELATED}
    assert finish(api, api.post(BATCH, json=body, headers=ASYNC)) == post(BATCH, **body)


@pytest.mark.parametrize("y", [[0], [0, 0], [0] * 30 + [1, 1]])
def test_zeros_before_a_launch_say_nothing_of_its_size_or_of_closing(post, y):
    group = panel(spread=0.05)
    own = group.series(0, len(y))
    own["y"] = np.multiply(own["y"], y).tolist()
    forecast = results(post, [own, *group.peers()], 12)[0]["forecast"]
    assert_allclose(forecast["yhat"], group.future[0], rtol=0.2)
    assert band(forecast)[0].min() > 0


def test_a_series_that_has_long_been_nothing_stays_so(post):
    group = panel()
    forecast = results(post, [group.series(0, y=[0] * 60), *group.peers()], 12)[0]["forecast"]
    assert max(forecast["yhat"]) < 0.01


def test_a_launch_that_sold_out_keeps_its_group_s_size(post):
    group = panel(spread=0.05)
    own = group.series(0, 2, y=[10, 10], censored=[True, True])
    forecast = results(post, [own, *group.peers()], 12)[0]["forecast"]
    assert_allclose(forecast["yhat"], group.future[0], rtol=0.2)


def shop(name, rate, seed, steps=840, **fields):
    """Hours up to a Sunday's midnight, of a shop that opens from 9 to 19 but for Sundays."""
    times = pd.date_range(end="2024-03-03T23:00", periods=steps, freq="h")
    is_open = (times.hour >= 9) & (times.hour < 19) & (times.day_of_week < 6)
    y = np.random.default_rng(seed).poisson(rate * is_open)
    return {"id": name, "y": y.tolist(), "ds": stamps(times), **fields}


@pytest.mark.parametrize("rate", [4, 40, 400])
@pytest.mark.parametrize(("peers", "steps"), [(3, 0), (3, 48), (1, 0)])
def test_closed_nights_and_sundays_are_lent(post, rate, peers, steps):
    own = shop("new", rate, 9, steps) if steps else NEW
    series = [own, *(shop(i, rate, i) for i in range(peers))]
    yhat = np.array(results(post, series, 168)[0]["forecast"]["yhat"])
    is_open = np.array(shop("", 1000, 0, 168)["y"]) > 0
    assert yhat[~is_open].max() < 0.1 * rate
    assert yhat[is_open].mean() == pytest.approx(rate, rel=0.2 if steps else 0.7)


def test_hours_in_other_time_zones_are_lined_up_by_their_own_clocks(post):
    zones = ["Europe/Oslo", "Europe/Oslo", "America/New_York", "Asia/Tokyo"]
    peers = [shop(i, 400, i, timezone=zone) for i, zone in enumerate(zones)]
    new = results(post, [NEW | {"timezone": "America/Chicago"}, *peers], 24)[0]["forecast"]
    hours = np.array([int(stamp[11:13]) for stamp in new["ds"]])
    days = np.array([stamp[:10] for stamp in new["ds"]])
    is_open = (hours >= 9) & (hours < 19) & (days != "2024-03-03")
    assert ((np.array(new["yhat"]) > 200) == is_open).all()


def test_the_successor_of_a_series_that_has_ended_begins_when_the_others_do(post):
    group = panel(count=3)
    old = {name: values[:40] for name, values in group.series(1).items()}
    new = NEW | {"model": {"type": "auto", "like": ["s1"]}}
    ours, _, live = results(post, [new, old, group.series(2)], 12, ALONE)
    assert ours["forecast"]["ds"] == live["forecast"]["ds"]
    assert_allclose(ours["forecast"]["yhat"], group.future[1], rtol=0.2)


def test_a_constant_peer_lends_its_size(post):
    new = results(post, [NEW, panel().series(1, y=[70.5] * 60)], 3)[0]
    assert_allclose(new["forecast"]["yhat"], 70.5, rtol=0.01)


def test_a_joint_backtest_names_a_series_with_no_history(post):
    body = {"series": [NEW, *panel(count=3).peers()], "model": RELATED, "aggregate": [[]]}
    assert "'new' has no value" in post(BACKTEST, 422, **body)["detail"]


def test_a_shop_that_is_shut_for_now_is_not_taken_for_a_launch(post):
    group = panel()
    peers = group.peers(x={"days": [25, 26] * 30}, x_future={"days": [25] * 3})
    shut = group.series(0, 3, y=[0] * 3, x={"days": [0] * 3}, x_future={"days": [0] * 3})
    assert max(results(post, [shut, *peers], 3)[0]["forecast"]["yhat"]) < 1
