"""The subcommands of `priorcast`. Each module has `register(app)`, and imports little until run."""
