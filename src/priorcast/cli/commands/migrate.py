"""`priorcast migrate`."""

import typer

from priorcast.cli.configuration import DataDir, configure
from priorcast.errors import Unavailable


def migrate(data_dir: DataDir = None) -> None:
    """Bring the database up to date. `serve` does so too, as it starts."""
    from priorcast.service.storage.database import main_database
    from priorcast.service.storage.schema import known_revisions

    configure(data_dir)
    main = main_database()
    changed = main.migrate()
    for name in main.namespaces():
        changed |= main.namespace(name).migrate()
    print(f"The database is {'now' if changed else 'already'} at schema {known_revisions()[-1]}.")


def migrate_before_serving() -> None:
    """A database server that is merely down is no reason not to start: it may be starting too."""
    from priorcast.service.storage.database import main_database

    try:
        main_database().migrate()
    except Unavailable as error:
        if error.code != "database_unavailable" or main_database().file:
            raise
    main_database().close()


def register(app: typer.Typer) -> None:
    app.command()(migrate)
