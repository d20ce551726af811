"""Compilation: the decorators that make kernels, and the means to have them ready at start."""

import gc
from collections.abc import Callable
from typing import Any, Self, TypeVar, cast

import numba
from numba.core.caching import UserProvidedCacheLocator
from numba.extending import register_jitable

from priorcast.core.caching import kernel_cache
from priorcast.core.linking import link_only_options

Function = TypeVar("Function", bound=Callable[..., Any])

# Not `fastmath=True`: its no-NaN flag would remove the tests for missing values.
_OPTIONS = {"nogil": True, "error_model": "numpy", "fastmath": {"contract"}}
_OUTLINED = _OPTIONS | link_only_options()
_OUTLINED |= {"_nrt": False, "no_cpython_wrapper": True, "no_cfunc_wrapper": True}
INNER = _OUTLINED | {"forceinline": True}
_exercises: list[Callable[[], object]] = []
_kernels: list[Any] = []


class Locator(UserProvidedCacheLocator):  # type: ignore[misc]
    """Tells numba to keep a kernel in its module's folder, wherever the package is installed."""

    def __init__(self, function: Callable[..., object], path: str) -> None:
        super().__init__(function, path)
        self.folder = kernel_cache().folder_for(function.__module__)

    @classmethod
    def from_function(cls, function: Callable[..., object], path: str) -> Self:
        return cls(function, path)

    def get_cache_path(self) -> str:
        return str(self.folder)


def kernel(function: Function) -> Function:
    """Compile a function that Python calls. It releases the GIL and is cached on disk.

    Pass it writable, C-ordered arrays: any other kind is a new signature, and a new compile.
    """
    usual = numba.config.CACHE_LOCATOR_CLASSES
    numba.config.CACHE_LOCATOR_CLASSES = f"{Locator.__module__}.{Locator.__name__}"
    try:
        compiled = numba.njit(cache=True, no_cfunc_wrapper=True, **_OPTIONS)(function)
    finally:
        numba.config.CACHE_LOCATOR_CLASSES = usual
    _kernels.append(compiled)
    return cast(Function, compiled)


def inner(function: Function) -> Function:
    """Compile a function that only kernels call, and that neither allocates nor returns arrays.

    It is inlined and counts no references, which would cost more than a small model's step.
    """
    return cast(Function, numba.njit(**INNER)(function))


def outlined(function: Function) -> Function:
    """Compile as `inner` does, but apart: for long code that most runs never reach."""
    return cast(Function, numba.njit(**_OUTLINED)(function))


def either(function: Function) -> Function:
    """Leave a function as Python, and let kernels call it too."""
    return cast(Function, register_jitable(function))


def warm_up(exercise: Callable[[], object]) -> Callable[[], object]:
    """Register a small call that reaches a module's kernels with each signature in use."""
    _exercises.append(exercise)
    return exercise


def compile_kernels() -> None:
    """Compile, or load from the cache, the kernels of every module imported so far."""
    thresholds = gc.get_threshold()
    gc.set_threshold(200_000)  # the compiler makes millions of objects, and keeps most of them
    try:
        for exercise in _exercises:
            with kernel_cache().lock_for(exercise.__module__):
                exercise()
    finally:
        gc.set_threshold(*thresholds)


def signature_counts() -> dict[str, int]:
    """Return how many versions of each kernel exist; none should be added after
    `compile_kernels`."""
    return {f"{k.__module__}.{k.__name__}": len(k.signatures) for k in _kernels}
