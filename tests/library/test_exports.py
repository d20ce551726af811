"""Text regressors, JSON records and Parquet, through the library and the command line."""

import io

import pandas as pd
import polars as pl
import pytest

import priorcast
from tests.data.test_categories import EXPECTED, PLAN, table
from tests.support.servers import priorcast as command

FRAME = pd.read_csv(io.StringIO(table()), parse_dates=["ds"])


@pytest.mark.parametrize("model", ["auto", {"type": "arima", "order": [0, 0, 0]}], ids=str)
def test_a_fitted_model_takes_text_in_updates_and_futures(model):
    fitted = priorcast.fit(FRAME[:118], x_cols="promo", model=model).update(FRAME[118:120])
    for future in ({"promo": PLAN}, FRAME[120:][["ds", "promo"]], FRAME[120:][["promo"]]):
        assert fitted.forecast(x_future=future).yhat.tolist() == EXPECTED
    with pytest.warns(UserWarning, match="never been 'radio'"):
        fitted.forecast(x_future={"promo": ["radio"]})


def test_the_command_reads_json_records_and_writes_parquet(tmp_path):
    FRAME.to_json(tmp_path / "in.json", orient="records", date_format="iso")
    done = command("forecast", "in.json", "--output", "out.parquet", cwd=tmp_path)
    assert done.returncode == 0, done.stderr
    assert pl.read_parquet(tmp_path / "out.parquet")["yhat"].to_list() == EXPECTED
