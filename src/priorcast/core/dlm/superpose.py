"""Blocks to a bank: stack F, and put G, W and the prior on the block diagonal."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

from priorcast.core.arrays import NO_VALUES, Floats, Indices, Ints
from priorcast.core.count_likelihood import POISSON
from priorcast.core.dlm.bank import MONITOR_STATE_SIZE, N_COUNTERS, Bank, Part, State, pack
from priorcast.core.dlm.components import Block
from priorcast.core.dlm.system import (
    BERNOULLI,
    COUNT,
    IN_G,
    IN_V,
    IN_W,
    NORMAL,
    Dynamics,
    Monitoring,
    ObservationModel,
    System,
    Weighting,
)
from priorcast.core.transform import LOGIT


@dataclass(frozen=True, kw_only=True)
class Observation:
    """How y relates to the states. Each field is a number, or one for each member.

    The variance V has the prior estimate S on n degrees of freedom; an infinite n makes it known.
    With `noise` 0, y is exact and V is only the scale of W and C0.
    """

    S: ArrayLike = 1.0
    n: ArrayLike = np.inf
    discount: ArrayLike = 1.0
    noise: ArrayLike = 1.0
    power: ArrayLike = 1.0
    shift: ArrayLike = 0.0
    family: int = NORMAL
    size: ArrayLike = np.inf
    source: int = 0  # j > 0 where each step's V is column j - 1 of x

    @staticmethod
    def of_counts(size: ArrayLike = np.inf) -> "Observation":
        """Negative binomial with a log link, and Poisson where the size is infinite."""
        return Observation(noise=0.0, power=0.0, family=COUNT, size=size)

    @staticmethod
    def of_events() -> "Observation":
        """Bernoulli with a logit link."""
        return Observation(noise=0.0, power=LOGIT, family=BERNOULLI, size=1.0)


def superpose(
    blocks: Sequence[Block], observation: Observation, *, discount: ArrayLike | None = None
) -> Bank:
    """Return the bank at time 0, with equal weights. `discount` is one for the whole state."""
    arrays: list[Any] = [a for b in blocks for a in (b.G, b.offset, b.m0, b.C0, b.W, b.discount)]
    arrays += [discount, *vars(observation).values()]
    K = max(np.shape(a)[-1] for a in arrays if a is not None and np.ndim(a))
    d = sum(block.size for block in blocks)

    def each(values: ArrayLike) -> Floats:
        return np.full(K, values, dtype=float)

    G, W, C = np.zeros((3, d, d, K))
    offset, m, max_F_squared = np.zeros((d, K)), np.zeros((d, K)), np.zeros(d)
    G_sources, W_sources = np.zeros((2, d, d))
    parts: list[Part] = []
    for block in blocks:
        start = parts[-1].stop if parts else 0
        at = slice(start, start + block.size)
        parts.append(Part(block.name, block.kind, start, at.stop, block.harmonics, block.period))
        G[at, at], offset[at], max_F_squared[at] = block.G, block.offset, (block.F**2).max()
        m[at], C[at, at], W[at, at] = block.m0, block.C0, block.W
        for whole, own in ((G_sources, block.G_sources), (W_sources, block.W_sources)):
            whole[at, at] = 0 if own is None else own
        if block.centred:
            m[at] -= m[at].mean(axis=0)
            C[at, at], W[at, at] = _centre(C[at, at]), _centre(W[at, at])

    spans = [(part.start, part.stop) for part in parts]
    discounts = {
        s: b.discount for s, b in zip(spans, blocks, strict=True) if b.discount is not None
    }
    if discount is not None:
        discounts = {(0, d): each(discount)}
    centred = [span for span, block in zip(spans, blocks, strict=True) if block.centred]
    F = np.concatenate([block.F for block in blocks])
    sources = np.concatenate([block.sources for block in blocks])
    read = np.flatnonzero((F != 0) | (sources != 0))
    packed_W = pack(W)
    noisy = np.flatnonzero(packed_W.any(axis=1) | (pack(W_sources) > 0))
    g_rows, g_columns, g_values, slots = _in_pairs(G, G_sources > 0)
    varying = [
        *(
            (IN_G, slot, source - 1)
            for slot, source in zip(slots, G_sources[G_sources > 0], strict=True)
        ),
        *((IN_W, at, source - 1) for at, source in enumerate(pack(W_sources)[noisy]) if source),
        *[(IN_V, 0, observation.source - 1)] * (observation.source > 0),
    ]
    dynamics = Dynamics(
        g_rows=g_rows,
        g_columns=g_columns,
        g_values=g_values,
        varying=np.array(varying, dtype=np.int64).reshape(-1, 3),
        offset=offset,
        w_entries=noisy.astype(np.uint32),
        w_values=packed_W[noisy],
        discounted=np.array(list(discounts), dtype=np.int64).reshape(-1, 2),
        inflation=np.array([1 / each(delta) - 1 for delta in discounts.values()]).reshape(-1, K),
        centred=np.array(centred, dtype=np.int64).reshape(-1, 2),
        level=next((part.start for part in parts if part.kind == "trend"), -1),
    )
    observation_model = ObservationModel(
        f_states=read.astype(np.uint32),
        f_values=F[read],
        f_sources=sources[read],
        noise=each(observation.noise),
        variance_discount=each(observation.discount),
        min_S=each(observation.S) * 1e-30,
        power=each(observation.power),
        shift=each(observation.shift),
        family=observation.family,
        size=NO_VALUES
        if observation.family == NORMAL
        else each(observation.size).clip(max=POISSON),
    )
    system = System(dynamics, observation_model, Weighting(), Monitoring(burn_in=min(d, 24) + 6))
    order = max(0, -sources.min())
    lags = np.zeros((order, 1 + order, K))
    lags[:, 0] = np.nan
    state = State(
        m=m,
        C=pack(C),
        S=each(observation.S),
        n=each(observation.n),
        log_weight=each(-np.log(K)),
        log_likelihood=each(0.0),
        discount_W=np.zeros((len(packed_W) if discounts else 0, K)),
        lags=lags,
        max_F_squared=max_F_squared,
        counters=np.zeros(N_COUNTERS),
        monitor_state=np.zeros(MONITOR_STATE_SIZE),
    )
    return Bank(system, state, tuple(parts))


def _centre(matrix: Floats) -> Floats:
    rows = matrix - matrix.mean(axis=0)
    return np.asarray(rows - rows.mean(axis=1, keepdims=True))


def _in_pairs(G: Floats, varies: NDArray[np.bool_]) -> tuple[Indices, Indices, Floats, Ints]:
    """Return G's rows as pairs of entries, and where among those lie the entries that vary.

    Every standard component needs just one pair a row.
    """
    used = G.any(axis=2) | varies
    counts = used.sum(axis=1)
    starts = np.concatenate([[0], np.cumsum(np.maximum((counts + 1) // 2, 1))])
    rows, columns = np.nonzero(used)
    slots = 2 * starts[rows] + (used.cumsum(axis=1) - 1)[used]
    g_columns = np.zeros(2 * starts[-1], dtype=np.uint32)
    g_values = np.zeros((2 * starts[-1], G.shape[2]))
    g_columns[slots], g_values[slots] = columns, G[rows, columns]
    pairs = g_columns.reshape(-1, 2), g_values.reshape(-1, 2, G.shape[2])
    return starts.astype(np.uint32), *pairs, slots[varies[used]]
