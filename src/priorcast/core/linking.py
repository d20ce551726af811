"""Compiling a function only as far as kernels need in order to link it.

numba optimises each function with all that it calls, and makes machine code of it, before it links
that function into its caller and does the same again. Only the kernel at the top is ever run, so
leaving that work to it saves much of the first start. This leans on numba's internals: should a
release of numba move or rename them, it compiles in its usual way.
"""

from contextlib import suppress
from typing import Any

_NEEDED = (
    "_optimize_functions",
    "_optimize_final_module",
    "_finalize_final_module",
    "get_pointer_to_function",
    "_ensure_finalized",
)


class _WithoutEngine:
    """Stands in for numba's code generator, whose engine never receives the function."""

    def __init__(self, codegen: Any) -> None:
        self._codegen = codegen

    def set_env(self, name: str, env: object) -> None:
        """Do nothing, as there is no machine code to hold the function's environment."""

    def __getattr__(self, name: str) -> Any:
        return getattr(self._codegen, name)


def link_only_options() -> dict[str, Any]:
    """Return numba's options for a function that Python never calls: none, if it has changed."""
    try:
        from numba.core.codegen import JITCodeLibrary
        from numba.core.compiler import Compiler
    except ImportError:
        return {}
    if not all(hasattr(JITCodeLibrary, name) for name in _NEEDED):
        return {}

    class LinkedLibrary(JITCodeLibrary):  # type: ignore[misc]
        def _optimize_functions(self, module: Any) -> None:
            """Only shrink them, with the lightest of LLVM's pipelines."""
            module.data_layout = self._codegen._data_layout
            for function in module.functions:
                if not function.is_declaration:
                    passes, builder = self._codegen._function_pass_manager(opt=1)
                    passes.run(function, builder)

        def _optimize_final_module(self) -> None:
            """Leave it to the kernel."""

        def _finalize_final_module(self) -> None:
            self._finalized = True

        def get_pointer_to_function(self, name: str) -> int:
            self._ensure_finalized()
            return 0

    class LinkOnly(Compiler):  # type: ignore[misc]
        def compile_extra(self, function: Any) -> Any:
            with suppress(AttributeError, TypeError):
                codegen = _WithoutEngine(self.state.targetctx.codegen())
                self.state.library = LinkedLibrary(codegen, function.__qualname__)
            return super().compile_extra(function)

    return {"pipeline_class": LinkOnly}
