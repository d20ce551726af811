"""Where compiled kernels are kept: outside the package, whose folder may be read-only."""

import hashlib
import os
import re
import tempfile
from contextlib import AbstractContextManager
from functools import cache
from pathlib import Path

_PACKAGES = Path(__file__).parent.parent
_IMPORTS = re.compile(r"^from (priorcast\.core[\w.]*) import", re.MULTILINE)


class DiskCache:
    """Its libraries are imported when it is first used, which keeps `import priorcast` quick."""

    def folder_for(self, module: str) -> Path:
        """Name the folder after the source of the module and of all that it imports.

        numba notices a change to a kernel's own file, but not to the kernels that it calls.
        """
        return _root() / _digest(module)[:16]

    def lock_for(self, module: str) -> AbstractContextManager[object]:
        """Of processes that start together, one compiles and the others load."""
        from filelock import FileLock

        return FileLock(self.folder_for(module).with_suffix(".lock"))


@cache
def _digest(module: str) -> str:
    path = _PACKAGES.joinpath(*module.split(".")).with_suffix(".py")
    source = path.read_text(encoding="utf-8") if path.exists() else ""
    imported = "".join(_digest(name) for name in _IMPORTS.findall(source))
    return hashlib.sha256((source + imported).encode()).hexdigest()


@cache
def _root() -> Path:
    from platformdirs import user_cache_path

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
