"""The blocks that models are made of.

A block's arrays end in an axis of members, of length K, or 1 where all members agree. Its W and
C0 are multiples of the observation variance.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np
from numpy.typing import ArrayLike

from priorcast.core.arrays import Floats, Ints


@dataclass(frozen=True)
class Block:
    name: str
    kind: str
    F: Floats  # (d,)
    sources: Ints  # (d,) as ObservationModel.f_sources
    G: Floats  # (d, d, K)
    offset: Floats  # (d, K)
    m0: Floats  # (d, K)
    C0: Floats  # (d, d, K)
    W: Floats  # (d, d, K)
    discount: Floats | None = None  # (K,)
    harmonics: tuple[int, ...] = ()
    period: float = 0.0
    centred: bool = False  # whether the states sum to zero
    G_sources: Ints | None = None  # (d, d) j > 0 where the entry is column j - 1 of x
    W_sources: Ints | None = None  # likewise, and then in the data's units

    @property
    def size(self) -> int:
        return len(self.F)

    def having(
        self,
        *,
        name: str | None = None,
        m0: Floats | None = None,
        C0: Floats | None = None,
        W: Floats | None = None,
        discount: ArrayLike | None = None,
    ) -> "Block":
        """This block with a prior and an evolution. The axis of members may be left off."""
        return replace(
            self,
            name=self.name if name is None else name,
            m0=self.m0 if m0 is None else _by_member(m0, 2),
            C0=self.C0 if C0 is None else _by_member(C0, 3),
            W=self.W if W is None else _by_member(W, 3),
            discount=self.discount if discount is None else _by_member(discount, 1),
        )


def diagonal(entries: ArrayLike) -> Floats:
    """Turn (d,) or (d, K) into the diagonal matrices (d, d, K)."""
    columns = _by_member(entries, 2)
    return np.eye(len(columns))[:, :, None] * columns


def custom(
    F: ArrayLike, G: ArrayLike, offset: ArrayLike | None = None, kind: str = "custom"
) -> Block:
    """Any F and G, with no variance yet."""
    F = np.asarray(F, dtype=float)
    d = len(F)
    zero, zeros = np.zeros((d, 1)), np.zeros((d, d, 1))
    offset = zero if offset is None else _by_member(offset, 2)
    return Block(kind, kind, F, np.zeros(d, np.int64), _by_member(G, 3), offset, zero, zeros, zeros)


def trend(order: int, damping: ArrayLike = 1.0) -> Block:
    """Return a level and its first order - 1 differences.

    Damping scales every column but the level's.
    """
    damping = _by_member(damping, 1)
    G = (np.eye(order) + np.eye(order, k=1))[:, :, None] * damping
    G[0, 0] = 1.0
    return custom(_first(order), G, kind="trend")


def fourier(period: float, harmonics: Sequence[int]) -> Block:
    """Each harmonic j turns by 2 pi j / period a step; where 2j = period it only flips sign."""
    harmonics = sorted(harmonics)
    d = sum(1 if 2 * j == period else 2 for j in harmonics)
    F, G = np.zeros(d), np.zeros((d, d))
    for i, j in zip(range(0, d, 2), harmonics, strict=True):
        F[i] = 1.0
        if 2 * j == period:
            G[i, i] = -1.0
        else:
            cos, sin = np.cos(2 * np.pi * j / period), np.sin(2 * np.pi * j / period)
            G[i : i + 2, i : i + 2] = [[cos, sin], [-sin, cos]]
    return replace(custom(F, G, kind="seasonal"), harmonics=tuple(harmonics), period=period)


def factors(period: int) -> Block:
    """Return one effect for each season, the current one first, summing to zero."""
    G = np.roll(np.eye(period), 1, axis=1)
    return replace(custom(_first(period), G, kind="seasonal"), period=period, centred=True)


def regression(columns: Sequence[int], kind: str = "regression") -> Block:
    """Coefficients of these columns of x."""
    d = len(columns)
    block = custom(np.zeros(d), np.eye(d), kind=kind)
    return replace(block, sources=np.asarray(columns, dtype=np.int64) + 1)


def autoregression(order: int) -> Block:
    """Coefficients of the series' own last values."""
    block = custom(np.zeros(order), np.eye(order), kind="autoregression")
    return replace(block, sources=-np.arange(1, order + 1))


def arma(ar: ArrayLike, ma: ArrayLike) -> Block:
    """Return a process with coefficients ar (p, K) and ma (q, K), and innovations of unit
    variance."""
    ar, ma = _by_member(ar, 2), _by_member(ma, 2)
    d, members = max(len(ar), len(ma) + 1), max(ar.shape[1], ma.shape[1])
    G = np.repeat(np.eye(d, k=1)[:, :, None], members, axis=2)
    G[: len(ar), 0] = ar
    psi = np.zeros((d, members))
    psi[0], psi[1 : len(ma) + 1] = 1.0, ma
    return custom(_first(d), G, kind="arma").having(W=psi[:, None] * psi[None, :])


def stationary_covariance(G: Floats, W: Floats) -> Floats:
    """Return the C that solves C = G C G' + W, by doubling; all (d, d, K), and G stable."""
    A, C = np.broadcast_arrays(np.moveaxis(G, 2, 0), np.moveaxis(W, 2, 0))
    for _ in range(40):
        C = C + A @ C @ A.mT
        A = A @ A
        if np.abs(A).max() < 1e-9:
            break
    return np.moveaxis(C, 0, 2)


def _first(d: int) -> Floats:
    return np.eye(1, d).ravel()


def _by_member(values: ArrayLike, dimensions: int) -> Floats:
    array = np.asarray(values, dtype=float)
    return array if array.ndim == dimensions else array[..., None]
