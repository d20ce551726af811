"""Everything between a request and the mathematics."""
