"""The paths by which release 0.1.0's docs and benchmarks imported names that have since moved."""

import sys
from collections.abc import Sequence
from importlib import import_module
from importlib.machinery import ModuleSpec
from types import ModuleType
from typing import Any

_OLD_ROOT = "priorcast.service."
# Each old module, below `priorcast.service`, and where its names are now, below `priorcast`.
MOVED = {
    "cli": "cli.main",
    "errors": "errors",
    "ingest": "data",
    "ingest.grid": "data.grid",
    "ingest.tables": "data.tables",
    "ingest.tables.data": "data.tables.data",
    "ingest.tables.options": "data.tables.options",
    "ingest.tables.reader": "data.tables.reader",
    "models": "models",
    "models.base": "models.base",
    "models.components": "models.components",
    "models.components.base": "models.components.base",
    "operations": "forecasting",
    "operations.alerts": "forecasting.alerts",
    "operations.backtest": "forecasting.backtest",
    "operations.base": "forecasting.operation",
    "operations.diagnose": "forecasting.diagnose",
    "operations.fitting": "forecasting.fitted",
    "operations.forecast": "forecasting.forecast",
    "operations.learning": "forecasting.estimation",
    "operations.stored": "service.series",
    "operations.stored.freshness": "service.series.staleness",
    "schemas": "forecasting.schemas",
    "schemas.base": "schema",
    "schemas.data": "data.series",
    "schemas.requests": "forecasting.schemas.requests",
}
RENAMED = {"unobserved": "no_progress"}


class _Importer:
    """Makes, for an old path, an empty module that looks each name up in the new one."""

    def find_spec(
        self, name: str, path: Sequence[str] | None = None, target: ModuleType | None = None
    ) -> ModuleSpec | None:
        if name.startswith(_OLD_ROOT) and name.removeprefix(_OLD_ROOT) in MOVED:
            return ModuleSpec(name, self, is_package=True)  # type: ignore[arg-type]
        return None

    def create_module(self, spec: ModuleSpec) -> None:
        return None

    def exec_module(self, module: ModuleType) -> None:
        new = import_module(f"priorcast.{MOVED[module.__name__.removeprefix(_OLD_ROOT)]}")
        import_module("priorcast.limits").adopt_from_environment()

        def look_up(name: str) -> Any:
            found = getattr(new, RENAMED.get(name, name))
            if isinstance(found, ModuleType):  # an old submodule may have had another's name
                raise AttributeError(name)
            return found

        vars(module)["__getattr__"] = look_up


def install() -> None:
    sys.meta_path.append(_Importer())
