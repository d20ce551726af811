"""The components of a `dlm`. Each is one file, and one entry in the registry."""
