"""Priorcast: forecasts from Bayesian dynamic linear models."""

from priorcast import aliases
from priorcast.core.caching import use_cache
from priorcast.kernel_cache import DiskCache

__version__ = "0.1.0"

use_cache(DiskCache())
aliases.install()
