"""`priorcast keys`."""

import sys
import time
from datetime import UTC, datetime
from enum import StrEnum
from typing import Annotated

import typer

from priorcast.cli.configuration import DataDir, configure
from priorcast.errors import InvalidInput, NotFound


class Scope(StrEnum):
    read = "read"
    write = "write"


def create(
    name: Annotated[str, typer.Option(help="What the key is for.")] = "",
    scope: Annotated[Scope, typer.Option(help="A read key can change nothing.")] = Scope.write,
    namespace: Annotated[
        str, typer.Option(help="The key sees only this one's data. A new name makes a namespace.")
    ] = "default",
    data_dir: DataDir = None,
) -> None:
    """Make a key and print it, this once. From then on, every request needs a key."""
    from priorcast.service.storage import keys
    from priorcast.service.storage.database import main_database

    configure(data_dir)
    if not name.isprintable():
        raise InvalidInput("invalid_name", "--name must be one line of printable text.")
    main_database().make_namespace(namespace)
    with main_database().write() as connection:
        key, token = keys.create(connection, name, scope.value, namespace)
    _let_servers_notice()
    print(token)
    print(f"Made {scope} key {key.id}. Send it as 'Authorization: Bearer KEY'.", file=sys.stderr)


def list_(data_dir: DataDir = None) -> None:
    """List the keys, without their secrets."""
    from priorcast.service.storage import keys
    from priorcast.service.storage.database import main_database

    configure(data_dir)
    with main_database().read() as connection:
        stored = keys.every(connection)
    spaces = {key.namespace for key in stored}
    width = max(map(len, (*spaces, "namespace"))) + 2 if spaces - {"default"} else 0
    space = f"{'namespace':<{width}.{width}}"
    print(f"{'id':<14}{'scope':<7}{'status':<9}{'created (UTC)':<18}{space}name")
    for key in stored:
        status = "active" if key.revoked_at is None else "revoked"
        created = datetime.fromtimestamp(key.created_at, UTC).strftime("%Y-%m-%d %H:%M")
        space = f"{key.namespace:<{width}.{width}}"
        print(f"{key.id:<14}{key.scope:<7}{status:<9}{created:<18}{space}{key.name}")


def revoke(
    key_id: Annotated[str, typer.Argument(metavar="ID", help="As `keys list` shows it.")],
    data_dir: DataDir = None,
) -> None:
    """End a key's access."""
    from priorcast.service.storage import keys
    from priorcast.service.storage.database import main_database

    configure(data_dir)
    key_id = key_id.removeprefix("pc_").partition("_")[0]  # the key itself will do
    with main_database().write() as connection:
        if not keys.revoke(connection, key_id):
            raise NotFound("key_not_found", "no key has that id. See `priorcast keys list`.")
    _let_servers_notice()
    print(f"Revoked {key_id}.")


def _let_servers_notice() -> None:
    """So that the change is in force when the command ends."""
    from priorcast.service.keyring import REFRESH_SECONDS

    time.sleep(2 * REFRESH_SECONDS)


def register(app: typer.Typer) -> None:
    group = typer.Typer(help="Create, list and revoke API keys.", no_args_is_help=True)
    group.command()(create)
    group.command("list")(list_)
    group.command()(revoke)
    app.add_typer(group, name="keys")
