"""Schemathesis at length against a real server, with stateful links between the routes."""

import subprocess
import sys
import tempfile
import time
from collections import Counter
from json import loads
from pathlib import Path

from benchmarks.report import show
from tests.support.models import UCSC, monthly
from tests.support.servers import Server

CHECKS = (
    "not_a_server_error,status_code_conformance,content_type_conformance,"
    "response_schema_conformance"
)
_MONTHS = [f"{2015 + i // 12}-{i % 12 + 1:02}-01" for i in range(72)]
STORED = {
    "auto": {"y": monthly(), "ds": _MONTHS, "x": {"promo": ["none", "none", "tv"] * 24}},
    "given": {"y": monthly(), "model": UCSC},
    "counts": {"y": [0, 0, 3, 0, 1, 0] * 12, "ds": _MONTHS, "absent": "zero", "keep_steps": 50},
    "empty": {},
}


def main(examples: str = "100", seed: str = "1", *options: str) -> None:
    """Further options go to `schemathesis run`."""
    start = time.perf_counter()
    limits = {"max_inline_seconds": 1, "max_job_seconds": 1, "max_queued_jobs": 10**6}
    with tempfile.TemporaryDirectory() as folder:
        # A long poll is meant to outlast the time that a request is given here.
        Path(folder, "schemathesis.toml").write_text('[parameters]\n"query.wait" = 0.1\n')
        with Server(folder, **limits) as server:
            for name, series in STORED.items():  # which schemathesis finds in the listing
                server.client.put(f"/v1/series/{name}", json=series).raise_for_status()
            command = [
                sys.executable,
                "-m",
                "schemathesis.cli",
                "run",
                f"{server.url}/openapi.json",
            ]
            command += ["--checks", CHECKS, "--seed", seed, "--max-examples", examples]
            command += ["--suppress-health-check", "all", "--generation-database", "none"]
            command += ["--continue-on-failure", "--request-timeout", "30", *options]
            status = subprocess.run(command, cwd=folder).returncode
        lines = [loads(line) for line in server.log.read_text().splitlines() if line[:1] == "{"]
    for trace in {line["traceback"][-1500:] for line in lines if "traceback" in line}:
        print(trace)
    statuses = Counter(line["status"] for line in lines if line["event"] == "request")
    note = f"{dict(sorted(statuses.items()))} in {time.perf_counter() - start:.0f} s"
    show("answers with status 500", statuses[500], "", at_most=0, note=note)
    show("schemathesis' exit status", status, "", at_most=0)


if __name__ == "__main__":
    main(*sys.argv[1:])
