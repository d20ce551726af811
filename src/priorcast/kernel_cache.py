"""Where compiled kernels are kept: outside the package, whose folder may be read-only."""

import hashlib
import os
import re
import tempfile
from functools import cache
from pathlib import Path

from platformdirs import user_cache_path

_PACKAGES = Path(__file__).parent.parent
_IMPORTS = re.compile(r"^from (priorcast\.core[\w.]*) import", re.MULTILINE)


def folder_for(module: str) -> Path:
    """The cache folder of a module's kernels.

    numba notices a change to a kernel's own file, but not to the files of the kernels that it
    calls. So the folder is named after the source of the module and of all that it imports.
    """
    return _root() / _digest(module)[:16]


@cache
def _digest(module: str) -> str:
    path = _PACKAGES.joinpath(*module.split(".")).with_suffix(".py")
    source = path.read_text(encoding="utf-8") if path.exists() else ""
    imported = "".join(_digest(name) for name in _IMPORTS.findall(source))
    return hashlib.sha256((source + imported).encode()).hexdigest()


@cache
def _root() -> Path:
    chosen = os.environ.get("PRIORCAST_CACHE_DIR")
    folder = Path(chosen) if chosen else user_cache_path("priorcast")
    if _writable(folder):
        return folder
    # numba unpickles what it finds, so a folder in the shared temporary space must be ours alone.
    folder = Path(tempfile.gettempdir()) / f"priorcast-kernels-{os.getuid()}"
    if _writable(folder) and folder.lstat().st_uid == os.getuid():
        return folder
    return Path(tempfile.mkdtemp(prefix="priorcast-kernels-"))


def _writable(folder: Path) -> bool:
    try:
        folder.mkdir(mode=0o700, parents=True, exist_ok=True)
        tempfile.TemporaryFile(dir=folder).close()
    except OSError:
        return False
    return True
