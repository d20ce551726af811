"""Ten minutes of writes and jobs on two servers and two workers, which are killed at random.

It needs PRIORCAST_TEST_DATABASE_URL, unless PRIORCAST_SOAK_DATABASE is sqlite, and starts a Redis
of its own. After the first 40% of the time one server and one worker are spared, so that their
memory can be followed.
"""

import os
import random
import tempfile
import time
from collections import Counter
from concurrent.futures import ThreadPoolExecutor
from contextlib import ExitStack, suppress
from itertools import count
from pathlib import Path
from typing import Any

import httpx
import numpy as np
import psutil

from benchmarks.report import show
from tests.support.databases import scratch_database
from tests.support.jobs import ASYNC, finish
from tests.support.models import UCSC, monthly
from tests.support.servers import Server, wait_until
from tests.support.workers import Redis, Worker

SECONDS = float(os.environ.get("PRIORCAST_SOAK_SECONDS", 600))
DATABASE = os.environ.get("PRIORCAST_SOAK_DATABASE", "postgresql")
BULK_SERIES = 600  # in a bulk store, which is several transactions
FEEDS, SERIES_A_FEED, HISTORY = 4, 10, 48
SAMPLED = {"type": "ar1_noise", "sampler": {"draws": 100, "warmup": 50}}


class Soak:
    def __init__(self, servers: list[Server], workers: list[Worker]) -> None:
        self.servers, self.workers = servers, workers
        self.acknowledged: dict[str, list[float]] = {}
        self.answers: Counter[int | str] = Counter()
        self.jobs: list[str] = []
        self.bulk_jobs: list[str] = []
        self.interventions: Counter[str] = Counter()
        self.memory: list[tuple[float, float]] = []
        for i in range(FEEDS * SERIES_A_FEED):
            model = SAMPLED if i == 0 else {"type": "auto"} if i % 5 == 0 else UCSC
            y, client = monthly(HISTORY, i), servers[0].client
            response = client.put(f"/v1/series/{i}", json={"y": y, "freq": "MS", "model": model})
            _ = finish(client, response) if i == 0 else response.raise_for_status()
            self.acknowledged[str(i)] = y
        self.start = time.monotonic()

    @property
    def share(self) -> float:
        return (time.monotonic() - self.start) / SECONDS

    def post(
        self, rng: random.Random, path: str, method: str = "POST", **request: Any
    ) -> httpx.Response:
        """As a careful client does: again, to either server, until there is an answer."""
        for _ in range(2000):
            try:
                response = rng.choice(self.servers).client.request(method, path, **request)
            except httpx.TransportError:
                self.answers["no answer"] += 1
            else:
                self.answers[response.status_code] += 1
                if response.status_code not in (429, 503):
                    return response if method == "GET" else response.raise_for_status()
            time.sleep(0.05)
        raise TimeoutError(path)

    def feed(self, number: int) -> None:
        rng = random.Random(number)
        while self.share < 1:
            name = str(number * SERIES_A_FEED + rng.randrange(SERIES_A_FEED))
            y, key = round(rng.gauss(110, 2), 3), f"{name}-{len(self.acknowledged[name])}"
            path, headers = f"/v1/series/{name}/observations", {"Idempotency-Key": key}
            self.post(rng, path, json={"y": y}, headers=headers)
            self.acknowledged[name].append(y)
            if rng.random() < 0.03:
                effect = {"type": "effect", "t": len(self.acknowledged[name]) + 2, "percent": 1}
                self.post(rng, f"/v1/series/{name}/interventions", json=effect, headers=headers)
                self.interventions[name] += 1
            time.sleep(0.02)

    def submit(self) -> None:
        rng = random.Random(100)
        while self.share < 1:
            model = rng.choice([{"type": "ar1_noise"}, {"type": "auto"}])
            body = {"y": monthly(120), "model": model}
            job = self.post(
                rng,
                "/v1/forecast",
                json=body,
                headers=ASYNC | {"Idempotency-Key": str(len(self.jobs))},
            )
            self.jobs.append(job.json()["id"])
            time.sleep(2)

    def store_in_bulk(self) -> None:
        """Replace a fleet by a job, and write to its first series while the job goes on."""
        rng, y = random.Random(300), monthly(HISTORY)
        while self.share < 1:
            round_ = len(self.bulk_jobs)
            ids = [f"bulk-{round_}", *(f"filler-{i}" for i in range(BULK_SERIES))]
            body = {"series": [{"id": name, "y": y} for name in ids], "freq": "MS"}
            headers = ASYNC | {"Idempotency-Key": ids[0]}
            job = self.post(rng, "/v1/series?replace=true", json=body, headers=headers).json()["id"]
            self.bulk_jobs.append(job)
            while not self.post(rng, f"/v1/jobs/{job}?wait=0.2", "GET").json()["finished_at"]:
                if self.post(rng, f"/v1/series/{ids[0]}", "GET").is_success:
                    values = self.acknowledged.setdefault(ids[0], list(y))
                    path, headers = (
                        f"/v1/series/{ids[0]}/observations",
                        {"Idempotency-Key": str(len(values))},
                    )
                    self.post(rng, path, json={"y": 115}, headers=headers)
                    values.append(115)

    def kill(self) -> int:
        rng = random.Random(200)
        for kills in count():
            time.sleep(rng.uniform(8, 20))
            if self.share > 1:
                return kills
            spared = int(self.share > 0.4)
            victims: list[Server | Worker] = [*self.servers[spared:], *self.workers[spared:]]
            victim = victims[kills % len(victims)] if kills < 4 else rng.choice(victims)
            victim.kill()
            victim.start()
        raise AssertionError

    def weigh(self) -> None:
        while self.share < 1:
            time.sleep(2)
            if self.share > 0.55:
                self.memory.append((megabytes(self.servers[0]), megabytes(self.workers[0])))


