"""What a series would have done without an event, from its past and from control series."""
