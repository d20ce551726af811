"""New observations, from a request's rows to the record and the state."""
