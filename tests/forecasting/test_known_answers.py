"""Published and independently computed answers, through the running service."""

import numpy as np
import pytest
from numpy.testing import assert_allclose

from tests.support.data import series, table
from tests.support.models import UCSC, level


def digits(text):
    """Equal to the last digit written."""
    return pytest.approx(float(text), abs=0.51 * 10 ** -len(text.partition(".")[2]))


@pytest.fixture
def ucsc():
    return series("published/ucsc_google_trends.csv")


def test_ucsc_filter_ends_at_the_known_state(post, ucsc):
    fit = post("/v1/fit", **ucsc, model=UCSC, include=["filtered"])
    assert fit["log_likelihood"] == digits("-455.066685")
    assert fit["filtered"]["S"][-1] == digits("6.643807")
    assert fit["filtered"]["n"][-1] == 157
    assert fit["filtered"]["m"][-1][:2] == [digits("42.879690"), digits("-0.172435")]
    assert fit["warnings"] == []


def test_ucsc_forecast_is_the_known_one(post, ucsc):
    forecast = post("/v1/forecast", **ucsc, model=UCSC, h=12, level=[90])["forecast"]
    assert (forecast["t"][0], forecast["ds"][0]) == (157, "2017-02-01")
    assert forecast["yhat"][::11] == [digits("41.689335"), digits("40.047152")]
    assert forecast["intervals"]["90"]["lo"][-1] == digits("32.712190")
    assert forecast["intervals"]["90"]["hi"][-1] == digits("47.382114")
    steps = post("/v1/fit", y=ucsc["y"] + [None] * 12, model=UCSC)["one_step"]
    assert steps["Q"][156::11] == [digits("14.765139"), digits("19.651726")]


def test_ucsc_retention_keeps_the_published_harmonics(post, ucsc):
    found = post("/v1/fit", **ucsc, model=UCSC, include=["harmonics"])["harmonics"]
    expected = ["1.000", "1.000", "0.497", "0.260", "0.977", "1.000"]
    assert [each["retention"] for each in found] == list(map(digits, expected))


@pytest.mark.parametrize(
    ("harmonics", "expected"), [(None, ["0.895", "0.953"]), ([1, 2, 5, 6], ["0.913", "0.967"])]
)
def test_ucsc_best_discounts_are_the_known_ones(post, ucsc, harmonics, expected):
    trend, seasonal = ({**each, "discount": "auto"} for each in UCSC["components"])
    model = {**UCSC, "components": [trend, {**seasonal, "harmonics": harmonics}]}
    found = post("/v1/fit", **ucsc, model=model)["model"]["components"]
    assert [each["discount"] for each in found] == list(map(digits, expected))


def test_ucsc_level_alone_has_the_known_discount(post, ucsc):
    component = {"type": "trend", "m0": 50, "C0": 10, "discount": "auto"}
    model = {"type": "dlm", "variance": {"n0": 4, "S0": 5}, "components": [component]}
    fit = post("/v1/fit", **ucsc, model=model)
    published = {**model, "components": [{**component, "discount": 0.867}]}
    at_published = post("/v1/fit", **ucsc, model=published)["log_likelihood"]
    assert [fit["log_likelihood"], at_published] == [digits("-595.092")] * 2
    # The peak is flat: a plain recursion gives -595.09182 at 0.866, and -595.09214 at 0.867.
    assert fit["model"]["components"][0]["discount"] == digits("0.866")
    assert fit["log_likelihood"] > at_published


def test_ucsc_overall_discount_is_the_known_one(post, ucsc):
    components = [
        {"type": "trend", "order": 2, "m0": [60, 0], "C0": 200},
        {"type": "seasonal", "period": 12, "m0": 0, "C0": 200},
    ]
    model = {"type": "dlm", "variance": {"n0": 1, "S0": 100}, "components": components}
    tuned = post("/v1/fit", **ucsc, model={**model, "discount": "auto"})
    assert tuned["model"]["discount"] == digits("0.945")
    fit = post("/v1/fit", **ucsc, model={**model, "discount": 0.945})
    assert fit["log_likelihood"] == digits("-478.895")


def test_prado_course_output_is_matched(post):
    expected = table("published/R_output_trend2_harm4.csv")
    components = [
        {"type": "trend", "order": 2, "m0": [40, 0], "C0": 100},
        {"type": "seasonal", "period": 12, "harmonics": [1, 2, 3, 4], "m0": 0, "C0": 100},
    ]
    variance = {"n0": 1, "S0": 10}
    fit = post(
        "/v1/fit",
        **series("published/google_trends_time_series.csv"),
        model={"type": "dlm", "variance": variance, "discount": 0.93, "components": components},
        include=["one_step", "filtered", "smoothed"],
    )
    for found, pattern in [
        (fit["one_step"]["f"], "f"),
        (fit["one_step"]["Q"], "Q"),
        (fit["filtered"]["n"], "n"),
        (fit["filtered"]["S"], "S"),
        (fit["filtered"]["m"], r"m\d+"),
        (fit["filtered"]["C"], r"C\d+_\d+"),
        (fit["smoothed"]["m"], r"smooth_m\d+"),
    ]:
        columns = np.squeeze(expected.filter(regex=f"^{pattern}$").to_numpy())
        assert_allclose(found, columns, rtol=1e-9, atol=1e-9, err_msg=pattern)


@pytest.mark.parametrize(
    ("name", "rows", "model", "m", "C"),
    [
        ("lake_huron", slice(94), level(V=1, W=1, m0=570, C0=1e4), "578.30869", "0.618034"),
        ("nile", slice(None), level(V=15099, W=1469.1, m0=0, C0=1e7), "798.3703", "4032.158"),
        ("kurit_table2_1", slice(1, 10), level(V=100, W=5, m0=130, C0=400), "143.0523", "20.7367"),
    ],
)
def test_level_models_end_at_the_known_state(post, name, rows, model, m, C):
    data = series(f"published/{name}.csv", rows)
    state = post("/v1/fit", **data, model=model, include=["filtered"])["filtered"]
    assert (state["m"][-1], state["C"][-1]) == ([digits(m)], [digits(C)])


def test_gas_harmonics_have_the_known_f_statistics(post):
    """The reference prior is a flat one whose 12 states each cost a degree of freedom."""
    data = series("published/gas_table8_1.csv")
    flat = {"m0": 0, "C0": 1e7, "W_ratio": 0}
    components = [{"type": "trend", **flat}, {"type": "seasonal", "period": 12, **flat}]
    model = {"type": "dlm", "variance": {"n0": 1e-9, "S0": 1}, "components": components}
    found = post("/v1/fit", **data, model=model, include=["harmonics"])["harmonics"]
    count = len(data["y"])
    statistics = [each["statistic"] * (count - 12) / count for each in found]
    assert statistics == list(map(digits, ["837.76", "1.18", "6.86", "68.14", "12.13", "0.32"]))
