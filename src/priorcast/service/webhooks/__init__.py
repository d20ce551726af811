"""Telling other systems of alerts, incidents and ended jobs, as Standard Webhooks."""
