"""What `import priorcast` offers, and what it costs."""

import inspect
import subprocess
import sys
from typing import get_args

import pytest

import priorcast
from priorcast import specs
from priorcast.models.dlm.components.registry import AnyComponent
from priorcast.models.registry import AnyModel
from tests.support.servers import environment


def test_the_public_names_are_listed_and_documented():
    assert priorcast.__all__ == [
        *("Client", "FittedModel", "InvalidInput", "PriorcastError", "PriorcastWarning", "Result"),
        *("backtest", "fit", "forecast", "impact", "orders", "specs"),
    ]
    assert all(inspect.getdoc(getattr(priorcast, name)) for name in priorcast.__all__)
    assert set(priorcast.__all__) < set(dir(priorcast))
    assert not hasattr(priorcast, "predict")


def test_importing_loads_no_library_and_forecasting_none_of_the_service_s(server):
    script = """
import sys
import priorcast
assert not {"numpy", "pandas", "pydantic", "numba"} & sys.modules.keys()
assert len(priorcast.forecast([3, 5, 4, 6, 5, 7], h=2)) == 2
assert len(priorcast.fit([3, 5, 4, 6, 5, 7]).update(6).forecast(h=2)) == 2
unwanted = {"fastapi", "celery", "sqlalchemy", "polars", "matplotlib", "priorcast.service"}
assert not unwanted & sys.modules.keys(), unwanted & sys.modules.keys()
"""
    command = [sys.executable, "-c", script]
    done = subprocess.run(command, env=environment(), capture_output=True, text=True)
    assert done.returncode == 0, done.stderr


def test_every_model_and_component_has_a_spec_object():
    registered = [*get_args(get_args(AnyModel)[0]), *get_args(get_args(AnyComponent)[0])]
    assert specs.__all__ == sorted(each.__name__ for each in registered)
    assert all(issubclass(getattr(specs, each.__name__), each) for each in registered)


def test_a_spec_object_is_checked_in_the_api_s_words():
    with pytest.raises(priorcast.InvalidInput, match="did you mean 'period'") as raised:
        specs.Seasonal(periods=12)
    assert raised.value.code == "invalid_request"
