"""The automatic model: its spec, the columns that it derives, and its report."""
