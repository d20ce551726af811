"""The part of a fit that an export carries, because the record alone would not give it again.

That is a posterior's draws, and the state that a given model had reached where its history was cut.
What comes back is a caller's bytes, and kernels index without looking. So it is used only if it
has exactly the structure of a model that is built here from the same spec.
"""

import base64
import dataclasses
import zlib
from dataclasses import replace
from typing import Any

import numpy as np
import orjson

from priorcast.core.dlm.bank import Bank
from priorcast.core.dlm.tally import tally_of
from priorcast.data.grid import Grid
from priorcast.errors import InvalidInput
from priorcast.forecasting.bounds import without_idle_bounds
from priorcast.forecasting.schemas.requests import Modelling
from priorcast.limits import limits
from priorcast.models.base import Model, ModelSpec, no_progress
from priorcast.models.details import SamplerOutput
from priorcast.models.mcmc.base import Sampled, Sampler
from priorcast.service.series.schemas import CarriedFit
from priorcast.service.series.state.series import modelling_text
from priorcast.service.storage.codec import Unreadable, decode_model, encode_model
from priorcast.service.storage.receipts import digest_of

_BRIEFLY = Sampler(chains=1, draws=10, warmup=10, thin=1)


def carried(model: Model, modelling: Modelling, grid: Grid, first: int) -> dict[str, Any]:
    """Return `fitted` for an export of these steps, from a model whose prior is their start."""
    draws = {}
    if isinstance(kept := model.details, SamplerOutput):
        draws = dict(zip(kept.names, kept.draws.tolist(), strict=True))
        model = replace(model, details=kept._replace(draws=np.empty(0)))
    return {
        "of": _subject(modelling, grid, first),
        "draws": draws,
        "state": base64.b64encode(encode_model(model)).decode(),
    }


def is_for(fitted: CarriedFit, modelling: Modelling, grid: Grid, first: int) -> bool:
    """Return whether the export's model, and such of its data as matter, are as they were."""
    return fitted.of == _subject(modelling, grid, first)


def restored(fitted: CarriedFit, spec: ModelSpec, grid: Grid, first: int) -> Model:
    """Return the carried model, which is to run through `grid` from the step `first`."""
    if isinstance(spec, Sampled):
        spec = spec.model_copy(update={"sampler": _BRIEFLY})
    with np.errstate(all="ignore"):
        pattern = spec.learn(without_idle_bounds(grid), no_progress)
    untallied = pattern.prior.state.tally
    try:
        model = _with_draws(_decoded(fitted.state), fitted)
        bank, members = model.prior, [0] * model.prior.members
        through = int(bank.system.weighting.weighted_through)
        like = pattern.prior.select(members).with_system(weighted_through=through)
        model = replace(model, prior=(bank := _completed(bank, like)))
        bare = bank.with_state(bank.state._replace(tally=untallied))
        sound = (
            _alike(bare, replace(like, floor_inferred=bank.floor_inferred))
            and any(_alike(bank.state.tally, each) for each in (untallied, tally_of(np.zeros(0))))
            and model.inputs.regressors == pattern.inputs.regressors
            and len(model.inputs.columns) == len(pattern.inputs.columns)
            and (type(model.details), model.given) == (type(pattern.details), pattern.given)
            and 0 <= bank.t - (first - 1) <= pattern.prior.t
            and 0 <= through < 2**31
            and bank.weights.sum() > 0
        )
    except (
        Unreadable,
        zlib.error,
        ArithmeticError,
        AttributeError,
        LookupError,
        TypeError,
        ValueError,
    ):
        sound = False
    if not sound:
        raise InvalidInput(
            "unreadable_fit",
            "fitted is damaged, or is from a release that lays this model out differently. "
            "Leave it out, and the model is fitted afresh.",
            ("fitted",),
        )
    return replace(model, warnings=[] if model.given else model.warnings)


def _subject(modelling: Modelling, grid: Grid, first: int) -> str:
    """Digest what a fit depends on: for a given model's state, only where its steps begin."""
    spec = orjson.loads(modelling_text(modelling))["model"]
    start = grid.calendar.stamps(np.array([1])) if grid.calendar else None
    names = sorted(grid.x)
    columns = [grid.y, *map(grid.x.__getitem__, names)] if modelling.model.needs_job else []
    if columns and grid.censored.any():
        columns.append(grid.censored.astype(float))
    return digest_of(orjson.dumps([spec, first, start, names, [each.tolist() for each in columns]]))


def _decoded(text: str) -> Model:
    blob, inflating = base64.b64decode(text), zlib.decompressobj()
    inflating.decompress(blob, limits().max_body_bytes)
    if not inflating.eof:
        raise Unreadable("it is cut short, or too large")
    return decode_model(blob)


def _with_draws(model: Model, fitted: CarriedFit) -> Model:
    if not isinstance(kept := model.details, SamplerOutput):
        return model
    draws = np.array([fitted.draws[name] for name in kept.names], dtype=float)
    if len(kept.members) != model.prior.members or max(kept.members) >= draws[0].size:
        raise Unreadable("the draws are not those of the bank")
    return replace(model, details=kept._replace(draws=draws))


def _completed(bank: Bank, pattern: Bank) -> Bank:
    """Take from the pattern the arrays that a bank from an earlier release has left empty."""
    names = [name for subject in bank.system for name in subject._fields]
    empty = [name for name in names if not np.size(bank.system.field(name))]
    return bank.with_system(**{name: pattern.system.field(name) for name in empty})


def _alike(ours: Any, pattern: Any) -> bool:
    """Return whether the two differ in nothing but the values of their floats."""
    if isinstance(pattern, np.ndarray):
        same = (ours.dtype, ours.shape) == (pattern.dtype, pattern.shape)
        return same and (pattern.dtype.kind == "f" or np.array_equal(ours, pattern))
    if dataclasses.is_dataclass(pattern):
        names = [field.name for field in dataclasses.fields(pattern)]
        return all(_alike(getattr(ours, name), getattr(pattern, name)) for name in names)
    if isinstance(pattern, tuple):
        return len(ours) == len(pattern) and all(map(_alike, ours, pattern))
    return isinstance(ours, float) if isinstance(pattern, float) else bool(ours == pattern)
