from concurrent.futures import ThreadPoolExecutor

import pytest

from priorcast.errors import TooBusy
from priorcast.service.jobs import submission
from priorcast.service.jobs.kinds import Kind
from priorcast.service.settings import Settings
from priorcast.service.storage import jobs, leases
from tests.support.databases import BACKENDS, open_database, scratch_database

KIND = Kind("trial", run=None)


@pytest.fixture(scope="module", params=BACKENDS)
def shared_database(request, tmp_path_factory):
    with (
        scratch_database(request.param) as settings,
        open_database(tmp_path_factory.mktemp("leases"), **settings) as database,
    ):
        yield database


@pytest.fixture
def do(shared_database):
    """Call a query in a transaction of its own, on a database with no jobs."""

    def call(query, *arguments, **options):
        with shared_database.write() as connection:
            return query(connection, *arguments, **options)

    call(lambda connection: connection.exec_driver_sql("DELETE FROM jobs"))
    return call


def add(do, delays=(0,)):
    payloads = [b"payload"] * len(delays)
    return do(jobs.insert, "trial", payloads, delays, series_id=None, sole=None, reading="")


def take(do, holder="a", seconds=60):
    return do(leases.take, ["trial"], holder, seconds)


def test_racing_workers_take_each_part_once_and_the_last_ends_the_job(do):
    made = [add(do, [0] * 10) for _ in range(3)]

    def work(name):
        done = []
        while lease := take(do, f"{name} {len(done)}"):
            assert do(leases.succeed, lease, bytes([lease.part]))
            done.append((lease.job_id, lease.part))
        return done

    with ThreadPoolExecutor(6) as pool:
        done = [part for parts in pool.map(work, range(6)) for part in parts]
    assert sorted(done) == sorted((job_id, part) for job_id in made for part in range(10))
    for job in (do(jobs.find, job_id) for job_id in made):
        assert (job.status, job.progress, job.attempts) == ("succeeded", 1, 1)
        assert do(jobs.results, job) == [bytes([part]) for part in range(10)]


def test_a_worker_that_was_given_up_for_dead_changes_nothing(do):
    job_id = add(do)
    lost = take(do, "lost", seconds=-1)
    assert do(leases.lapsed) == [lost]
    do(leases.release, lost, counted=True)
    heir = take(do, "heir")
    assert do(leases.lapsed) == []
    assert not do(leases.renew, lost, 60, 0.9)
    assert not do(leases.succeed, lost, b"stale")
    do(leases.fail, lost, "{}")
    do(leases.release, lost, counted=True)
    assert do(leases.payload, heir) == b"payload"
    assert do(leases.succeed, heir, b"fresh")
    job = do(jobs.find, job_id)
    assert (job.status, job.attempts, do(jobs.results, job)) == ("succeeded", 2, [b"fresh"])


def test_a_part_that_is_handed_back_costs_no_attempt(do):
    job_id = add(do)
    do(leases.release, take(do), counted=False)
    assert do(jobs.find, job_id).status == "queued"
    assert take(do).attempts == 1


def test_progress_is_the_mean_over_parts_and_stands_once_cancelled(do):
    job_id = add(do, [0, 1, 2, 3])
    do(leases.succeed, take(do), b"")
    do(leases.renew, lease := take(do), 60, 0.5)
    assert (do(jobs.find, job_id).progress, do(jobs.queue_depth)) == (0.375, 2)
    do(jobs.cancel, job_id)
    assert not do(leases.succeed, lease, b"")
    assert (do(jobs.find, job_id).progress, do(jobs.queue_depth)) == (0.375, 0)
    assert do(jobs.counts) == {
        "queued": 0,
        "running": 0,
        "succeeded": 0,
        "failed": 0,
        "cancelled": 1,
    }


def test_a_short_job_passes_the_rest_of_a_long_one_and_both_pass_an_automatic_one(do):
    automatic = do(submission.enqueue, KIND, {}, series_id="sales", automatic=True)
    long, short = add(do, [0, 600]), add(do)
    assert [take(do).job_id for _ in range(4)] == [long, short, long, automatic]


def test_a_worker_leaves_the_kinds_that_it_does_not_know(do):
    add(do)
    assert do(leases.take, ["other"], "a", 60) is None


def test_a_series_has_one_automatic_job_at_a_time(do):
    def enqueue(series_id):
        return do(submission.enqueue, KIND, {}, series_id=series_id, automatic=True)

    with ThreadPoolExecutor(6) as pool:
        assert len([made for made in pool.map(enqueue, ["a"] * 6) if made]) == 1
    take(do)
    assert enqueue("a") is None
    other = enqueue("b")
    do(jobs.cancel_of_series, "a")
    assert enqueue("a")
    assert do(jobs.find, other).status == "queued"


def test_racing_callers_cannot_pass_the_limit_and_automatic_jobs_are_outside_it(do, monkeypatch):
    monkeypatch.setattr(submission, "settings", lambda: Settings(max_queued_jobs=3))
    assert do(submission.enqueue, KIND, {}, series_id="a", automatic=True)
    with ThreadPoolExecutor(8) as pool:
        tries = [pool.submit(do, submission.enqueue, KIND, {}) for _ in range(8)]
    assert sum(isinstance(each.exception(), TooBusy) for each in tries) == 5
    assert do(submission.enqueue, KIND, {}, series_id="b", automatic=True)


def test_only_jobs_that_ended_long_enough_ago_expire(do):
    old, waiting = add(do), add(do)
    do(leases.succeed, take(do), b"")
    job = do(jobs.find, old)
    assert do(jobs.ended_before, 600, 10) == []
    do(jobs.forget, do(jobs.ended_before, -1, 10))
    assert (do(jobs.find, old), do(jobs.results, job)) == (None, [])
    assert do(jobs.find, waiting)
