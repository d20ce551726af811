"""Frames and Parquet files of every type of column."""

import io
import json
from decimal import Decimal
from uuid import UUID

import numpy as np
import pandas as pd
import polars as pl
import pytest
from arro3.core import Array, DataType, Field, Schema, Table
from arro3.io import write_parquet
from dateutil import tz

from priorcast.data.intake import from_table
from priorcast.errors import InvalidInput
from priorcast.forecasting.schemas.requests import BatchRequest, ForecastRequest
from priorcast.library.inputs import read

DAYS = pd.date_range("2024-03-11", periods=23)
Y = np.random.default_rng(0).integers(50, 90, 23).astype(float)


def given(data, **options):
    return read(data, options, ForecastRequest, BatchRequest)


def three_steps(data):
    """Return the frame that a forecast of a lone series would give, less its figures."""
    found = given(data)
    grid = found.request.grid
    ds = grid.calendar.stamps(len(grid.y) + np.arange(1, 4))
    return found.style.frame([{"unique_id": [found.label] * 3, "ds": ds}])


WEEKS, MONTHS = (pd.date_range("2023-01-01", periods=23, freq=freq) for freq in ("W-MON", "MS"))
TIMES = {
    "text": DAYS.astype(str),
    "string": DAYS.astype("string"),
    "day first": DAYS.strftime("%d/%m/%Y"),
    "months": MONTHS.strftime("%Y-%m"),
    "weeks": WEEKS.strftime("%G%V").astype(int),
    "digits": DAYS.strftime("%Y%m%d").astype(int),
    "offsets": DAYS.tz_localize("America/St_Johns").strftime("%Y-%m-%d %H:%M:%S %z"),
    "offsets with colons": DAYS.strftime("%d/%m/%Y 09:30:00+05:30"),
    "dates": DAYS.date,
    "objects": DAYS.astype(object),
    "categories": pd.Categorical(DAYS),
    "categories of text": pd.Categorical(DAYS.astype(str)),
    "periods": MONTHS.to_period("M"),
    "dateutil": DAYS.tz_localize(tz.gettz("Europe/Paris")),
    "zoned categories": pd.Categorical(DAYS.tz_localize("Europe/Paris")),
}


@pytest.mark.parametrize("kind", TIMES)
@pytest.mark.parametrize("heading", ["ds", "when"])
def test_results_join_a_pandas_frame_whatever_its_times_are(kind, heading):
    frame = pd.DataFrame({"sku": pd.Categorical([7] * 23), heading: TIMES[kind], "y": Y})
    ahead = three_steps(frame[:20])
    joined = ahead.merge(frame, left_on=["unique_id", "ds"], right_on=["sku", heading])
    assert joined.y.tolist() == Y[20:].tolist()


@pytest.mark.parametrize("ids", [pl.Categorical, pl.Enum(["7", "8"]), pl.UInt16, pl.Decimal(20, 0)])
@pytest.mark.parametrize(
    "times", [pl.Date, pl.String, pl.Categorical, pl.Datetime("ns", "Europe/Paris")]
)
def test_results_join_a_polars_frame_whatever_its_types_are(ids, times):
    ds = pl.Series(list(DAYS.date))
    if times.is_temporal() and times != pl.Date:
        ds = ds.cast(pl.Datetime("ns")).dt.replace_time_zone("Europe/Paris")
    ds = (ds if times.is_temporal() else ds.cast(pl.String)).cast(times)
    frame = pl.DataFrame({"unique_id": pl.Series(["7"] * 23).cast(ids), "ds": ds, "y": Y})
    joined = three_steps(frame[:20]).join(frame, on=["unique_id", "ds"])
    assert sorted(joined["y"]) == sorted(Y[20:])


def test_long_decimal_ids_stay_apart_and_lists_are_passed_over():
    ids = [Decimal(10**18 + n) for n in (1, 2) for _ in DAYS]
    columns = {"unique_id": ids, "ds": [*DAYS.date] * 2, "y": [*Y, *Y], "seen": [[1, 2]] * 46}
    for frame in (pd.DataFrame(columns), pl.DataFrame(columns)):
        found = given(frame)
        assert [found.style.id_of(one["id"]) for one in found.request.series] == ids[::23]


def parquet(columns, metadata=None, fields=None):
    """Write arrays with the metadata that pandas gives them."""
    schema = [Field(name, a.type, metadata=(fields or {}).get(name)) for name, a in columns.items()]
    file = io.BytesIO()
    write_parquet(
        Table.from_arrays(list(columns.values()), schema=Schema(schema, metadata=metadata)), file
    )
    return from_table(file.getvalue(), {}, ForecastRequest)


@pytest.mark.parametrize(
    "freq", ["D", "W-SUN", "W-WED", "M", "Q-DEC", "Q-MAR", "Y-DEC", "Y-JUN", "h", "5min"]
)
def test_pandas_periods_in_parquet_are_their_starts(freq):
    periods = pd.period_range("2024-01-01", periods=23, freq=freq)
    extension = {
        "ARROW:extension:name": "pandas.period",
        "ARROW:extension:metadata": json.dumps({"freq": freq}),
    }
    found = parquet({"ds": Array(periods.asi8.copy()), "y": Array(Y)}, fields={"ds": extension})
    assert pd.to_datetime(found.request.ds).tolist() == periods.start_time.tolist()


def test_parquet_keeps_an_index_that_pandas_only_describes():
    index = {"kind": "range", "name": "year", "start": 2000, "stop": 2023, "step": 1}
    found = parquet({"y": Array(Y)}, {"pandas": json.dumps({"index_columns": [index]})})
    assert found.request.ds[-1] == "2022-01-01"


def test_a_uuid_in_parquet_can_name_a_series():
    name = UUID(int=255**15)
    assert parquet(
        {"id": Array([name.bytes] * 23, DataType.binary(16)), "y": Array(Y)}
    ).label == str(name)


def test_parquet_keeps_its_zone_and_names_the_columns_that_it_cannot_use(tmp_path):
    ds = pl.Series(DAYS[:20].to_numpy()).dt.replace_time_zone("Europe/Paris")
    pl.DataFrame({"ds": ds, "y": Y[:20], "about": [{"a": 1}] * 20}).write_parquet(tmp_path / "a")
    assert "'about'" in given(tmp_path / "a").warnings[0]["message"]
    assert three_steps(tmp_path / "a").ds.tolist() == DAYS[20:].tz_localize("Europe/Paris").tolist()


def test_a_partitioned_folder_is_one_table(tmp_path):
    frame = pl.DataFrame({"ds": list(DAYS.date), "y": Y})
    for shop, factor in [("a%2Fb", 1), ("c", 2)]:
        for month, rows in [(3, frame[:21]), (4, frame[21:]), (5, frame[:0])]:
            (folder := tmp_path / f"shop={shop}" / f"month={month}").mkdir(parents=True)
            rows.with_columns(pl.col("y") * factor).write_parquet(folder / "part-0.parquet")
    (tmp_path / "_SUCCESS").touch()
    series = given(tmp_path).request.series
    assert [(one["id"], one["y"]) for one in series] == [("a/b", list(Y)), ("c", list(2 * Y))]
    (tmp_path / "notes.txt").write_text("not a table")
    with pytest.raises(InvalidInput, match=r"'notes\.txt' in it is not Parquet"):
        given(tmp_path)
