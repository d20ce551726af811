"""Runs: a fleet's forecasts, saved for good under a name, then compared and scored."""
