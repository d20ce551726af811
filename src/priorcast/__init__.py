"""Priorcast: forecasts from Bayesian dynamic linear models."""

__version__ = "0.1.0"
