"""`priorcast remote` against a running service."""

import io
import re

import pandas as pd

from tests.support.servers import priorcast


def test_files_are_stored_observed_and_forecast(server, tmp_path):
    def remote(*words):
        return priorcast("remote", *words, cwd=tmp_path, url=server.url)

    days = [f"remote,{day:02}/01/2024,{100 + day % 3}\n" for day in range(1, 31)]
    (tmp_path / "past.csv").write_text("unique_id,ds,y\n" + "".join(days))
    (tmp_path / "new.csv").write_text("unique_id,ds,y\nremote,31/01/2024,900\nnone,31/01/2024,1\n")
    stored = remote("store", "past.csv", "--tag", "remote", "--date-order", "dmy")
    assert stored.stdout == "Series: 1 created\n", stored.stderr
    observed = remote("observe", "new.csv")
    assert (observed.returncode, observed.stderr.splitlines()[-1]) == (
        1,
        "priorcast: 1 of 2 rows failed.",
    )
    assert re.fullmatch(
        "remote at 2024-01-31.*900.*\nRows: 1 appended, 1 failed\n", observed.stdout
    )
    table = remote("forecast", "--tag", "remote", "--aggregate", "total").stdout
    assert [row.split()[0] for row in table.splitlines()] == ["unique_id", "remote", "total"]
    done = remote("forecast", "--tag", "remote", "-h", "2", "--level=90", "--format", "csv")
    frame = pd.read_csv(io.StringIO(done.stdout))
    assert (frame.ds.tolist(), frame.columns[-1]) == (["2024-02-01", "2024-02-02"], "hi-90")
