"""The model that a caller builds from components."""
