"""What a series is made of. Each term gives its columns, judges their evidence and makes states."""
