"""The model types that are fitted by MCMC."""
