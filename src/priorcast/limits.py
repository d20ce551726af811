"""Limits on the size of a request, which are checked before the work that they bound.

Whatever starts a process passes its limits in with `adopt`. Until then the defaults hold.
"""

import os
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from contextvars import ContextVar

from pydantic import BaseModel, ConfigDict, Field, ValidationError

from priorcast.errors import InvalidInput, Loc


class Limits(BaseModel):
    model_config = ConfigDict(frozen=True)

    max_body_bytes: int = Field(200_000_000, gt=0, description="Size of a body, once unpacked.")
    max_nesting: int = Field(32, gt=0, description="Depth of a JSON body.")
    max_points: int = Field(5_000_000, gt=0, description="Steps in a series, gaps included.")
    max_states: int = Field(400, gt=0, description="Size of a model's state.")
    max_horizon: int = Field(20_000, gt=0, description="Steps in a forecast.")
    max_paths: int = Field(20_000, gt=0, description="Paths in a forecast.")
    max_values: int = Field(20_000_000, gt=0, description="Numbers in one part of a result.")
    max_fit_cells: int = Field(
        200_000_000, gt=0, description="Steps times the squared state size, where states are kept."
    )
    max_batch: int = Field(100_000, gt=0, description="Series or observations in one request.")
    max_batch_cores: int = Field(4, gt=0, description="Cores that one batch may use.")
    max_draws: int = Field(200_000, gt=0, description="Sweeps of a sampler, over all chains.")
    max_inline_seconds: float = Field(
        60, gt=0, description="Estimated work in a request that is not a job."
    )


_in_force = Limits()
_BYTES_EACH = {"max_values": 40, "max_fit_cells": 16}  # roughly, with the copies that are made
# Told how many bytes the work is about to hold. It may wait for them, or raise to end the work.
reserver: ContextVar[Callable[[int], None] | None] = ContextVar("reserver", default=None)


def limits() -> Limits:
    """Return the limits of this process."""
    return _in_force


def adopt(chosen: Limits) -> None:
    """Make these the limits of this process."""
    global _in_force
    _in_force = chosen


def adopt_from_environment() -> None:
    """Take the limits from PRIORCAST_MAX_..., for a process that has no other settings."""
    given = {name: os.environ.get(f"PRIORCAST_{name.upper()}") for name in Limits.model_fields}
    try:
        adopt(Limits.model_validate({name: text for name, text in given.items() if text}))
    except ValidationError as error:
        raise invalid_setting(error) from None


def invalid_setting(error: ValidationError) -> InvalidInput:
    fault = error.errors()[0]
    detail = f"PRIORCAST_{str(fault['loc'][0]).upper()}: {fault['msg']}"
    return InvalidInput("invalid_setting", detail)


def check_states(count: int, loc: Loc = ("model",)) -> int:
    check_limit("max_states", count, "The size of the model's state", loc)
    return count


def check_limit(name: str, value: float, what: str, loc: Loc = (), remedy: str = "") -> None:
    """Refuse a `value` over the limit `name`. `what` says what was counted.

    A count of numbers that is within its limit also reserves the memory for them.
    """
    limit = getattr(_in_force, name)
    if value > limit:
        raise InvalidInput(
            "limit_exceeded",
            f"{what} is {value:,.0f}, over the limit of {limit:,} (PRIORCAST_{name.upper()}). "
            + (remedy or "Ask for less, or raise the limit."),
            loc,
        )
    if name in _BYTES_EACH:
        reserve(int(value * _BYTES_EACH[name]))


def reserve(size: int) -> None:
    """Declare that the work is about to hold this many bytes in all."""
    if (tell := reserver.get()) is not None:
        tell(size)


@contextmanager
def reserve_with(tell: Callable[[int], None] | None) -> Iterator[None]:
    """Pass what is reserved within the block to this function, or to none."""
    token = reserver.set(tell)
    try:
        yield
    finally:
        reserver.reset(token)
