"""The options `related`, `like` and `scale`, which stand for those fields of automatic models.

A table has no place for a model of each series, so `like` and `scale` may be given by id.
"""

from collections.abc import Mapping
from typing import Annotated, Any, NamedTuple

from pydantic import Field

from priorcast.errors import InvalidInput
from priorcast.schema import AsList, Name, SeriesId, Strict, validate

Fields = dict[str, Any]
Related = Annotated[
    Annotated[list[Name], AsList] | None,
    Field(
        description="The columns, with commas, by which series inform one another; `all` for all "
        "series. They are tags, and a series with no values is kept."
    ),
]
_Ids = Annotated[list[SeriesId], AsList, Field(min_length=1)]


class RelationOptions(Strict):
    related: Related = None
    like: dict[SeriesId, _Ids] | _Ids | None = Field(
        None, description="NEW=OLD1,OLD2: a series, and those that it resembles. May be repeated."
    )
    scale: dict[SeriesId, float] | float | None = Field(
        None, description="Its expected size over theirs: 0.5, or for one series NEW=0.5."
    )


class Relations(NamedTuple):
    """The model that series share, and by id those of their own. None is validated yet."""

    shared: Any
    own: dict[str, Fields]

    @property
    def exist(self) -> bool:
        """Whether any series may learn from others, and so be forecast with no history."""
        return bool(self.own) or any(self.of("", name) is not None for name in ("related", "like"))

    def of(self, id: str, field: str) -> list[Any] | None:
        """Return the `related` or the `like` of a series' model."""
        model = self.own.get(id, self.shared)
        value = model.get(field) if isinstance(model, dict) else None
        return value if value is None or isinstance(value, list) else [value]


def relations_in(fields: Fields) -> Relations:
    """Take the three options out of a request's fields, and put them into models."""
    given = {name: fields.pop(name) for name in RelationOptions.model_fields if name in fields}
    model = fields.get("model", {"type": "auto"} if given else None)
    if not given:
        return Relations(model, {})
    if not isinstance(model, dict) or model.get("type") != "auto":
        name = next(iter(given))
        detail = f"{name} is for the automatic model only. Leave out either it or the model."
        raise InvalidInput("invalid_request", detail, (name,))
    options = validate(RelationOptions, given)
    likes = options.like if isinstance(options.like, dict) else {}
    scales = options.scale if isinstance(options.scale, dict) else {}
    plain = {name: v for name, v in options if v is not None and not isinstance(v, dict)}
    shared = model | plain
    if likes:  # a scale that names no series is for those that are like others
        shared = model | {name: v for name, v in plain.items() if name != "scale"}
    unrelated = {name: v for name, v in (model | plain).items() if name != "related"}
    own = {str(id): unrelated | {"like": like} for id, like in likes.items()}
    for id, scale in scales.items():
        own[str(id)] = own.get(str(id), shared) | {"scale": scale}
    return Relations(shared, own)


def apply_relations(relations: Relations, fields: Fields, series: list[Any]) -> None:
    """Give the request its model, and the series any of their own."""
    named = {str(one["id"]): one for one in series if isinstance(one, dict) and "id" in one}
    if relations.shared is not None:
        fields["model"] = relations.shared
    for id, model in relations.own.items():
        if id not in named:
            option = "like" if "like" in model else "scale"
            detail = f"{option} is given for {id[:40]!r}, but there is no series of that id."
            raise InvalidInput("unknown_series", detail, (option,))
        named[id]["model"] = model


def parse_relation(name: str, text: str) -> Any:
    """Read one of the options from a query or a command line."""
    id, equals, rest = text.partition("=") if name != "related" else ("", "", "")
    value = rest if equals else text
    parts = [part.strip() for part in value.split(",") if part.strip()]
    if name == "related":
        return [] if parts == ["all"] else parts
    parsed = parts if name == "like" else value
    return {id.strip(): parsed} if equals else parsed


def joined_by_id(given: list[Mapping[str, Any]]) -> Fields:
    """Join the repeats of an option. A series that is named twice is like all that it names."""
    joined: Fields = {}
    for id, value in (pair for each in given for pair in each.items()):
        lists = isinstance(value, list) and isinstance(joined.get(id), list)
        joined[id] = joined[id] + value if lists else value
    return joined
