"""Changes to a series other than new observations."""
