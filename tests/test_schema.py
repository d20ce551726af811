import pytest
from pydantic import ValidationError

from priorcast.forecasting.schemas.requests import ForecastRequest
from priorcast.schema import InvalidFields, Strict, validate
from priorcast.service.api import app  # noqa: F401  (it imports every request)


def descendants(kind):
    return [each for child in kind.__subclasses__() for each in (child, *descendants(child))]


def collections_in(schema):
    if isinstance(schema, dict):
        if schema.get("type") in ("list", "tuple", "set", "dict"):
            yield schema
        schema = [part for name, part in schema.items() if name not in ("metadata", "default")]
    for part in schema if isinstance(schema, list | tuple) else ():
        yield from collections_in(part)


def test_every_collection_in_every_request_stops_at_its_first_fault():
    for request in descendants(Strict):
        found = collections_in(request.__pydantic_core_schema__)
        assert all(each.get("fail_fast") for each in found), request
    bad = ["12,5"] * 1000
    with pytest.raises(ValidationError) as raised:
        ForecastRequest(y=bad, ds=[1] * 1000, x={str(i): bad for i in range(1000)})
    assert raised.value.error_count() == 3


@pytest.mark.parametrize(
    ("body", "locs"),
    [
        ({"y": ["12,5"] * 5000}, [("y", i) for i in range(20)]),
        ({"y": [1, "a", 2, "b"], "h": 0}, [("y", 1), ("y", 3), ("h",)]),
        ({"y": [1], "x": {"type": ["a", 1, "b"]}}, [("x", "type", 0), ("x", "type", 2)]),
        (
            {"y": [1], "model": {"type": "dlm", "components": [{"type": "trend", "ordr": 1}] * 2}},
            [("model", "components", i, "ordr") for i in range(2)],
        ),
    ],
)
def test_a_refusal_still_lists_the_later_faults_of_a_list(body, locs):
    with pytest.raises(InvalidFields) as raised:
        validate(ForecastRequest, body)
    assert [loc for loc, _ in raised.value.errors] == locs
