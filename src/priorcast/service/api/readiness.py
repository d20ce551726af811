"""Whether the service is ready."""

import gc
import logging
import threading
from collections.abc import Callable

from priorcast.core.jit import compile_kernels, signature_counts
from priorcast.errors import Unavailable

_log = logging.getLogger(__name__)
# Between collections. At Python's 700, a bulk request's objects are walked several times over.
_YOUNG_OBJECTS = 20_000


class Readiness:
    """Kept as `app.state.readiness`. Each of `checks` raises Unavailable while its part is down."""

    def __init__(self) -> None:
        self.compiled = threading.Event()
        self.checks: list[Callable[[], object]] = [self.check_compiled]
        self._signatures: dict[str, int] = {}

    def start_compiling(self) -> None:
        threading.Thread(target=self._compile, name="compile", daemon=True).start()

    def check_compiled(self) -> None:
        if not self.compiled.is_set():
            detail = "The service is compiling its kernels. Try again once /readyz answers 200."
            raise Unavailable("starting", detail)

    def report_late_compiles(self) -> None:
        """A kernel that gained a signature made a request wait, for want of an exercise."""
        for name, count in signature_counts().items() if self.compiled.is_set() else ():
            if count > self._signatures.get(name, 0):
                _log.error("A kernel was compiled after the start: %s", name)

    def _compile(self) -> None:
        try:
            compile_kernels()
        except Exception:
            _log.exception("The kernels could not be compiled")
        else:
            self._signatures = signature_counts()
            gc.freeze()  # a full collection would walk numba's objects, and stall requests
            gc.set_threshold(_YOUNG_OBJECTS)
            self.compiled.set()
