"""The use cases, shared by routes, jobs and the command line."""
