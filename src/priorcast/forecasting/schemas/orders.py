"""Requests for what to order, and their results."""

from typing import Annotated, ClassVar, Self

from pydantic import AfterValidator, Field, SkipValidation, model_validator
from typing_extensions import TypedDict

from priorcast.data.series import Columns
from priorcast.data.tables.records import Records
from priorcast.errors import Caveat
from priorcast.forecasting.schemas.requests import example
from priorcast.forecasting.schemas.results import BatchFailure
from priorcast.schema import AsList, Name, Number, Seed, Strict

_Quantity = Annotated[Number, Field(ge=0)]
_Positive = Annotated[Number, Field(ge=1e-9)]


def _as_share(level: float) -> float:
    if not (0 < level < 1 or 50 <= level < 100):
        raise ValueError(f"give a chance below 1 such as 0.95, or 95 percent (got {level:g})")
    return level / 100 if level > 1 else level


class Terms(Strict):
    """How an item is stocked. Times are in its series' steps."""

    lead_time: int | None = Field(
        None, ge=0, le=10**9, description="The whole steps that pass before an order arrives."
    )
    review: int | None = Field(
        None, ge=1, le=10**9, description="The steps that it then has to last for. By default 1."
    )
    on_hand: Number | None = Field(None, description="The stock now.")
    on_order: Annotated[list[_Quantity], Field(max_length=20_000), AsList] | None = Field(
        None, description="What arrives at the start of the next step, of the one after, and so on."
    )
    service_level: Annotated[float, AfterValidator(_as_share)] | None = Field(
        None, description="The chance of not running out while the order lasts. By default 0.95."
    )
    shortage_cost: _Positive | None = Field(
        None, description="Of a unit of unmet demand. With holding_cost, in place of service_level."
    )
    holding_cost: _Positive | None = Field(None, description="Of a unit, for one review period.")
    pack: _Positive | None = Field(None, description="An order is a multiple of this.")
    minimum: _Quantity | None = Field(None, description="An order is at least this, or nothing.")
    backorders: bool | None = Field(
        None, description="Unmet demand waits, as a negative on_hand. By default it is lost."
    )

    @model_validator(mode="after")
    def _one_aim(self) -> Self:
        if self.service_level and (self.shortage_cost or self.holding_cost):
            raise ValueError("give either service_level, or shortage_cost and holding_cost")
        return self


class Item(Terms):
    id: Annotated[Name, Field(coerce_numbers_to_str=True)]
    x_future: Columns | None = Field(None, description="The regressors, where no plan gives them.")


class OrdersRequest(Terms):
    """The fields beside `items` are their defaults."""

    model_config = example(items=[{"id": "sales", "on_hand": 90, "on_order": [60]}], lead_time=2)
    records: ClassVar[Records] = Records(
        "items",
        numbers=tuple(Terms.model_fields.keys() - {"on_order", "backorders"}),
        lists=("on_order",),
        texts=("backorders",),
        headings={
            **dict.fromkeys(("stock", "inventory", "stockonhand"), "on_hand"),
            **dict.fromkeys(("moq", "minimumorder"), "minimum"),
            **{"packsize": "pack", "reviewperiod": "review", "intransit": "on_order"},
        },
        example="unique_id,lead_time,on_hand,on_order_1,on_order_2\nsales,2,90,0,60\n",
    )

    # Each is validated in its turn, so that a bad one spoils no other.
    items: list[SkipValidation[Item]] = Field(min_length=1)
    seed: Seed = 0


class OrderOutcome(TypedDict):
    """The order arrives at the start of step `t`, and `demand` is expected until it has to end.

    `order_up_to` is the stock on hand and on order that the service needs, before any packs.
    The chance of running out and the fill rate are those of the steps that `quantity` is for.
    """

    id: str
    quantity: float
    order_up_to: float
    stockout_probability: float
    fill_rate: float
    demand: float
    t: int
    ds: str | None
    warnings: list[Caveat]


class OrdersResult(TypedDict):
    results: list[OrderOutcome | BatchFailure]
    warnings: list[Caveat]
