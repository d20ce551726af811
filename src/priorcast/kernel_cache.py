"""Where compiled kernels are kept: outside the package, whose folder may be read-only."""

import hashlib
import os
import re
import shutil
import tempfile
from contextlib import AbstractContextManager, nullcontext, suppress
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
        name = _digest(module)[:16]
        if _root() != _preferred():
            _copy_once(_preferred() / name, _root() / name)
        return _root() / name

    def lock_for(self, module: str) -> AbstractContextManager[object]:
        """Return a lock, so that of processes that start together only one compiles."""
        from filelock import FileLock

        if not _writable(_root()):
            return nullcontext()
        return FileLock(self.folder_for(module).with_suffix(".lock"))


@cache
def _digest(module: str) -> str:
    path = _PACKAGES.joinpath(*module.split(".")).with_suffix(".py")
    source = path.read_text(encoding="utf-8") if path.exists() else ""
    imported = "".join(_digest(name) for name in _IMPORTS.findall(source))
    return hashlib.sha256((source + imported).encode()).hexdigest()


@cache
def _preferred() -> Path:
    from platformdirs import user_cache_path

    chosen = os.environ.get("PRIORCAST_CACHE_DIR")
    return Path(chosen) if chosen else user_cache_path("priorcast")


@cache
def _root() -> Path:
    """Choose a folder that can be written, since another kind of processor compiles afresh."""
    if _writable(_preferred()):
        return _preferred()
    try:
        # numba unpickles what it finds, so a folder in the shared temporary space must be ours.
        user = os.getuid() if hasattr(os, "getuid") else 0
        folder = Path(tempfile.gettempdir()) / f"priorcast-kernels-{user}"
        if _writable(folder) and folder.lstat().st_uid == user:
            return folder
        return Path(tempfile.mkdtemp(prefix="priorcast-kernels-"))
    except OSError:  # nothing can be written, so the kernels have to be there already
        return _preferred()


def _copy_once(source: Path, target: Path) -> None:
    """Bring over the kernels of a read-only cache. The copy appears only when it is whole."""
    with suppress(OSError):  # there are none, or another process was quicker
        if not target.exists() and (files := list(source.iterdir())):
            with tempfile.TemporaryDirectory(dir=target.parent) as scratch:
                (copy := Path(scratch) / target.name).mkdir()
                for file in files:
                    shutil.copyfile(file, copy / file.name)
                copy.rename(target)


def _writable(folder: Path) -> bool:
    try:
        folder.mkdir(mode=0o700, parents=True, exist_ok=True)
        tempfile.TemporaryFile(dir=folder).close()
    except OSError:
        return False
    return True
