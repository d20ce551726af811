"""`priorcast forecast`, run as a user runs it."""

import json

import pandas as pd
import pytest
from matplotlib.image import imread

from tests.support.servers import priorcast

Y = [52.5, 61, 74, 58, 57, 66, 81, 62, 60, 72, 86, 69]
DS = [f"2024-{month:02}-01" for month in range(1, 13)]


@pytest.fixture
def folder(tmp_path, server):
    """Waits for the server only so that the kernels are compiled once."""
    pd.DataFrame({"Month": DS, "Sales": Y}).to_csv(tmp_path / "one.csv", index=False)
    return tmp_path


def test_components_are_further_columns_that_add_up_in_the_total_too(folder):
    flags = ["--components", "--total", "--point", "mean", "--level", 80]
    done = priorcast("forecast", "one.csv", "--horizon", 2, *flags, cwd=folder)
    header, *rows = (line.split() for line in done.stdout.splitlines())
    assert (header[4], rows[-1][0]) == ("trend", "total")
    for row in rows:
        assert sum(map(float, row[4:])) == pytest.approx(float(row[1]), abs=0.2)


def test_it_prints_a_table_and_draws_a_chart_and_stores_nothing(folder, post):
    done = priorcast("forecast", "one.csv", "--horizon", 3, "--plot", "chart.png", cwd=folder)
    assert done.returncode == 0, done.stderr
    header, *rows = (line.split() for line in done.stdout.splitlines())
    forecast = post("/v1/forecast", y=Y, ds=DS, h=3)["forecast"]
    assert header == ["ds", "yhat", "lo-80", "hi-80", "lo-95", "hi-95"]
    assert [row[0] for row in rows] == forecast["ds"]
    assert [float(row[1]) for row in rows] == pytest.approx(forecast["yhat"], abs=0.5)
    pixels = imread(folder / "chart.png")
    assert (pixels[..., 2] > pixels[..., 0] + 0.05).mean() > 0.01  # the blue bands
    assert {path.name for path in folder.iterdir()} == {"one.csv", "chart.png"}


def test_its_json_is_that_of_the_route(folder, post):
    model = {"type": "dlm", "components": [{"type": "trend"}]}
    (folder / "model.json").write_text(json.dumps(model))
    options = ["-h", 2, "--level", 90, "--model", "model.json", "--format", "json"]
    done = priorcast("forecast", "one.csv", *options, cwd=folder)
    assert json.loads(done.stdout) == post("/v1/forecast", y=Y, ds=DS, h=2, level=90, model=model)


def test_one_bad_series_fails_the_run_but_the_others_are_written(folder):
    frame = pd.concat(pd.DataFrame({"unique_id": f"s{n}", "ds": DS, "y": Y}) for n in range(10))
    frame.iloc[-1, 1] = DS[0]
    frame.to_csv(folder / "many.csv", index=False)
    done = priorcast("forecast", "many.csv", "--horizon", 2, "-o", "out.csv", cwd=folder)
    assert (done.returncode, done.stdout) == (1, "")
    assert "5 of 10 series" in done.stderr
    assert "'s9'" in done.stderr.splitlines()[-1]
    assert "--duplicates mean" in done.stderr.splitlines()[-1]
    assert pd.read_csv(folder / "out.csv").yhat.count() == 18


@pytest.mark.parametrize(
    ("arguments", "says"),
    [
        (["absent.csv"], "Cannot read 'absent.csv'"),
        (["doubt.csv"], "--date-order dmy"),
        (["one.csv", "-o", "one.csv"], "is the input"),
    ],
)
def test_bad_input_gets_one_line_and_a_failing_exit(folder, arguments, says):
    (folder / "doubt.csv").write_text("date,y\n01/02/2024,1\n01/03/2024,2\n")
    done = priorcast("forecast", *arguments, cwd=folder)
    (line,) = done.stderr.splitlines()
    assert (done.returncode, done.stdout) == (1, "")
    assert says in line


def test_totals_by_group_follow_the_series_in_the_table(folder):
    rows = [{"unique_id": name, "region": "east", "ds": DS, "y": Y} for name in "ab"]
    pd.concat(map(pd.DataFrame, rows)).to_csv(folder / "two.csv", index=False)
    options = ["--aggregate", "total", "--aggregate", "region", "--plot", "chart.png"]
    done = priorcast("forecast", "two.csv", *options, cwd=folder)
    yhat = {row[0]: float(row[2]) for row in map(str.split, done.stdout.splitlines()[1:])}
    assert (done.returncode, list(yhat)) == (0, ["a", "b", "total", "region=east"]), done.stderr
    assert yhat["total"] == pytest.approx(yhat["a"] + yhat["b"], abs=1)


def test_a_rollup_gives_periods_and_a_threshold_its_chance(folder, post):
    flags = ["-h", 6, "--rollup", "QS", "--threshold", 90, "--direction", "up"]
    done = priorcast("forecast", "one.csv", *flags, cwd=folder)
    _, *rows, _, sentence = done.stdout.splitlines()
    forecast = post("/v1/forecast", y=Y, ds=DS, h=6, rollup="QS", threshold=90)["forecast"]
    assert [row.split()[0] for row in rows] == ["2025-01-01", "2025-04-01"]
    yhat = [float(row.split()[1]) for row in rows]
    assert yhat == pytest.approx(forecast["rollup"]["yhat"], abs=0.5)
    assert f"by 2025-06-01 is {forecast['crossing']['probability']:.0%}." in sentence
