"""Real workers and brokers, which a test starts and may then harm."""

import subprocess
import sys
from contextlib import suppress

import psutil
import redis

from tests.support.servers import SOURCE, free_port, kill_group, spawn, wait_until


def alive(processes):
    living = []
    for process in processes:
        with suppress(psutil.NoSuchProcess):
            if process.is_running() and process.status() != psutil.STATUS_ZOMBIE:
                living.append(process)
    return living


def embedded_workers(server):
    found = []
    for child in alive(psutil.Process(server.process.pid).children(recursive=True)):
        with suppress(psutil.NoSuchProcess):
            found += [child] if "priorcast.workers" in child.cmdline() else []
    return found


class Worker:
    """`priorcast worker`, or another command of Python's, in a process group of its own."""

    def __init__(self, log, *, command=("-m", "priorcast", "worker"), **settings):
        self.log, self.command, self.settings = log, command, settings
        self.process = None

    def start(self):
        self.log.write_text("")
        command = [sys.executable, *self.command]
        self.process = spawn(command, self.log, self.settings, cwd=SOURCE.parent)
        return self

    def wait_until_ready(self):
        def ready():
            assert self.process.poll() is None, self.log.read_text()
            return "is ready" in self.log.read_text()

        wait_until(ready, 400)

    def pool(self):
        return alive(psutil.Process(self.process.pid).children())

    def kill(self):
        kill_group(self.process)

    def __enter__(self):
        return self.start()

    def __exit__(self, *exception):
        self.kill()


class Redis:
    """It saves nothing, so it is empty whenever it starts."""

    def __init__(self, folder, *options):
        self.folder, self.options, self.port = folder, options, free_port()
        self.url = f"redis://127.0.0.1:{self.port}/0"
        self.client = redis.Redis.from_url(self.url)
        self.process = None

    def start(self):
        options = ["--bind", "127.0.0.1", "--port", str(self.port), "--save", "", *self.options]
        self.process = subprocess.Popen(
            ["redis-server", *options], cwd=self.folder, stdout=subprocess.DEVNULL
        )
        wait_until(self._answers)
        return self

    def kill(self):
        self.process.kill()
        self.process.wait()

    def _answers(self):
        with suppress(redis.ConnectionError):
            return self.client.ping()
        return False

    def __enter__(self):
        return self.start()

    def __exit__(self, *exception):
        self.kill()
        self.client.close()
