"""PostgreSQL, PgBouncer, nginx and Prometheus of a test's own, on loopback, which it may harm."""

import os
import shutil
import signal
import socket
import subprocess
import tempfile
from contextlib import suppress
from pathlib import Path

import httpx
import psycopg
import pytest

from tests.support.servers import free_port, wait_until

# PostgreSQL and PgBouncer refuse to run as root.
_USER = "nobody" if os.getuid() == 0 else None


def program(name):
    folders = [*sorted(Path("/usr/lib/postgresql").glob("*/bin"), reverse=True), "/usr/sbin"]
    path = os.pathsep.join([*map(str, folders), os.environ["PATH"]])
    return shutil.which(name, path=path) or pytest.skip(f"install {name} to run this test")


class Daemon:
    """A program with a port and a folder, which are gone when the block ends."""

    stop_signal = signal.SIGTERM

    def __init__(self):
        self.port, self.process = free_port(), None

    def command(self):
        """Prepare the folder, and give the command line."""
        raise NotImplementedError

    def run(self, name, *arguments):
        command = [program(name), *map(str, arguments)]
        done = subprocess.run(command, user=_USER, cwd=self.folder, capture_output=True, text=True)
        assert done.returncode == 0, done.stderr

    def answers(self):
        with socket.socket() as probe:
            return probe.connect_ex(("127.0.0.1", self.port)) == 0

    def stop(self):
        if self.process.poll() is None:
            self.process.send_signal(self.stop_signal)
            self.process.wait(60)

    def __enter__(self):
        self.folder = Path(tempfile.mkdtemp(prefix="priorcast-daemon-"))
        if _USER:
            shutil.chown(self.folder, _USER)
        log = self.folder / "log"
        with log.open("w") as output:
            self.process = subprocess.Popen(
                self.command(), user=_USER, cwd=self.folder, stdout=output, stderr=output
            )

        def ready():
            assert self.process.poll() is None, log.read_text()
            return self.answers()

        wait_until(ready)
        return self

    def __exit__(self, *exception):
        self.stop()
        shutil.rmtree(self.folder)


class Postgres(Daemon):
    """A new cluster, or a standby that follows `primary`."""

    stop_signal = signal.SIGINT

    def __init__(self, primary=None):
        super().__init__()
        self.primary, self.address = primary, f"127.0.0.1:{self.port}"

    def command(self):
        if self.primary:
            source = ("-d", self.primary.url())
            self.run("pg_basebackup", "-D", "data", "-R", "-N", "-c", "fast", *source)
        else:
            self.run(
                "initdb", "data", "-N", "-U", "postgres", "-A", "trust", "-E", "UTF8", "--no-locale"
            )
        options = ["-h", "127.0.0.1", "-p", str(self.port), "-k", "", "-F"]
        return [program("postgres"), "-D", "data", *options]

    def url(self, database="postgres", user="postgres"):
        return f"postgresql://{user}@{self.address}/{database}"

    def sql(self, *statements, database="postgres"):
        """Run the statements, and give the first value of the last."""
        with psycopg.connect(self.url(database), autocommit=True) as connection:
            last = [connection.execute(statement) for statement in statements][-1]
            return last.fetchone()[0] if last.description else None

    def answers(self):
        with suppress(psycopg.OperationalError):
            return self.sql("SELECT true")
        return False


class PgBouncer(Daemon):
    """In transaction mode, handing each transaction the next of its few sessions."""

    def __init__(self, server):
        super().__init__()
        self.server = server

    def command(self):
        (self.folder / "users").write_text('"postgres" ""\n')
        (self.folder / "pgbouncer.ini").write_text(
            f"[databases]\n* = host=127.0.0.1 port={self.server.port}\n[pgbouncer]\n"
            f"listen_addr = 127.0.0.1\nlisten_port = {self.port}\nunix_socket_dir =\n"
            "auth_type = trust\nauth_file = users\npool_mode = transaction\n"
            "default_pool_size = 3\nserver_round_robin = 1\n"
        )
        return [program("pgbouncer"), "pgbouncer.ini"]

    def url(self, database):
        return f"postgresql://postgres@127.0.0.1:{self.port}/{database}"


class Nginx(Daemon):
    """Serves these `location` blocks over TLS, with the certificate in the folder `tls`."""

    def __init__(self, locations, tls):
        super().__init__()
        self.locations, self.tls = locations, tls
        self.url = f"https://127.0.0.1:{self.port}"

    def command(self):
        for name in ("server.pem", "server.key"):
            shutil.copyfile(self.tls / name, self.folder / name)
        kinds = ("client_body", "proxy", "fastcgi", "uwsgi", "scgi")
        scratch = "".join(f"{kind}_temp_path {kind};" for kind in kinds)
        (self.folder / "nginx.conf").write_text(
            "daemon off; master_process off; pid pid; events {}"
            f"http {{ access_log off; {scratch}"
            f"server {{ listen 127.0.0.1:{self.port} ssl; ssl_certificate server.pem;"
            f"ssl_certificate_key server.key; {self.locations} }} }}"
        )
        return [program("nginx"), "-p", str(self.folder), "-c", "nginx.conf", "-e", "stderr"]


class Prometheus(Daemon):
    """Runs with these files, by name, of which one is prometheus.yml."""

    def __init__(self, files):
        super().__init__()
        self.files, self.url = files, f"http://127.0.0.1:{self.port}"

    def command(self):
        for name, text in self.files.items():
            (self.folder / name).write_text(text)
        options = [f"--web.listen-address=127.0.0.1:{self.port}", "--storage.tsdb.path=data"]
        options += ["--config.file=prometheus.yml", "--storage.remote.flush-deadline=1s"]
        return [program("prometheus"), *options]

    def answers(self):
        return super().answers() and httpx.get(f"{self.url}/-/ready", trust_env=False).is_success

    def query(self, expression, **at):
        """Return the labels and the value of each series in the answer."""
        query = {"query": expression, **at}
        answer = httpx.get(f"{self.url}/api/v1/query", params=query, trust_env=False)
        results = answer.raise_for_status().json()["data"]["result"]
        return [(each["metric"], float(each["value"][1])) for each in results]


def certify(folder):
    """Write server.pem and server.key: a certificate for 127.0.0.1 that is its own authority."""
    command = [program("openssl"), "req", "-x509", "-newkey", "ec", "-nodes", "-days", "2"]
    command += ["-pkeyopt", "ec_paramgen_curve:prime256v1", "-subj", "/CN=test"]
    command += ["-addext", "subjectAltName=IP:127.0.0.1", "-keyout", "server.key"]
    subprocess.run([*command, "-out", "server.pem"], cwd=folder, check=True, capture_output=True)
    return folder
