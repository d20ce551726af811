"""An earlier release, which benchmarks run beside the current code as their yardstick."""

import io
import subprocess
import sys
import tarfile
import tempfile
from contextlib import suppress
from functools import cache
from pathlib import Path

from platformdirs import user_cache_path

from tests.support.servers import Server

COMMIT = "b82fc76"  # release 0.1.0
_REPOSITORY = Path(__file__).parents[1]


class Release(Server):
    """A server that runs the code of a release's commit."""

    def __init__(self, *args: object, commit: str = COMMIT, **settings: object) -> None:
        super().__init__(*args, **settings)
        source = f"PYTHONPATH={release_source(commit)}"
        self.command = ("env", source, sys.executable, "-m", "priorcast")


@cache
def release_source(commit: str = COMMIT) -> Path:
    """Return the release's `src`, for PYTHONPATH. It is taken from git once, and then kept."""
    folder = user_cache_path("priorcast-benchmarks", ensure_exists=True) / commit
    if not folder.exists():
        command = ["git", "-C", str(_REPOSITORY), "archive", commit, "src"]
        archive = subprocess.run(command, capture_output=True)
        if archive.returncode:
            raise SystemExit(
                f"This benchmark needs commit {commit}, from a full clone. "
                f"git said: {archive.stderr.decode().strip()}"
            )
        with tempfile.TemporaryDirectory(dir=folder.parent) as scratch:
            with tarfile.open(fileobj=io.BytesIO(archive.stdout)) as files:
                files.extractall(Path(scratch) / commit, filter="data")
            with suppress(OSError):  # another process was quicker
                (Path(scratch) / commit).rename(folder)
    return folder / "src"
