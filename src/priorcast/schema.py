"""What all requests share: no unknown fields, and errors that point at the input."""

from difflib import get_close_matches
from functools import cache
from typing import Annotated, Any, TypeVar

from pydantic import (
    AfterValidator,
    BaseModel,
    BeforeValidator,
    ConfigDict,
    Field,
    ValidationError,
    model_validator,
)
from pydantic_core import ErrorDetails, PydanticCustomError

from priorcast.errors import InvalidInput, Loc

LARGEST_INPUT = 1e100  # so that squares and their sums stay finite
_MOST_ERRORS = 20
_MEANT = {"horizon": "h", "steps": "h", "values": "y", "dates": "ds", "frequency": "freq"}
_NO_OBJECT = ("model_type", "model_attributes_type")
_REMEDIES = {
    "float_parsing": "send a number",
    "string_type": "put it in quotes",
    "float_type": "send a number",
    "missing": "add it",
}


def _storable(text: str) -> str:
    if "\0" in text:
        raise ValueError("text cannot hold a NUL character; remove it")
    return text


def _listed(value: Any) -> Any:
    return value if value is None or isinstance(value, list | tuple) else [value]


AsList = BeforeValidator(_listed)  # one value will do for a list of one
Number = Annotated[float, Field(ge=-LARGEST_INPUT, le=LARGEST_INPUT)]
Name = Annotated[str, Field(min_length=1, max_length=200), AfterValidator(_storable)]
Note = Annotated[str, Field(max_length=2000), AfterValidator(_storable)]
Gappy = list[float | None]  # in a result, a NaN among these is written as null
Seed = Annotated[int, Field(ge=0, lt=2**63, description="Whatever is random repeats under it.")]


class Strict(BaseModel):
    model_config = ConfigDict(extra="forbid", frozen=True, protected_namespaces=())

    @model_validator(mode="before")
    @classmethod
    def _refuse_unknown_fields(cls, data: Any) -> Any:
        known = _field_names(cls)
        if isinstance(data, dict) and not known.issuperset(data):
            field = next(str(name) for name in data if name not in known)
            meant = _MEANT.get(field.lower())
            by_lower = {name.lower(): name for name in sorted(known)}
            word = meant if meant is not None and meant in known else field.lower()
            close = get_close_matches(word, by_lower, n=1, cutoff=0.7)
            hint = f"did you mean '{by_lower[close[0]]}'?" if close else f"use {sorted(known)}"
            context = {"field": field, "hint": hint}
            raise PydanticCustomError("unknown_field", "unknown field; {hint}", context)
        return data


@cache
def _field_names(model: type[BaseModel]) -> frozenset[str]:
    return frozenset(field.alias or name for name, field in model.model_fields.items())


class InvalidFields(InvalidInput):
    """One or more fields do not fit the schema."""

    def __init__(self, faults: list[tuple[Loc, str]]) -> None:
        loc, message = faults[0]
        more = f" ({len(faults) - 1} more under errors)" if len(faults) > 1 else ""
        super().__init__("invalid_request", f"{spell(loc)}: {message}{more}", loc)
        self._faults = faults

    @property
    def errors(self) -> list[tuple[Loc, str]]:
        return self._faults


Schema = TypeVar("Schema", bound=BaseModel)


def validate(schema: type[Schema], data: Any) -> Schema:
    """Parsed JSON to a request, or an error in the caller's own terms."""
    try:
        return schema.model_validate(data)
    except ValidationError as error:
        faults: dict[Loc, str] = {}
        for fault in error.errors(include_url=False)[: 5 * _MOST_ERRORS]:
            loc = _locate(fault, data)
            if loc in faults and fault["type"] == "literal_error":  # another form of a union
                faults[loc] += f"; or {fault['ctx']['expected']}"
            faults.setdefault(loc, explain(fault))
        # Each form of a union reports; the one that got deepest is the form that was meant.
        shallow = {loc[:i] for loc in faults for i in range(len(loc))}
        deepest = [fault for fault in faults.items() if fault[0] not in shallow]
        raise InvalidFields(deepest[:_MOST_ERRORS]) from None


def spell(loc: Loc) -> str:
    """("model", "components", 0) as model.components[0]."""
    text = "".join(f"[{part}]" if isinstance(part, int) else f".{part}" for part in loc)
    return text.removeprefix(".") or "the body"


def explain(fault: ErrorDetails) -> str:
    message = fault["msg"].removeprefix("Value error, ")
    if fault["type"] == "union_tag_not_found":
        return 'it needs a "type", such as {"type": "dlm", ...} for a model; /docs lists them'
    if fault["type"] in _NO_OBJECT:
        message = 'send an object, such as {"type": "auto"} for a model; /docs has its fields'
    if (
        isinstance(given := fault.get("input"), str | int | float)
        and fault["type"] != "value_error"
    ):
        message += f" (got {ascii(given)[:60]})"
    remedy = _REMEDIES.get(fault["type"])
    if fault["type"] == "float_parsing" and {"y", "x"} & set(fault["loc"]):
        remedy = "send a number, or null for a missing value"
    return f"{message}; {remedy}" if remedy else message


def _locate(fault: ErrorDetails, data: Any) -> Loc:
    """The fault's path through the input, without the names of union members."""
    loc: list[str | int] = []
    for part in fault["loc"]:
        in_list = isinstance(data, list) and isinstance(part, int) and part < len(data)
        if in_list or (isinstance(data, dict) and part in data):
            loc.append(part)
            data = data[part]
    if fault["type"] == "missing":
        loc.append(fault["loc"][-1])
    elif fault["type"] == "unknown_field":
        loc.append(fault["ctx"]["field"])
    return tuple(loc)
