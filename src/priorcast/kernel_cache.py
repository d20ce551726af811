"""Where compiled kernels are kept: outside the package, whose folder may be read-only."""

import hashlib
import os
import re
import tempfile
from collections.abc import Callable
from functools import cache
from pathlib import Path
from typing import Self

from filelock import BaseFileLock, FileLock
from numba.core.caching import UserProvidedCacheLocator
from platformdirs import user_cache_path

_PACKAGES = Path(__file__).parent.parent
_IMPORTS = re.compile(r"^from (priorcast\.core[\w.]*) import", re.MULTILINE)


class Locator(UserProvidedCacheLocator):  # type: ignore[misc]
    """Tells numba to keep a kernel in its module's folder, wherever the package is installed."""

    def __init__(self, function: Callable[..., object], path: str) -> None:
        super().__init__(function, path)
        self.folder = _folder_for(function.__module__)

    @classmethod
    def from_function(cls, function: Callable[..., object], path: str) -> Self:
        return cls(function, path)

    def get_cache_path(self) -> str:
        return str(self.folder)


def sole_compiler(module: str) -> BaseFileLock:
    """A lock, so that of processes that start together, one compiles and the others load."""
    return FileLock(_folder_for(module).with_suffix(".lock"))


def _folder_for(module: str) -> Path:
    """numba notices a change to a kernel's own file, but not to those of the kernels that it
    calls. So the folder is named after the source of the module and of all that it imports."""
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
