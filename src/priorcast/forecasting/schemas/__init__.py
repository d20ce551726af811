"""The shapes of requests, model specs and responses."""
