"""`priorcast compile`."""

import typer


def compile_() -> None:
    """Compile the kernels into the cache, so that the next start is quick."""
    from priorcast.core.jit import compile_kernels
    from priorcast.service.api.app import create_app

    create_app()  # imports every module that has kernels
    compile_kernels()


def register(app: typer.Typer) -> None:
    app.command("compile")(compile_)
