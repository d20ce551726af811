"""Stored series whose regressors hold text."""

import uuid

import pytest

from tests.data.test_categories import DAYS, EXPECTED, PLAN, codes, history, table


@pytest.fixture
def path(api):
    path = f"/v1/series/{uuid.uuid4().hex}"
    api.put(path, content=table()).raise_for_status()
    return path


def ahead(post, path, plan):
    return post(f"{path}/forecast", x_future={"promo": plan})


def test_updates_and_forecasts_take_the_text(api, post, path):
    assert codes(post(f"{path}/observations", y=305, x={"promo": "TV"})) == []
    rows = f"ds,y,promo,remark\n{DAYS[121]},99,none,quiet day\n"
    assert codes(api.post(f"{path}/observations", content=rows).json()) == ["columns_ignored"]
    stored = api.get(f"{path}/observations?last=2").json()["x"]
    assert (stored["promo=tv"], stored["promo=none (usual)"]) == ([1, 0], [0, 1])
    assert ahead(post, path, PLAN)["forecast"]["yhat"] == EXPECTED
    assert codes(ahead(post, path, ["radio"])) == ["new_category"]
    api.delete(f"{path}/plan").raise_for_status()  # which the table's future rows made
    assert "x.promo is missing" in post(f"{path}/observations", 422, y=99)["detail"]


def test_a_category_first_seen_in_an_update_is_learned(api, post, path):
    before = api.get(f"{path}/export").json()
    post(f"{path}/observations", 422, y=[1, 2], ds=[DAYS[121]] * 2, x={"promo": ["radio"] * 2})
    assert api.get(f"{path}/export").json() == before

    plan = ["radio", "none", "none"] * 4
    y = [200 + i % 5 if each == "radio" else 98 + i % 5 for i, each in enumerate(plan)]
    assert "new_category" in codes(post(f"{path}/observations", y=y, x={"promo": plan}))
    result = ahead(post, path, ["radio", "none", "tv"])
    assert result["forecast"]["yhat"] == pytest.approx([200, 100, 300], rel=0.15)
    assert "new_category" not in codes(result)


def test_an_empty_series_gathers_its_categories_as_they_come(api, post):
    path, data = f"/v1/series/{uuid.uuid4().hex}", history()
    api.put(path, json={}).raise_for_status()
    for rows in (slice(1), slice(1, 2), slice(2, 40), slice(40, None)):
        sent = {"y": data["y"][rows], "ds": data["ds"][rows]}
        post(f"{path}/observations", **sent, x={"promo": data["x"]["promo"][rows]})
    assert ahead(post, path, PLAN)["forecast"]["yhat"] == EXPECTED


def test_a_patch_drops_and_adds_a_regressor_of_text(api, post, path):
    assert api.patch(path, json={"x": {"promo": None}}).json()["regressors"] == []
    api.patch(path, json={"x": history()["x"]}).raise_for_status()
    assert ahead(post, path, PLAN)["forecast"]["yhat"] == EXPECTED
