"""Submitting and following jobs."""

from tests.support.models import monthly
from tests.support.servers import wait_until

ASYNC = {"Prefer": "respond-async"}


def sampling(points, draws):
    """The body of a forecast that takes a time in proportion to both."""
    sampler = {"chains": 4, "draws": draws}
    return {"y": monthly(points), "model": {"type": "ar1_noise", "sampler": sampler}}


QUICK = {"y": monthly(), "h": 3}
SLOW = sampling(500, 1500)  # long enough to be interrupted, and short enough to wait for
ENDLESS = sampling(20_000, 40_000)


def submit(client, path, body):
    """The job's URL."""
    response = client.post(path, json=body, headers=ASYNC)
    assert response.status_code == 202, response.text[:2000]
    return response.headers["location"]


def running(client, url, attempt=1):
    """Wait until that attempt at the job has begun."""

    def begun():
        job = client.get(url).json()
        assert not job["finished_at"], job
        return job["status"] == "running" and job["attempts"] == attempt

    wait_until(begun, 170)


def ended(client, url):
    job = client.get(url, params={"wait": 170}).json()
    assert job["finished_at"], job
    return job


def result_of(client, url):
    job = ended(client, url)
    assert job["status"] == "succeeded", job
    return client.get(f"{url}/result").json()


def finish(client, response):
    """The result of the job that a request was answered with."""
    assert response.status_code == 202, response.text[:2000]
    return result_of(client, response.headers["location"])