def megabytes(service: Server | Worker) -> float:
    parent, total = psutil.Process(service.process.pid), 0
    for process in [parent, *parent.children(recursive=True)]:
        with suppress(psutil.NoSuchProcess):
            total += process.memory_info().rss
    return total / 1e6


def judge(soak: Soak, kills: int) -> None:
    client = soak.servers[0].client

    def statuses() -> dict[str, str]:
        listed = client.get("/v1/jobs", params={"limit": 1000}).json()
        found = {job["id"]: job["status"] for job in listed["jobs"]}
        return found | {
            j: client.get(f"/v1/jobs/{j}").json()["status"] for j in {*soak.jobs} - {*found}
        }

    with suppress(AssertionError):
        wait_until(lambda: not {"queued", "running"} & set(statuses().values()), 120)
    ends, wrong = Counter(statuses().values()), 0
    for name, values in soak.acknowledged.items():
        page = client.get(f"/v1/series/{name}/observations", params={"limit": 100_000}).json()
        wrong += page["y"] != values
    total = sum(map(len, soak.acknowledged.values())) - HISTORY * len(soak.acknowledged)
    note = f"{total:,} observations, {kills} kills; answers {dict(soak.answers)}"
    show("series that differ from what was acknowledged", wrong, "", at_most=0, note=note)
    show("jobs that did not end", ends["queued"] + ends["running"], "", at_most=0, note=str(ends))
    made = {
        name: client.get(f"/v1/series/{name}/interventions").json() for name in soak.interventions
    }
    wrong = sum(len(made[name]["interventions"]) != n for name, n in soak.interventions.items())
    note = f"{soak.interventions.total()} interventions"
    show("series with interventions lost or doubled", wrong, "", at_most=0, note=note)
    jobs = client.get("/v1/jobs", params={"limit": 1000}).json()["jobs"]
    asked = {job["id"] for job in jobs if job["kind"] in ("forecast", "store")}
    again = sum(job["attempts"] > 1 for job in jobs if job["kind"] == "store")
    note = f"{len(soak.bulk_jobs)} bulk stores, of which {again} ran again"
    show(
        "jobs that were doubled",
        len(asked - {*soak.jobs, *soak.bulk_jobs}),
        "",
        at_most=0,
        note=note,
    )
    early, _, late = (np.median(part, axis=0) for part in np.array_split(soak.memory, 3))
    for what, before, after in zip(("server", "worker"), early, late, strict=True):
        note = f"{before:.0f} to {after:.0f} MB"
        show(f"{what}'s memory, last third / first", after / before, at_most=1.05, note=note)


def main() -> None:
    with ExitStack() as stack:
        folder = Path(stack.enter_context(tempfile.TemporaryDirectory()))
        settings = stack.enter_context(scratch_database(DATABASE))
        settings["broker_url"] = stack.enter_context(Redis(folder)).url
        settings["job_lease_seconds"] = 5
        servers = [stack.enter_context(Server(folder, **settings)) for _ in range(2)]
        logs = [folder / f"worker-{i}.log" for i in range(2)]
        settings |= {"worker_processes": 1, "data_dir": folder / "data"}
        workers = [stack.enter_context(Worker(log, **settings)) for log in logs]
        soak = Soak(servers, workers)
        with ThreadPoolExecutor(FEEDS + 4) as pool:
            tasks = [pool.submit(soak.feed, number) for number in range(FEEDS)]
            tasks += [pool.submit(task) for task in (soak.submit, soak.store_in_bulk, soak.weigh)]
            kills = pool.submit(soak.kill).result()
            for task in tasks:
                task.result()
        judge(soak, kills)
