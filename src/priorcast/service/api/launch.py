"""Where each API process begins."""

from starlette.types import ASGIApp

from priorcast.collector import lasting_imports


def load_app() -> ASGIApp:
    """Import the app, and make it."""
    with lasting_imports():
        from priorcast.service.api.app import create_app

        return create_app()
