"""Tables of related series: their tags, their own models, and those that have no values yet."""

import pytest

from priorcast.data.intake import from_table
from priorcast.data.option_text import parse_options
from priorcast.errors import InvalidInput
from priorcast.forecasting.schemas.requests import BatchRequest, ForecastRequest
from priorcast.forecasting.schemas.totals import BatchBacktestRequest
from priorcast.service.series.schemas import ManySeriesRequest

OLD = "sku,dept,ds,y,promo\n" + "".join(
    f"{sku},{dept},2024-06-{day:02},{10 + day if day <= last else ''},{day % 2}\n"
    for sku, dept, last in [("a", 30, 5), ("b", 30, 5), ("c", 40, 6)]
    for day in range(1, last + 3)
)


def batch(text, *pairs, schema=ForecastRequest):
    intake = from_table(
        text.encode(),
        parse_options(pairs),
        schema,
        BatchRequest if schema is ForecastRequest else None,
    )
    by_id = {one["id"]: one for one in intake.request.series}
    return intake.request, by_id, [warning["code"] for warning in intake.warnings]


def new_rows(days, dept=30):
    return "".join(f"new,{dept},2024-06-{day:02},,{day}\n" for day in days)


@pytest.mark.parametrize(
    "option", [("related", "dept"), ("model", '{"type":"auto","related":"dept"}')]
)
def test_the_columns_that_relate_series_are_tags(option):
    request, series, codes = batch(OLD, option)
    assert (request.model.related, codes) == (["dept"], [])
    assert [(one["tags"], list(one["x"])) for one in series.values()] == [
        ({"dept": dept}, ["promo"]) for dept in ("30", "30", "40")
    ]


def test_a_column_of_ids_may_relate_them_too():
    rows = (f"{s},{i},2024-06-0{d},{d}\n" for s in (1, 2) for i in (7, 8) for d in (1, 2, 3))
    _, series, _ = batch("store,item,ds,y\n" + "".join(rows), ("related", "item"))
    assert {id: one["tags"]["item"] for id, one in series.items()} == {
        "1/7": "7", "1/8": "8", "2/7": "7", "2/8": "8"
    }  # fmt: skip


@pytest.mark.parametrize("text", ["", "all", "[]"])
def test_all_series_may_be_related(text):
    assert batch(OLD, ("related", text))[0].model.related == []


def test_a_tag_is_a_column_unless_the_request_gives_it():
    with pytest.raises(InvalidInput, match="related names 'region', but no column"):
        batch(OLD, ("related", "region"))
    options = ("related", "dept,region"), ("tags", "region=north")
    request, series, _ = batch(OLD, *options, schema=ManySeriesRequest)
    assert (request.model.related, series["a"]["tags"]) == (["dept", "region"], {"dept": "30"})


@pytest.mark.parametrize(
    ("rows", "dept", "promo"),
    [
        (range(1, 8), 30, [6, 7]),
        ([6, 7], 30, [6, 7]),
        ([7], 30, [None, 7]),
        ([6, 7, 8], 40, [7, 8]),
    ],
)
def test_a_new_series_future_begins_after_its_group_s_last_value(rows, dept, promo):
    _, series, codes = batch(OLD + new_rows(rows, dept), ("related", "dept"))
    future = {"x_future": {"promo": promo}}
    assert series["new"] == {"id": "new", "y": [], "tags": {"dept": str(dept)}, **future}
    assert codes == []


@pytest.mark.parametrize("dept", ["30", "toys"])
def test_one_line_with_no_date_names_a_new_series(dept):
    request, series, codes = batch(
        OLD.replace(",30,", f",{dept},").replace(",40,", f",{dept}0,") + f"new,{dept},,,\n",
        ("related", "dept"),
    )
    assert (series["new"], codes) == ({"id": "new", "y": [], "tags": {"dept": dept}}, [])
    assert request.h == 2


def test_a_series_with_values_still_needs_every_date():
    with pytest.raises(InvalidInput, match="Line 24 has nothing in column 'ds'"):
        batch(OLD + "a,30,,12,0\n", ("related", "dept"))


@pytest.mark.parametrize(
    "text",
    [
        "ds,a,new,b\n2024-06-01,1,,2\n2024-06-02,2,,3\n2024-06-03,4,,3\n",
        "sku,2024-06-01,2024-06-02,2024-06-03\na,1,2,4\nnew,,,\nb,2,3,3\n",
        "sku,"
        + ",".join(f"d_{i}" for i in range(1, 13))
        + f"\na{',1' * 12}\nnew{',' * 12}\nb{',2' * 12}\n",
    ],
)
def test_an_empty_column_or_row_is_a_new_series(text):
    _, series, _ = batch(text, ("related", "all"))
    assert (sorted(series), series["new"]) == (["a", "b", "new"], {"id": "new", "y": []})


def test_a_new_series_alone_is_not_mistaken_for_its_regressor():
    text = "sku,ds,sales,price\nnew,2024-06-06,,5\nnew,2024-06-07,,4\n"
    request, series, _ = batch(text, ("like", "a,b"), schema=ManySeriesRequest)
    plan = [{"ds": "2024-06-06", "x": {"price": 5}}, {"ds": "2024-06-07", "x": {"price": 4}}]
    assert request.model.like == ["a", "b"]
    assert series == {"new": {"id": "new", "y": [], "plan": plan}}


def test_a_series_with_no_values_is_left_out_unless_it_can_be_forecast():
    for pairs, schema in [([], ForecastRequest), ([("related", "dept")], BatchBacktestRequest)]:
        _, series, codes = batch(OLD + new_rows([6, 7]), *pairs, schema=schema)
        assert (list(series), "series_empty" in codes) == (["a", "b", "c"], True)


def test_like_and_scale_give_a_series_its_own_model():
    pairs = [("like", "new=a"), ("like", "new=b"), ("like", "next=c"), ("scale", "new=0.5")]
    model = ("model", '{"type": "auto", "holidays": "US"}')
    request, series, codes = batch(OLD + new_rows([6, 7]), *pairs, model, ("related", "dept"))
    shared = {"type": "auto", "holidays": "US"}
    assert (request.model.related, request.model.like, "model" in series["a"]) == (
        ["dept"],
        None,
        False,
    )
    assert series["new"]["model"] == shared | {"like": ["a", "b"], "scale": 0.5}
    assert series["next"] == {"id": "next", "y": [], "model": shared | {"like": ["c"]}}
    assert codes == ["series_added"]


def test_a_scale_that_names_no_series_is_for_those_that_are_like_others():
    request, series, _ = batch(OLD, ("like", "new=a,b"), ("scale", "2"))
    assert (request.model.scale, series["new"]["model"]["scale"]) == (None, 2)


@pytest.mark.parametrize(
    ("pairs", "message"),
    [
        ([("related", "dept"), ("scale", "d=2")], "scale is given for 'd', but there is no series"),
        ([("related", "dept"), ("model", "ar")], "related is for the automatic model only"),
        ([("like", "new=")], "like"),
        ([("scale", "2")], "give like or related too"),
    ],
)
def test_relations_that_make_no_sense_are_refused(pairs, message):
    with pytest.raises(InvalidInput, match=message):
        batch(OLD, *pairs)
