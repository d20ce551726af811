"""The library shares a batch with new interpreters, and never forks its caller."""

import os
import signal
import subprocess
import sys
import time
from functools import partial

import psutil
import pytest

from priorcast import limits
from priorcast.forecasting import batch, parallel
from priorcast.forecasting.helpers import spawned
from priorcast.forecasting.parallel import in_parallel
from priorcast.forecasting.totals import backtest
from priorcast.forecasting.totals import batch as totals
from priorcast.models.base import no_progress
from priorcast.schema import validate
from tests.support.helper_work import FAULTS, describe, misbehave, never_end, with_process
from tests.support.models import monthly
from tests.support.servers import environment, wait_until
from tests.support.workers import alive


@pytest.fixture(scope="module", autouse=True)
def one_helper():
    """It is used from the first item, on any machine, and most tests share it."""
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(parallel, "usable_cores", lambda: 2)
        patch.setattr(parallel, "ALONE_SECONDS", 0)
        patch.setattr(parallel, "SPAWN_SECONDS", 0)
        spawned.end_idle_helpers()
        yield
        spawned.end_idle_helpers()


def helped(label="first", items=range(200)):
    """Repeat a batch until a helper has a share in it, and give its results and that helper."""

    def shared():
        results = list(in_parallel(partial(describe, label), items, pause))
        helpers = {result[-1] for result in results} - {os.getpid()}
        return helpers and ([result[:-1] for result in results], psutil.Process(*helpers))

    return wait_until(shared)


def pause(share):
    """Leave a helper the time to answer, since these items take none."""
    time.sleep(0.001)


@pytest.mark.parametrize(
    ("module", "operation", "aggregate"),
    [
        (batch, batch.BATCH, None),
        (totals, batch.BATCH, [[]]),
        (backtest, backtest.BATCH_BACKTEST, None),
    ],
    ids=["forecasts", "totals", "backtests"],
)
def test_a_batch_is_the_same_with_a_helper(monkeypatch, module, operation, aggregate):
    series = [{"id": i, "y": [value + i * i for value in monthly(40)]} for i in range(16)]
    series[5:5] = [{"id": "empty", "y": []}] * (aggregate is None)
    body = {"series": series, "freq": "MS", "h": 3, "aggregate": aggregate}
    processes = set()

    def noting_processes(work, items, progress):
        for result, process in in_parallel(partial(with_process, work), items, progress):
            processes.add(process)
            yield result

    def run():
        return operation.run(validate(operation.request, body), no_progress)

    with monkeypatch.context() as patch:
        patch.setattr(parallel, "usable_cores", lambda: 1)
        alone = run()
    monkeypatch.setattr(module, "in_parallel", noting_processes)
    assert wait_until(lambda: (result := run()) and len(processes) > 1 and result) == alone


def test_a_helper_stays_for_the_next_batch_and_takes_its_work_and_its_limits(monkeypatch):
    _, helper = helped()
    monkeypatch.setattr(limits, "_in_force", limits.Limits(max_horizon=7))
    assert helped("second") == ([("second", item, 7) for item in range(200)], helper)


def test_items_and_results_may_be_larger_than_a_pipe():
    items = [bytes([i]) * 1_000_000 for i in range(30)]
    assert [item for _, item, _ in helped(items=items)[0]] == items


def test_a_helper_drops_the_work_of_a_batch_that_is_over(tmp_path):
    _, helper = helped()
    work = partial(never_end, os.getpid(), trace := tmp_path / "trace")
    wait_until(lambda: list(in_parallel(work, range(60), pause)) and trace.exists())
    assert helped()[1] == helper


@pytest.mark.parametrize("fault", FAULTS)
def test_the_caller_does_what_a_helper_does_not(fault, tmp_path):
    work = partial(misbehave, fault, os.getpid(), trace := tmp_path / "trace")

    def met_the_fault():
        assert list(in_parallel(work, range(60), pause)) == [os.getpid()] * 60
        return trace.exists()

    wait_until(met_the_fault)
    if fault == "hangs":
        spawned.end_idle_helpers()


def test_a_frozen_helper_is_given_up(monkeypatch):
    monkeypatch.setattr(spawned, "_STALL_SECONDS", 1)
    spawned.end_idle_helpers()
    _, helper = helped()
    helper.send_signal(signal.SIGSTOP)
    results = in_parallel(partial(describe, bytes(5_000_000)), range(9), no_progress)
    assert [result[1] for result in results] == list(range(9))
    assert not alive([helper])


def test_work_that_cannot_be_pickled_is_done_by_the_caller():
    assert list(in_parallel(lambda item, _: -item, range(9), pause)) == list(range(0, -9, -1))


def test_a_helper_ends_when_it_has_long_been_idle(monkeypatch):
    monkeypatch.setattr(spawned, "IDLE_SECONDS", 0.5)
    spawned.end_idle_helpers()
    _, helper = helped()
    wait_until(lambda: not alive([helper]))
    wait_until(lambda: not spawned.any_idle())


@pytest.mark.parametrize("cause", ["little work", "a frozen program", "an embedded Python"])
def test_no_process_is_started_for(monkeypatch, cause):
    spawned.end_idle_helpers()
    if cause == "little work":
        monkeypatch.setattr(parallel, "SPAWN_SECONDS", 1e6)
    elif cause == "a frozen program":
        monkeypatch.setattr(sys, "frozen", True, raising=False)
    else:
        monkeypatch.setattr(sys, "executable", "/bin/true")
    before = set(psutil.Process().children())
    for _ in in_parallel(partial(describe, ""), range(9), pause):
        assert set(psutil.Process().children()) <= before


SCRIPT = """
import os, threading
import numpy as np, psutil
import priorcast
from priorcast.forecasting import parallel

def solve():
    matrix = np.random.default_rng(0).normal(size=(1200, 1200))
    while not done.is_set():
        np.linalg.solve(matrix, matrix @ matrix)

print("begun")
os.register_at_fork(before=lambda: os._exit(3))
parallel.usable_cores, parallel.ALONE_SECONDS, parallel.SPAWN_SECONDS = lambda: 2, 0, 0
series = [{"id": i, "y": [i + t % 12 + 0.5 for t in range(40)]} for i in range(30)]
priorcast.forecast(series[0]["y"], freq="MS")
done = threading.Event()
(thread := threading.Thread(target=solve)).start()
rows = len(priorcast.forecast({"series": series}, h=2, freq="MS"))
done.set()
thread.join()
print(rows, *(child.pid for child in psutil.Process().children()), flush=True)
os._exit(0)
"""


def test_a_script_with_no_guard_and_a_thread_in_numpy_runs_once_and_leaves_no_helper(tmp_path):
    (script := tmp_path / "script.py").write_text(SCRIPT)
    env = environment() | {"OPENBLAS_NUM_THREADS": "2"}
    done = subprocess.run(
        [sys.executable, script], env=env, capture_output=True, text=True, timeout=400
    )
    assert done.returncode == 0, done.stderr
    begun, rows, helper = done.stdout.split()
    assert (begun, rows) == ("begun", "60")

    def ended():
        try:
            return not alive([psutil.Process(int(helper))])
        except psutil.NoSuchProcess:
            return True

    wait_until(ended, 30)
