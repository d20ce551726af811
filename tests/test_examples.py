"""The scripts in examples/ run as a user runs them, and find what their simulated data hide."""

import io
import re
import runpy
import subprocess
import sys
from pathlib import Path

import pandas as pd
import pytest

from tests.support.servers import environment

EXAMPLES = Path(__file__).parents[1] / "examples"


def run(name, server):
    command = [sys.executable, EXAMPLES / name, server.url]
    done = subprocess.run(command, capture_output=True, text=True, timeout=300, env=environment())
    assert done.returncode == 0, done.stderr
    return done.stdout


def test_the_feed_is_quiet_until_the_flow_drops_and_then_reports_the_change(server):
    lines = run("streaming_feed.py", server).splitlines()
    assert len(lines) == 24
    assert not any(re.search("outlier|_change", line) for line in lines[:12])
    assert any("level_change" in line for line in lines[12:17])


def test_the_batch_forecasts_each_shop_at_its_true_rate(server):
    forecasts = pd.read_csv(io.StringIO(run("nightly_batch.py", server)), sep=r"\s+")
    for shop, usual in {"harbour": 120, "market": 300, "station": 60}.items():
        truth = [usual] * 5 + [1.5 * usual] * 2
        assert forecasts[shop].dropna().tolist() == pytest.approx(truth, rel=0.1)


def test_each_step_of_the_study_fits_better_and_the_true_season_is_found(server):
    output = run("monthly_study.py", server)
    scores = [float(score) for score in re.findall(r"log likelihood +(\S+)", output)]
    assert len(scores) == 4
    assert scores == sorted(scores)
    assert "Harmonics kept: [1, 2]" in output
    assert float(re.search(r"cycle of (\S+)", output)[1]) == pytest.approx(12, abs=0.3)


def test_the_manual_s_data_are_what_their_script_makes():
    made = runpy.run_path(str(EXAMPLES / "make_data.py"))["tables"]()
    assert made == {path.name: path.read_text() for path in (EXAMPLES / "data").glob("*.csv")}
