"""Where a request's work runs: on the event loop, on a thread, in a child or as a job."""
