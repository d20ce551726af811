"""The processes that share a batch with their caller. `parallel.py` hands them the work."""
