"""The hook through which the package tells the compiler where to keep its kernels."""

from contextlib import AbstractContextManager
from pathlib import Path
from typing import Protocol


class KernelCache(Protocol):
    def folder_for(self, module: str) -> Path:
        """Return the folder for the module's compiled kernels."""

    def lock_for(self, module: str) -> AbstractContextManager[object]:
        """Return a lock to hold while the module's kernels are compiled or loaded."""


_cache: KernelCache


def use_cache(cache: KernelCache) -> None:
    """Choose the cache. This has to come before any module with kernels is imported."""
    global _cache
    _cache = cache


def kernel_cache() -> KernelCache:
    return _cache
