"""The library's verbs against a running service, and those of its stored series."""

from priorcast.client.verbs import Client

__all__ = ["Client"]
