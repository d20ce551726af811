"""Model types. Each is a spec that learns, from a series, the bank that stands for it."""
