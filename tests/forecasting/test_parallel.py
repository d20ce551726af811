"""Series worked on side by side give what they would one after another."""

import threading

import pytest

from priorcast.forecasting import parallel
from priorcast.forecasting.batch import BATCH
from priorcast.forecasting.parallel import in_parallel
from priorcast.limits import reserve, reserve_with
from priorcast.models.base import no_progress
from priorcast.schema import validate
from tests.support.models import monthly


@pytest.fixture
def cores(monkeypatch):
    return lambda count: monkeypatch.setattr(parallel, "usable_cores", lambda: count)


@pytest.mark.parametrize("aggregate", [None, [[]]])
def test_a_batch_is_the_same_on_one_core_and_on_three(cores, aggregate):
    series = [{"id": i, "y": [value + i * i for value in monthly(40)]} for i in range(30)]
    series += [{"id": "empty", "y": []}] * (aggregate is None)
    body, results = {"series": series, "freq": "MS", "h": 3, "aggregate": aggregate}, []
    for count in (1, 3):
        cores(count)
        results.append(BATCH.run(validate(BATCH.request, body), no_progress))
    assert results[0] == results[1]
    assert [each["id"] for each in results[1]["results"]] == [each["id"] for each in series]


def test_two_series_are_under_way_at_once_and_both_are_reserved_for(cores):
    cores(2)
    meeting, sizes = threading.Barrier(2), []

    def work(item, progress):
        meeting.wait(60)
        reserve(100)
        return item

    with reserve_with(sizes.append):
        assert list(in_parallel(work, "ab", no_progress)) == ["a", "b"]
    assert sizes == [200, 200]


def test_progress_that_raises_stops_work_that_is_under_way(cores):
    cores(2)
    begun = []

    def endless(item, progress):
        begun.append(item)
        while True:
            progress(0.5)

    def cancel(share):
        if share > 0:
            raise KeyboardInterrupt

    with pytest.raises(KeyboardInterrupt):
        list(in_parallel(endless, range(1000), cancel))
    assert 1 <= len(begun) <= 2
