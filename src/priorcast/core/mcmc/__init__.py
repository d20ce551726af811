"""Posterior draws of the parameters and states of a DLM."""
