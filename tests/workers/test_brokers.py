"""Jobs through real workers on a Redis Cluster, on Redis behind a sentinel, and on RabbitMQ."""

import subprocess
import sys
from contextlib import contextmanager
from types import SimpleNamespace

import pytest
from kombu.exceptions import OperationalError
from pydantic import ValidationError

from priorcast.service.jobs.broker import celery_app, top_up
from priorcast.service.settings import Settings, settings
from tests.support.brokers import RedisCluster, rabbitmq, watched_redis
from tests.support.databases import scratch_database
from tests.support.jobs import ENDLESS, QUICK, result_of, running, submit
from tests.support.servers import Server, environment, free_port, wait_until
from tests.support.workers import Redis, Worker


@pytest.fixture(scope="module")
def cluster(tmp_path_factory):
    with RedisCluster(tmp_path_factory.mktemp("cluster")) as running:
        yield running


@pytest.fixture(scope="module")
def rabbit():
    with rabbitmq() as running:
        yield running


@pytest.fixture
def send(monkeypatch):
    """Fill the queue at a URL up to two messages, twice over."""

    def to(url, prefix="priorcast"):
        monkeypatch.setenv("PRIORCAST_BROKER_URL", url)
        monkeypatch.setenv("PRIORCAST_BROKER_PREFIX", prefix)
        forget()
        top_up(2)
        top_up(2)

    def forget():
        settings.cache_clear()
        celery_app.cache_clear()

    yield to
    forget()


@contextmanager
def service(folder, url):
    with scratch_database("postgresql") as database:
        shared = database | {"broker_url": url, "worker_niceness": 0}
        worker = Worker(folder / "worker.log", worker_processes=1, **shared)
        with worker, Server(folder, **shared) as api:
            expected = api.client.post("/v1/forecast", json=QUICK).json()

            def run_a_job():
                assert result_of(api.client, submit(api.client, "/v1/forecast", QUICK)) == expected

            yield SimpleNamespace(client=api.client, worker=worker, run_a_job=run_a_job)


def nobody(scheme):
    """The address of a broker that is down."""
    return f"{scheme}127.0.0.1:{free_port()}"


def test_jobs_run_on_a_redis_cluster_and_follow_their_slot_to_another_node(cluster, tmp_path):
    key = "{priorcast}:jobs"
    seed, target = (node for node in cluster.nodes if node is not cluster.owner(key))
    with service(tmp_path, f"{nobody('redis://')};{seed.url}") as jobs:
        jobs.run_a_job()
        cluster.move(key, target)
        assert cluster.owner(key) is target
        jobs.run_a_job()


@pytest.mark.parametrize(
    ("prefix", "key"),
    [
        ("shop", "{shop}:jobs"),
        ("{shop}", "{shop}:jobs"),
        ("eu:{shop}", "eu:{shop}:jobs"),
        ("}{}", "{%7D{%7D}:jobs"),
    ],
)
def test_any_prefix_works_at_any_node_and_one_with_braces_is_kept(cluster, send, prefix, key):
    for node in cluster.nodes:
        cluster.owner(key).client.delete(key)
        send(node.url, prefix)
        assert cluster.owner(key).client.llen(key) == 2


def test_a_plain_redis_keeps_the_plain_name_even_for_a_user_with_few_rights(send, tmp_path):
    with Redis(tmp_path, "--unixsocket", str(path := tmp_path / "s")) as redis:
        rights = ("on", ">secret", "~shop:*", "+@all", "-sinter")
        redis.client.execute_command("ACL", "SETUSER", "sender", *rights)
        for url in (
            redis.url,
            redis.url.replace("//", "//sender:secret@"),
            f"redis+socket://{path}",
        ):
            redis.client.flushall()
            send(url, "shop")
            assert redis.client.llen("shop:jobs") == 2


def test_jobs_run_behind_a_sentinel_before_and_after_a_failover(tmp_path):
    with watched_redis(tmp_path) as redis:
        scheme = "sentinel://:data%2Fsecret@"
        url = f"{nobody(scheme)}/0;{scheme}127.0.0.1:{redis.port}/0"
        with service(tmp_path, f"{url}?master_name=queue&sentinel_password=watch%26secret") as jobs:
            jobs.run_a_job()
            redis.primary.kill()
            jobs.run_a_job()
            assert redis.replica.client.info()["role"] == "master"


def test_jobs_run_on_rabbitmq_and_may_outlast_its_wait_for_an_acknowledgement(rabbit, tmp_path):
    scheme = "amqp://priorcast:secret@"
    url = f"{nobody(scheme)}/forecasts;{scheme}127.0.0.1:{rabbit.port}/forecasts"
    with service(tmp_path, url) as jobs:
        jobs.run_a_job()
        long = submit(jobs.client, "/v1/forecast", ENDLESS)
        running(jobs.client, long)
        wait_until(lambda: "PRECONDITION_FAILED" in jobs.worker.log.read_text())
        done = jobs.client.get(long).json()["progress"]
        wait_until(lambda: jobs.client.get(long).json()["progress"] > done)
        job = jobs.client.get(long).json()
        assert (job["status"], job["attempts"]) == ("running", 1)
        jobs.client.delete(long)
        jobs.run_a_job()


def test_rabbitmq_s_certificate_is_checked_unless_the_url_says_not_to(rabbit, send):
    url = f"amqps://priorcast:secret@127.0.0.1:{rabbit.tls_port}/forecasts"
    trusting = f"{url}?ssl_ca_certs={rabbit.folder / 'server.pem'}"
    with pytest.raises(OperationalError, match="certificate verify failed"):
        send(url)
    with pytest.raises(OperationalError, match="mismatch"):
        send(trusting.replace("127.0.0.1", "localhost"))
    send(f"amqps://localhost:{free_port()};{trusting}", "checked")
    send(f"{url}?ssl_cert_reqs=none", "unchecked")
    with rabbit.connect() as connection:
        for queue in ("checked:jobs", "unchecked:jobs"):
            assert connection.channel().queue_declare(queue, passive=True).message_count == 2


@pytest.mark.parametrize(
    ("url", "advice"),
    [
        ("sqs://:secret@", "write it as"),
        ("amqp://user:secret/x@host", "write it as"),
        ("amqp://:secret@one;amqps://two", "write it as"),
        ("sentinel://:secret@host", "master_name"),
        ("sentinel://host?master_name=a&ssl_ca_certs=secret", "are: master_name"),
        ("amqp://host?ssl_ca_certs=secret", "are: none"),
    ],
)
def test_a_url_that_cannot_work_is_refused_without_its_secrets(url, advice):
    with pytest.raises(ValidationError) as caught:
        Settings(broker_url=url)
    message = caught.value.errors()[0]["msg"]
    assert advice in message
    assert "secret" not in message


def test_the_folder_queue_does_without_kombu_s_which_needs_pywin32_on_windows(tmp_path):
    program = """
import sys
sys.modules["kombu.transport.filesystem"] = None
from priorcast.service.jobs.broker import QUEUE, celery_app, top_up
top_up(2)
top_up(2)
with celery_app().connection_for_read() as connection:
    for _ in range(3):
        message = connection.default_channel.basic_get(QUEUE, no_ack=True)
        print(message and message.headers["task"])
"""
    command, env = [sys.executable, "-c", program], environment(data_dir=tmp_path)
    done = subprocess.run(command, env=env, capture_output=True, text=True, timeout=60)
    assert done.stdout.split() == [*["priorcast.run_next_part"] * 2, "None"], done.stderr
