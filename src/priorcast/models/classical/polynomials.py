"""What the specs with AR and MA coefficients share."""

from math import inf
from typing import Annotated

from pydantic import Field
from typing_extensions import TypedDict

from priorcast.core.classical.roots import Complexes, largest_modulus, periods
from priorcast.errors import Caveat, InvalidInput, Loc
from priorcast.schema import spell

Order = Annotated[int, Field(ge=0, le=10**6)]
Coefficients = list[Annotated[float, Field(ge=-1e12, le=1e12)]]

EXACT_FIT: Caveat = {
    "code": "exact_fit",
    "message": "The model fits the series with no error, so its intervals have no width.",
}


class Root(TypedDict):
    """A reciprocal root. A positive real one has no period."""

    real: float
    imaginary: float
    modulus: float
    period: float | None


def listed_roots(roots: Complexes) -> list[Root]:
    return [
        {
            "real": root.real,
            "imaginary": root.imag,
            "modulus": abs(root),
            "period": period if period < inf else None,
        }
        for root, period in zip(roots.tolist(), periods(roots).tolist(), strict=True)
    ]


def check_length(name: str, given: list[float] | None, order: int, source: str) -> None:
    if given is not None and len(given) != order:
        raise ValueError(
            f"{name} has {len(given)} coefficients, but {source} calls for {order}; "
            f"make them agree, or leave {name} out to have it estimated"
        )


def not_stationary(roots: Complexes, loc: Loc, remedy: str) -> InvalidInput:
    return InvalidInput(
        "not_stationary",
        f"{spell(loc)} is not stationary (a reciprocal root has modulus "
        f"{largest_modulus(roots):.4g}), so it has no stationary prior. {remedy}",
        loc,
    )
