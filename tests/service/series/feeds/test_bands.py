"""GET /metrics/forecasts, as Prometheus' own parser reads it."""

import numpy as np
import pandas as pd
import pytest
from prometheus_client.parser import text_string_to_metric_families

from tests.support.models import UCSC
from tests.support.remote_write import HEADERS, body_of
from tests.support.stored import checked, history

BAND = ("priorcast_forecast", "priorcast_forecast_lower", "priorcast_forecast_upper")


def scraped(client, **query):
    text = client.get("/metrics/forecasts", params=query).raise_for_status().text
    samples = [each for family in text_string_to_metric_families(text) for each in family.samples]
    return {(each.labels["series"], each.name): each for each in samples}


@pytest.mark.parametrize(("ahead", "level"), [(0, 95), (5, 80)])
def test_the_band_is_the_forecast_of_the_step_that_the_clock_is_in(store, new, ahead, level):
    tag, y = new().id, np.random.default_rng(0).normal(50, 5, 60).tolist()
    now = pd.Timestamp.now("UTC")
    years = [str(year) for year in range(1900, 1960)]
    planned = {"x": {"p": y[::-1]}, "x_future": {"p": [50] * 9}}
    steps = {
        new().put(y=y, ds=years, tags=[tag]): now.year - 1959,
        new().put(
            y=y, ds=pd.date_range("2020", periods=60, freq="h").astype(str).tolist(), tags=[tag]
        ): 1,
        new().put(y=y, tags=[tag], model={"type": "ar", "order": 1}): 1,
        new().put(y=y, tags=[tag], **planned): 1,
        new().put(y=y, model=UCSC, tags=[tag]): 1,
        new().put(y=y[:3], tags=[tag]): 1,  # and its twin, which are run together
        new().put(y=y[:3], tags=[tag]): 1,
    }
    unforecast = [new().put(tags=[tag]), new().put(y=y, x=planned["x"], tags=[tag])]
    found = scraped(store.client, tag=tag, ahead=ahead, level=level)
    for series, h in steps.items():
        forecast = series.get("forecast", h=h + ahead, level=level)["forecast"]
        interval = forecast["intervals"][str(level)]
        expected = forecast["yhat"][-1], interval["lo"][-1], interval["hi"][-1]
        assert [found.pop((series.id, name)).value for name in BAND] == pytest.approx(expected)
    everyone = [*steps, *unforecast]
    assert {key: each.value for key, each in found.items()} == {
        (series.id, "priorcast_incident"): 0 for series in everyone
    }


def test_tags_stay_text_and_an_open_incident_shows(store, new):
    tag, text = new().id, 'a"} 1\nevil{x="\\n é'
    tags = [
        f"of={tag}",
        f"note={text}",
        "north",
        "a-b=1",
        "a.b=2",
        "series=x",
        "9=y",
        "=z",
        "__a=b",
    ]
    series = new(f'{tag}"\\').put(**history(), tags=tags)
    series.observe(y=1e4)
    found = scraped(store.client, tag=f"of={tag}")
    assert len(found) == 4
    assert found[series.id, "priorcast_incident"].value == 1
    assert found[series.id, BAND[0]].labels == {
        **{"series": series.id, "of": tag, "note": text, "north": "true", "a_b": "1,2"},
        **{"tag_series": "x", "tag_9": "y", "tag_": "z", "tag___a": "b"},
    }


def test_scraped_forecasts_that_are_written_back_make_no_series(store, feed, new):
    fed = feed(match={"job": (job := new().id)})
    body = body_of(({"__name__": name, "job": job}, [(1e9, 1.0)]) for name in ("up", *BAND))
    checked(store.client.post("/v1/prometheus/write", content=body, headers=HEADERS), 204)
    assert [each.id for each in fed.series()] == [f'{fed.name}:up{{job="{job}"}}']
