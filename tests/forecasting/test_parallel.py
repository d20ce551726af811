"""Series worked on by forks of a process give what they would one after another."""

import os
import signal
import subprocess
import sys
import time
from concurrent.futures import ThreadPoolExecutor

import psutil
import pytest

from priorcast.forecasting import parallel
from priorcast.forecasting.batch import BATCH
from priorcast.forecasting.parallel import in_parallel
from priorcast.limits import reserve, reserve_with
from priorcast.models.base import no_progress
from priorcast.schema import validate
from tests.support.models import monthly
from tests.support.servers import environment, wait_until


@pytest.fixture(autouse=True)
def three_cores(monkeypatch):
    """Helpers start at the first item, on any machine, and none outlives its batch."""
    monkeypatch.setattr(parallel, "usable_cores", lambda: 3)
    monkeypatch.setattr(parallel, "is_own_process", lambda: True)
    monkeypatch.setattr(parallel, "ALONE_SECONDS", 0)
    before = set(psutil.Process().children())
    yield
    assert set(psutil.Process().children()) <= before


@pytest.mark.parametrize("aggregate", [None, [[]]])
def test_a_batch_is_the_same_on_one_core_and_on_three(monkeypatch, aggregate):
    series = [{"id": i, "y": [value + i * i for value in monthly(40)]} for i in range(40)]
    series[1:1] = [{"id": "empty", "y": []}] * (aggregate is None)
    body = {"series": series, "freq": "MS", "h": 3, "aggregate": aggregate}
    on_three = BATCH.run(validate(BATCH.request, body), no_progress)
    monkeypatch.setattr(parallel, "usable_cores", lambda: 1)
    assert on_three == BATCH.run(validate(BATCH.request, body), no_progress)
    assert [each["id"] for each in on_three["results"]] == [each["id"] for each in series]


def test_helpers_results_are_used(tmp_path):
    def work(item, progress):
        (tmp_path / str(item)).touch()
        if item == 0:  # a helper that has begun its second item has sent its first
            wait_until((tmp_path / "2").exists)
        return item, os.getpid()

    items, processes = zip(*in_parallel(work, range(50), no_progress), strict=True)
    assert items == tuple(range(50))
    assert processes[0] == os.getpid() != processes[1]


@pytest.mark.parametrize(
    "fault",
    [
        lambda: time.sleep(1e6),
        lambda: os.kill(os.getpid(), signal.SIGKILL),
        lambda: 1 / 0,
        lambda: reserve(10**9),
    ],
    ids=["hangs", "is killed", "fails", "needs much memory"],
)
def test_the_caller_does_what_a_helper_does_not(fault):
    caller = os.getpid()

    def work(item, progress):
        if os.getpid() != caller:
            fault()
        reserve(item)
        return os.getpid()

    sizes = []
    with reserve_with(sizes.append):
        assert list(in_parallel(work, range(60), no_progress)) == [caller] * 60
    assert sorted(sizes) == list(range(60))


def test_an_item_s_error_reaches_the_caller():
    with pytest.raises(ZeroDivisionError):
        list(in_parallel(lambda item, progress: 1 / (item - 2), range(60), no_progress))


def test_progress_that_raises_stops_work_that_is_under_way():
    def endless(item, progress):
        while True:
            progress(0.5)

    def cancel(share):
        if share > 0:
            raise TimeoutError

    with pytest.raises(TimeoutError):
        list(in_parallel(endless, range(60), cancel))


def test_a_thread_that_is_not_the_main_one_does_not_fork():
    def children(item, progress):
        return set(psutil.Process().children())

    with ThreadPoolExecutor(1) as pool:
        before = children(None, no_progress)
        seen = pool.submit(list, in_parallel(children, range(3), no_progress)).result()
    assert all(each <= before for each in seen)


def test_the_command_and_what_it_starts_may_fork_and_no_other_program_does():
    ask = "from priorcast.cores import is_own_process; print(is_own_process())"
    program = f"""
import contextlib, subprocess, sys
from priorcast.cli.main import main
{ask}
with contextlib.suppress(SystemExit), contextlib.redirect_stdout(sys.stderr):
    main()
sys.stdout.flush()
subprocess.run([sys.executable, "-c", "{ask}"])
"""
    command = [sys.executable, "-c", program, "--help"]
    done = subprocess.run(command, env=environment(), capture_output=True, text=True, timeout=60)
    assert done.stdout.split() == ["False", "True"]
