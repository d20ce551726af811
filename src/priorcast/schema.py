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
    GetCoreSchemaHandler,
    GetPydanticSchema,
    ValidationError,
    model_validator,
)
from pydantic_core import CoreSchema, ErrorDetails, PydanticCustomError

from priorcast.core.arrays import Floats
from priorcast.errors import InvalidInput, Loc

LARGEST_INPUT = 1e100  # so that squares and their sums stay finite
_MOST_ERRORS = 20
_MEANT = {"horizon": "h", "steps": "h", "values": "y", "dates": "ds", "frequency": "freq"}
# What to say of the fields of a model's spec that are often given beside it.
IN_THE_MODEL = {
    "holidays": 'it belongs in the model, as in model={"type":"auto","holidays":"US"}',
    "periods": 'it belongs in the model, as in model={"type":"auto","periods":[7]}',
}
_LOOK_AHEAD = 1000  # items after a faulty one, among which more faults are looked for
_NO_SCHEMAS = ("default", "metadata", "config", "expected")  # keys of a core schema that hold data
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


def as_tags(tags: Any) -> Any:
    """Return tags as a list, where they are given as an object or as one text."""
    if isinstance(tags, dict):
        return [f"{name}={value}" for name, value in tags.items() if value is not None]
    return [tags] if isinstance(tags, str) else tags


AsList = BeforeValidator(_listed)  # one value will do for a list of one
Number = Annotated[float, Field(ge=-LARGEST_INPUT, le=LARGEST_INPUT)]
Name = Annotated[str, Field(min_length=1, max_length=200), AfterValidator(_storable)]
Note = Annotated[str, Field(max_length=2000), AfterValidator(_storable)]
Gappy = list[float | None]  # in a result, a NaN among these is written as null
# In a result: an array that is written as lists, which would take four times the memory.
Rows = Annotated[Floats, GetPydanticSchema(lambda _, handler: handler(list[list[float]]))]
Seed = Annotated[int, Field(ge=0, lt=2**63, description="Whatever is random repeats under it.")]
SeriesId = Name | Annotated[int, Field(ge=-(2**63), lt=2**63)]
Faults = list[tuple[Loc, str]]


def _stop_at_first_fault(schema: Any) -> None:
    """Make each collection in a core schema fail fast: an error takes a kilobyte to describe."""
    if isinstance(schema, dict):
        if schema.get("type") in ("list", "tuple", "set", "frozenset", "dict"):
            schema["fail_fast"] = True
        schema = [part for name, part in schema.items() if name not in _NO_SCHEMAS]
    for part in schema if isinstance(schema, list | tuple) else ():
        _stop_at_first_fault(part)


class Strict(BaseModel):
    model_config = ConfigDict(extra="forbid", frozen=True, protected_namespaces=())

    @classmethod
    def __get_pydantic_core_schema__(
        cls, source: type[BaseModel], handler: GetCoreSchemaHandler
    ) -> CoreSchema:
        schema = handler(source)
        _stop_at_first_fault(handler.resolve_ref_schema(schema))
        return schema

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
            hint = IN_THE_MODEL.get(field, hint) if "model" in known else hint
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
    """Turn parsed JSON into a request, or raise an error in the caller's own terms."""
    try:
        return schema.model_validate(data)
    except ValidationError as error:
        faults = _faults(error, data)
    raise InvalidFields(_with_later_faults(schema, data, faults)[:_MOST_ERRORS])


def _faults(error: ValidationError, data: Any) -> Faults:
    faults: dict[Loc, str] = {}
    for fault in error.errors(include_url=False)[: 5 * _MOST_ERRORS]:
        loc = _locate(fault, data)
        if loc in faults and fault["type"] == "literal_error":  # another form of a union
            faults[loc] += f"; or {fault['ctx']['expected']}"
        faults.setdefault(loc, explain(fault))
    # Each form of a union reports; the one that got deepest is the form that was meant.
    shallow = {loc[:i] for loc in faults for i in range(len(loc))}
    return [fault for fault in faults.items() if fault[0] not in shallow]


def _with_later_faults(schema: type[BaseModel], data: Any, faults: Faults) -> Faults:
    """Add the next faults of each list, which has stopped at its first, by validating the rest."""
    found: Faults = []
    last_of_list = {_list_of(loc): loc for loc, _ in faults}
    for loc, message in faults:
        found.append((loc, message))
        path = _list_of(loc)
        while path is not None and last_of_list[path] == loc and len(found) < _MOST_ERRORS:
            if not (later := _next_faults(schema, data, path, int(found[-1][0][len(path)]) + 1)):
                break
            found += later
    return found


def _list_of(loc: Loc) -> Loc | None:
    """Return the path to the outermost list that holds the input, if one does."""
    return next((loc[:i] for i, part in enumerate(loc) if isinstance(part, int)), None)


def _next_faults(schema: type[BaseModel], data: Any, path: Loc, start: int) -> Faults:
    """Return the faults of the first faulty item from `start` on, in the list at `path`."""

    def rest(value: Any, path: Loc) -> Any:
        if not path:
            return value[start : start + _LOOK_AHEAD]
        tag = {"type": value["type"]} if "type" in value else {}  # which picks a union's form
        return tag | {path[0]: rest(value[path[0]], path[1:])}

    try:
        schema.model_validate(data := rest(data, path))
    except ValidationError as error:
        at = len(path)
        inside = [(loc, text) for loc, text in _faults(error, data) if _list_of(loc) == path]
        return [((*path, start + int(loc[at]), *loc[at + 1 :]), text) for loc, text in inside]
    except InvalidInput:  # about the whole, of which this is only a part
        pass
    return []


def spell(loc: Loc) -> str:
    """Write ("model", "components", 0) as model.components[0]."""
    text = "".join(f"[{part}]" if isinstance(part, int) else f".{part}" for part in loc)
    return text.removeprefix(".") or "the body"


def explain(fault: ErrorDetails) -> str:
    message = fault["msg"].removeprefix("Value error, ")
    if fault["type"] == "union_tag_not_found":
        return 'it needs a "type", such as {"type": "auto", ...} for a model; /docs lists them'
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
    """Return the fault's path through the input, without the names of union members."""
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
