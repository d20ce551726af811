"""Schemathesis at length against a real server, with stateful links between the routes.

Made-up ids mostly name no series, so each of a few stored series then has a run of its own.
"""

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


def fuzz(server: Server, parameters: str, *options: str) -> int:
    """Run schemathesis with these parameters fixed, and return its exit status."""
    # A long poll is meant to outlast the time that a request is given here.
    fixed = f'[parameters]\n"query.wait" = 0.1\n{parameters}\n'
    Path(server.folder, "schemathesis.toml").write_text(fixed)
    command = [sys.executable, "-m", "schemathesis.cli", "run", f"{server.url}/openapi.json"]
    command += ["--checks", CHECKS, "--suppress-health-check", "all", "--continue-on-failure"]
    command += ["--generation-database", "none", "--request-timeout", "60", *options]
    return subprocess.run(command, cwd=server.folder).returncode


def main(examples: str = "60", seed: str = "1", phases: str = "fuzzing,stateful") -> None:
    """Add the phase `coverage` for a longer run, or give `none` for the stored series alone."""
    start, effort = time.perf_counter(), ("--seed", seed, "--max-examples", examples)
    limits = {"max_inline_seconds": 1, "max_job_seconds": 1, "max_queued_jobs": 10**6}
    with tempfile.TemporaryDirectory() as folder:
        with Server(folder, **limits) as server:
            failed = 0
            for name, series in STORED.items():
                server.client.put(f"/v1/series/{name}", json=series).raise_for_status()
                own = ("--include-path-regex", r"^/v1/series/\{id\}/", "--mode", "positive")
                fixed = f'"path.id" = "{name}"\n"header.If-Match" = "*"'
                failed += bool(fuzz(server, fixed, *effort, *own, "--phases", "fuzzing"))
            if phases != "none":
                failed += bool(fuzz(server, "", *effort, "--phases", phases))
        lines = [loads(line) for line in server.log.read_text().splitlines() if line[:1] == "{"]
    for trace in {line["traceback"][-1500:] for line in lines if "traceback" in line}:
        print(trace)
    statuses = Counter(line["status"] for line in lines if line["event"] == "request")
    note = f"{dict(sorted(statuses.items()))} in {time.perf_counter() - start:.0f} s"
    show("answers with status 500", statuses[500], "", at_most=0, note=note)
    show("runs of schemathesis that failed", failed, "", at_most=0)


if __name__ == "__main__":
    main(*sys.argv[1:])
