"""`priorcast.impact` and `priorcast impact` give the route's answer."""

import pandas as pd
import pytest
from matplotlib.image import imread

import priorcast
from tests.support import servers
from tests.support.impact import campaign


@pytest.fixture(scope="module")
def case(post):
    body = campaign(2, controls=2)[0]
    ds = pd.date_range("2024-01-01", periods=len(body["y"]))
    body["ds"] = ds.strftime("%Y-%m-%d").tolist()
    return pd.DataFrame({"ds": ds, "y": body["y"], **body["x"]}), post("/v1/impact", **body)


def test_the_library_takes_a_date_or_the_frame_s_own_step_numbers(case):
    frame, routed = case
    steps = routed["steps"]
    found = priorcast.impact(frame, pd.Timestamp(steps["ds"][0]))
    assert (found["average"], repr(found)) == (routed["average"], routed["summary"])
    assert found.frame["effect-hi-95"].tolist() == steps["effect"]["intervals"]["95"]["hi"]
    assert list(found.plot().axes[1].lines[0].get_ydata()) == steps["cumulative"]["yhat"]
    numbered = priorcast.impact(frame.assign(ds=frame.index), steps["t"][0] - 1, freq="D")
    assert numbered["average"] == routed["average"]
    assert numbered.frame.ds.tolist() == [t - 1 for t in steps["t"]]


def test_the_command_prints_the_summary_and_draws_a_chart(case, tmp_path):
    frame, routed = case
    frame.to_csv(tmp_path / "sales.csv", index=False)
    options = ["--start", routed["steps"]["ds"][0], "--plot", "chart.png"]
    done = servers.priorcast("impact", "sales.csv", *options, cwd=tmp_path)
    summary, _, header, average, *_ = done.stdout.splitlines()
    assert summary == routed["summary"], done.stderr
    shown = dict(zip(header.split(), average.split()[1:], strict=True))
    assert float(shown["effect"]) == pytest.approx(routed["average"]["effect"]["yhat"], abs=0.05)
    pixels = imread(tmp_path / "chart.png")
    assert (pixels[..., 2] > pixels[..., 0] + 0.05).mean() > 0.005  # the blue bands


def test_the_remedy_for_a_column_for_each_series_keeps_the_others_as_controls(case):
    frame, routed = case
    wide, start = frame.rename(columns={"y": "leeds"}), routed["steps"]["ds"][0]
    with pytest.raises(priorcast.InvalidInput) as refused:
        priorcast.impact(wide, start)
    remedy = refused.value.remedies[0]
    found = priorcast.impact(wide, start, **{remedy["option"]: remedy["value"]})
    assert found["controls"] == routed["controls"]
    with pytest.raises(priorcast.InvalidInput, match="a column of its own"):
        priorcast.impact(wide.melt("ds", var_name="unique_id", value_name="y"), start)
