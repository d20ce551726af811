"""The automatic model: a bank of members drawn from a prior and weighted by their forecasts."""
