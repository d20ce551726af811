"""Telling other systems of alerts and ended jobs, by the Standard Webhooks specification."""
