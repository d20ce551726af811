"""What recurs in the calendar, as columns that a model can regress on."""
