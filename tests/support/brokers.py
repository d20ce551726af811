"""A Redis Cluster, Redis with a sentinel, and RabbitMQ of a test's own, on loopback."""

import os
import shutil
import subprocess
import tempfile
from contextlib import ExitStack, contextmanager, suppress
from pathlib import Path
from types import SimpleNamespace

import amqp
import pytest
import redis

from tests.support.daemons import certify, program
from tests.support.servers import free_port, kill_group, wait_until
from tests.support.workers import Redis

_SLOTS = 16384
_RABBITMQ = "/usr/lib/rabbitmq/bin"  # Debian's script in /usr/sbin would use the system's folders


class RedisCluster:
    """Three primaries, each with a third of the slots."""

    def __init__(self, folder):
        self.nodes, self._buses, self._stack = [], [], ExitStack()
        for i in range(3):
            self._buses.append(free_port())
            options = ["--cluster-enabled", "yes", "--cluster-port", str(self._buses[i])]
            self.nodes.append(Redis(folder, *options, "--cluster-config-file", f"nodes-{i}.conf"))

    def owner(self, key):
        """The node that answers for this key."""
        for node in self.nodes:
            with suppress(redis.ResponseError):
                node.client.exists(key)
                return node
        return None

    def move(self, key, target):
        """Give the key's slot to another node, without its keys."""
        source, name = self.owner(key), _cluster(target, "MYID")
        slot = _cluster(source, "KEYSLOT", key)
        source.client.flushall()
        _cluster(target, "SETSLOT", slot, "IMPORTING", _cluster(source, "MYID"))
        for node in sorted(self.nodes, key=lambda node: node is not target):
            _cluster(node, "SETSLOT", slot, "NODE", name)

    def __enter__(self):
        with ExitStack() as stack:
            for i, node in enumerate(self.nodes):
                stack.enter_context(node)
                _cluster(node, "SET-CONFIG-EPOCH", i + 1)
                _cluster(node, "ADDSLOTSRANGE", i * _SLOTS // 3, (i + 1) * _SLOTS // 3 - 1)
                for other, bus in zip(self.nodes[:i], self._buses, strict=False):
                    _cluster(node, "MEET", "127.0.0.1", other.port, bus)
            wait_until(lambda: all(b"state:ok" in _cluster(node, "INFO") for node in self.nodes))
            self._stack = stack.pop_all()
        return self

    def __exit__(self, *exception):
        self._stack.close()


def _cluster(node, *arguments):
    return node.client.execute_command("CLUSTER", *arguments)


@contextmanager
def watched_redis(folder):
    """A primary named "queue", its replica and a sentinel. Both kinds have a password."""
    guarded = ("--requirepass", "data/secret", "--masterauth", "data/secret")
    primary = Redis(folder, *guarded, "--repl-diskless-sync-delay", "0")
    replica = Redis(folder, *guarded, "--replicaof", "127.0.0.1", str(primary.port))
    for each in (primary, replica):
        each.client = redis.Redis("127.0.0.1", each.port, password="data/secret")
    port = free_port()
    (folder / "sentinel.conf").write_text(
        f"bind 127.0.0.1\nport {port}\nrequirepass watch&secret\n"
        f"sentinel monitor queue 127.0.0.1 {primary.port} 1\n"
        "sentinel auth-pass queue data/secret\nsentinel down-after-milliseconds queue 500\n"
        "sentinel failover-timeout queue 5000\n"
    )
    with primary, replica:
        wait_until(lambda: replica.client.info()["master_link_status"] == "up")
        command = [program("redis-server"), "sentinel.conf", "--sentinel"]
        with (
            _running(command, folder),
            redis.Redis("127.0.0.1", port, password="watch&secret") as sentinel,
        ):

            def knows_the_replica():
                with suppress(redis.ConnectionError):
                    found = sentinel.sentinel_slaves("queue")
                    return any(each["master-link-status"] == "ok" for each in found)

            wait_until(knows_the_replica)
            yield SimpleNamespace(primary=primary, replica=replica, port=port)


@contextmanager
def rabbitmq():
    """One node. It waits only a second for an acknowledgement, and has a port for TLS too."""
    server = shutil.which("rabbitmq-server", path=f"{_RABBITMQ}{os.pathsep}{os.environ['PATH']}")
    if not server:
        pytest.skip("install rabbitmq-server to run this test")
    port, tls_port, names_port = free_port(), free_port(), free_port()
    with tempfile.TemporaryDirectory(prefix="priorcast-rabbitmq-") as name:
        folder = certify(Path(name))
        (folder / "plugins").write_text("[].")
        (folder / "rabbitmq.conf").write_text(
            f"listeners.tcp.1 = 127.0.0.1:{port}\nlisteners.ssl.1 = 127.0.0.1:{tls_port}\n"
            f"ssl_options.certfile = {folder}/server.pem\n"
            f"ssl_options.keyfile = {folder}/server.key\n"
            "default_user = priorcast\ndefault_pass = secret\ndefault_vhost = forecasts\n"
        )
        erlang = "+S 1 +sbwt none +sbwtdcpu none +sbwtdio none -start_epmd false"
        erlang += " -kernel inet_dist_use_interface {127,0,0,1}"
        erlang += " -rabbit consumer_timeout 1000 -rabbit channel_tick_interval 200"
        variables = {
            "HOME": name,
            "ERL_EPMD_PORT": str(names_port),
            "ERL_EPMD_ADDRESS": "127.0.0.1",
            "RABBITMQ_NODENAME": "test@localhost",
            "RABBITMQ_DIST_PORT": str(free_port()),
            "RABBITMQ_CONF_ENV_FILE": f"{folder}/none",
            "RABBITMQ_CONFIG_FILE": f"{folder}/rabbitmq.conf",
            "RABBITMQ_ENABLED_PLUGINS_FILE": f"{folder}/plugins",
            "RABBITMQ_MNESIA_BASE": f"{folder}/data",
            "RABBITMQ_LOG_BASE": name,
            "RABBITMQ_LOGS": "-",
            "RABBITMQ_SERVER_ADDITIONAL_ERL_ARGS": erlang,
        }
        with (
            _running([program("epmd")], folder, **variables),
            _running([server], folder, **variables) as process,
        ):

            def connect():
                login = {"userid": "priorcast", "password": "secret", "virtual_host": "forecasts"}
                return amqp.Connection(f"127.0.0.1:{port}", **login)

            def answers():
                assert process.poll() is None, (folder / "log").read_text()
                with suppress(OSError, amqp.AMQPError), connect():
                    return True

            wait_until(answers, 120)
            yield SimpleNamespace(port=port, tls_port=tls_port, folder=folder, connect=connect)


@contextmanager
def _running(command, folder, **variables):
    """A process in a group of its own, which is killed when the block ends."""
    with (folder / "log").open("a") as log:
        process = subprocess.Popen(
            command,
            cwd=folder,
            env=os.environ | variables,
            stdin=subprocess.DEVNULL,
            stdout=log,
            stderr=log,
            start_new_session=True,
        )
    try:
        yield process
    finally:
        kill_group(process)
