"""`priorcast remote`: commands on a running service."""

import typer

from priorcast.cli.commands.remote import planning, runs, series
from priorcast.cli.commands.remote.shared import ANY_OPTION


def register(app: typer.Typer) -> None:
    remote = typer.Typer(help="Use a running service.", no_args_is_help=True)
    for command in (
        series.store,
        series.observe,
        planning.plan,
        series.forecast,
        series.backtest,
        planning.orders,
        runs.accuracy,
        planning.override,
    ):
        remote.command(context_settings=ANY_OPTION)(command)
    remote.command()(planning.overrides)
    remote.command()(planning.delete_override)

    run = typer.Typer(help="Save forecasts, and read them back.", no_args_is_help=True)
    run.command(context_settings=ANY_OPTION)(runs.save)
    run.command("list")(runs.list_runs)
    run.command("show")(runs.show_run)
    run.command()(runs.changes)
    run.command()(runs.delete)
    remote.add_typer(run, name="run")
    app.add_typer(remote, name="remote")
