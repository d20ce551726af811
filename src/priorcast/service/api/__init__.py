"""HTTP: thin routes, and the one place where errors become statuses."""
