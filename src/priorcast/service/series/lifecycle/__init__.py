"""Storing whole series, and exporting them."""
