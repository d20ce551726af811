"""Autoregressions and ARIMA models."""
