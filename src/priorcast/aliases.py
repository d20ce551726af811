"""The paths by which earlier releases' docs and benchmarks imported names that have since moved."""

import sys
from collections.abc import Sequence
from importlib import import_module
from importlib.machinery import ModuleSpec
from types import ModuleType
from typing import Any

_ROOT = "priorcast."
# Each old module, and where its names are now.
MOVED = {
    "models.components": "models.dlm.components",
    "models.components.base": "models.dlm.components.base",
    "service.cli": "cli.main",
    "service.errors": "errors",
    "service.ingest": "data",
    "service.ingest.grid": "data.grid",
    "service.ingest.tables": "data.tables",
    "service.ingest.tables.data": "data.tables.data",
    "service.ingest.tables.options": "data.tables.options",
    "service.ingest.tables.reader": "data.tables.reader",
    "service.models": "models",
    "service.models.base": "models.base",
    "service.models.components": "models.dlm.components",
    "service.models.components.base": "models.dlm.components.base",
    "service.operations": "forecasting",
    "service.operations.alerts": "forecasting.alerts",
    "service.operations.backtest": "forecasting.backtest",
    "service.operations.base": "forecasting.operation",
    "service.operations.diagnose": "forecasting.diagnose",
    "service.operations.fitting": "forecasting.fitted",
    "service.operations.forecast": "forecasting.forecast",
    "service.operations.learning": "forecasting.estimation",
    "service.operations.stored": "service.series",
    "service.operations.stored.freshness": "service.series.fits.staleness",
    "service.schemas": "forecasting.schemas",
    "service.schemas.base": "schema",
    "service.schemas.data": "data.series",
    "service.schemas.requests": "forecasting.schemas.requests",
    "service.series.staleness": "service.series.fits.staleness",
}
RENAMED = {"unobserved": "no_progress"}


class _Importer:
    """Makes, for an old path, an empty module that looks each name up in the new one."""

    def find_spec(
        self, name: str, path: Sequence[str] | None = None, target: ModuleType | None = None
    ) -> ModuleSpec | None:
        if name.startswith(_ROOT) and name.removeprefix(_ROOT) in MOVED:
            return ModuleSpec(name, self, is_package=True)  # type: ignore[arg-type]
        return None

    def create_module(self, spec: ModuleSpec) -> None:
        return None

    def exec_module(self, module: ModuleType) -> None:
        new = import_module(f"priorcast.{MOVED[module.__name__.removeprefix(_ROOT)]}")
        import_module("priorcast.limits").adopt_from_environment()

        def look_up(name: str) -> Any:
            found = getattr(new, RENAMED.get(name, name))
            if isinstance(found, ModuleType):  # an old submodule may have had another's name
                raise AttributeError(name)
            return found

        vars(module)["__getattr__"] = look_up


def install() -> None:
    sys.meta_path.append(_Importer())
