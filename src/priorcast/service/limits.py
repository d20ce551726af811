"""Checking a request against the limits in the settings, before the work that they bound."""

from priorcast.service.errors import InvalidInput, Loc
from priorcast.service.settings import settings


def check_states(count: int, loc: Loc = ("model",)) -> int:
    check_limit("max_states", count, "The size of the model's state", loc)
    return count


def check_limit(name: str, value: float, what: str, loc: Loc = (), remedy: str = "") -> None:
    """Refuse a `value` over the setting `name`. `what` says what was counted."""
    limit = getattr(settings(), name)
    if value > limit:
        raise InvalidInput(
            "limit_exceeded",
            f"{what} is {value:,.0f}, over the limit of {limit:,} (PRIORCAST_{name.upper()}). "
            + (remedy or "Ask for less, or raise the limit."),
            loc,
        )
