"""Priorcast: forecasts from Bayesian dynamic linear models.

    import priorcast

    priorcast.forecast(frame, h=12)     # a frame with unique_id, ds and y
    priorcast.backtest(frame, h=12, n_windows=5)
    priorcast.fit(frame).update(new_rows).forecast(h=12)
    priorcast.Client("http://127.0.0.1:8000").forecast(frame, h=12)

The names in `__all__` are the public API. Each is imported when it is first used.
"""

from importlib import import_module
from typing import TYPE_CHECKING, Any

from priorcast import aliases
from priorcast.core.caching import use_cache
from priorcast.kernel_cache import DiskCache

if TYPE_CHECKING:
    from priorcast import specs
    from priorcast.client import Client
    from priorcast.errors import InvalidInput, PriorcastError
    from priorcast.library.fitted import FittedModel, fit
    from priorcast.library.impact import impact
    from priorcast.library.notices import PriorcastWarning
    from priorcast.library.orders import orders
    from priorcast.library.results import Result
    from priorcast.library.verbs import backtest, forecast

__version__ = "0.3.0"
__all__ = [
    "Client",
    "FittedModel",
    "InvalidInput",
    "PriorcastError",
    "PriorcastWarning",
    "Result",
    "backtest",
    "fit",
    "forecast",
    "impact",
    "orders",
    "specs",
]

_HOMES = {
    "Client": "client",
    "FittedModel": "library.fitted",
    "InvalidInput": "errors",
    "PriorcastError": "errors",
    "PriorcastWarning": "library.notices",
    "Result": "library.results",
    "backtest": "library.verbs",
    "fit": "library.fitted",
    "forecast": "library.verbs",
    "impact": "library.impact",
    "orders": "library.orders",
}


def __getattr__(name: str) -> Any:
    if name == "specs":
        return import_module("priorcast.specs")
    if name not in _HOMES:
        raise AttributeError(f"module 'priorcast' has no attribute {name!r}")
    return getattr(import_module(f"priorcast.{_HOMES[name]}"), name)


def __dir__() -> list[str]:
    return [*__all__, "__version__"]


use_cache(DiskCache())
aliases.install()
