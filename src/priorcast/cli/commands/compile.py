"""`priorcast compile`."""

import typer

from priorcast.collector import lasting_imports


def compile_() -> None:
    """Compile the kernels into the cache, so that the next start is quick."""
    with lasting_imports():
        from priorcast.core.jit import compile_kernels
        from priorcast.service.api.app import create_app

    create_app()  # imports every module that has kernels
    compile_kernels()


def register(app: typer.Typer) -> None:
    app.command("compile")(compile_)
