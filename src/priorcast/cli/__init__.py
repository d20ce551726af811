"""The `priorcast` command."""
