"""Learning a stored series' model, first and again, and the upkeep that sees to it."""
