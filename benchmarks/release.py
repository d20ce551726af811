"""Release 0.1.0, which benchmarks run beside the current code as their yardstick."""

import io
import subprocess
import tarfile
import tempfile
from contextlib import suppress
from functools import cache
from pathlib import Path

from platformdirs import user_cache_path

COMMIT = "b82fc76"
_REPOSITORY = Path(__file__).parents[1]


@cache
def release_source() -> Path:
    """Return the release's `src`, for PYTHONPATH. It is taken from git once, and then kept."""
    folder = user_cache_path("priorcast-benchmarks", ensure_exists=True) / COMMIT
    if not folder.exists():
        command = ["git", "-C", str(_REPOSITORY), "archive", COMMIT, "src"]
        archive = subprocess.run(command, capture_output=True)
        if archive.returncode:
            raise SystemExit(
                f"This benchmark needs commit {COMMIT}, release 0.1.0, from a full clone. "
                f"git said: {archive.stderr.decode().strip()}"
            )
        with tempfile.TemporaryDirectory(dir=folder.parent) as scratch:
            with tarfile.open(fileobj=io.BytesIO(archive.stdout)) as files:
                files.extractall(Path(scratch) / COMMIT, filter="data")
            with suppress(OSError):  # another process was quicker
                (Path(scratch) / COMMIT).rename(folder)
    return folder / "src"
