"""Submitting and following jobs."""

ASYNC = {"Prefer": "respond-async"}


def submit(client, path, body):
    """The job's URL."""
    response = client.post(path, json=body, headers=ASYNC)
    assert response.status_code == 202, response.text[:2000]
    return response.headers["location"]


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
