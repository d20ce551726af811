"""Running many banks of one layout from their packed words, in one call that holds no GIL."""

import math
from collections.abc import Callable, Sequence
from dataclasses import replace
from functools import cache, partial
from itertools import accumulate
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from priorcast.core.addresses import address_of, caller, leaves, viewer
from priorcast.core.arrays import Floats, Ints
from priorcast.core.dlm.advance import Options, Record, advance
from priorcast.core.dlm.bank import GUARDED_AT, LOG_LIKELIHOOD, STEPS, Bank, State, aligned
from priorcast.core.dlm.family import family_of
from priorcast.core.dlm.filter import options_for, prepare_run
from priorcast.core.dlm.gate import gate_chances
from priorcast.core.dlm.layout import Layout, as_words, fields_of, simplest_bank, with_fields
from priorcast.core.dlm.monitor import QUIET, Monitor
from priorcast.core.dlm.scratch import FORECAST_ROWS
from priorcast.core.jit import either, inner, kernel, warm_up
from priorcast.core.packing import Words, pack, pack_into, room_for, unpack_into
from priorcast.core.predictive import Predictive

# What the forecast distributions of banks with one layout differ in, besides the filter's record.
LAW = ("power", "shift", "size")
_OF_STATES = ("m", "C", "S", "log_weight", "counters", "in_outage", "tally")


class Packed(NamedTuple):
    """A bank as it is stored, and the steps that it is to take."""

    system: bytes
    state: bytes
    steps: bytes  # as floats (steps, 1 + columns), each a value and its row of x
    t: int  # the last of them, or with none the state's own
    keep: bool = False  # whether the state that they lead to is wanted, packed


class FleetRun(NamedTuple):
    """What became of N banks."""

    example: Bank
    last_step: Floats  # (FORECAST_ROWS, N, 1, K) the forecast that the last value was met with
    ahead: Floats  # (FORECAST_ROWS, N, h, K)
    states: list[bytes]  # empty where it was not wanted
    fields: list[dict[str, Floats]]  # of the banks and of their gates, each (N, ...)

    def predictive(self, rows: Floats) -> Predictive:
        """Return the distributions at all banks' steps, end to end, from `last_step` or `ahead`."""
        _, N, h, K = rows.shape
        bank, own = self.example, self.fields[0]
        if K > 1:
            laws: dict[str, Any] = {
                name: own[name].repeat(h, axis=0) for name in LAW if name in own
            }
            system = bank.system._replace(observation=bank.observation._replace(**laws))
            bank = replace(bank, system=system)
        if bank.gate:
            bank = replace(bank, open_share=own["open_share"].repeat(h))  # type: ignore[arg-type]
        return family_of(bank).predictive(bank, rows.reshape(FORECAST_ROWS, N * h, K))

    def prefer_means(self) -> list[bool]:
        """Return whether the mean is each bank's usual point forecast."""
        if not self.example.gate:
            return [self.example.prefers_mean] * len(self.states)
        shares = self.fields[0]["open_share"].tolist()
        return [replace(self.example, open_share=share).prefers_mean for share in shares]

    def bank(self, i: int) -> Bank:
        """Return the example, with those of one bank's fields that are here."""
        return self._with(lambda name, values: values[i])

    def side_by_side(self) -> Bank:
        """Return the example with these fields, in which an axis of banks precedes the members."""
        return self._with(
            lambda name, each: each.swapaxes(0, 1) if each.ndim == 3 or name == "counters" else each
        )

    def _with(self, taken: Callable[[str, Floats], Floats]) -> Bank:
        bank, *gate = (
            with_fields(example, {name: taken(name, values) for name, values in own.items()})
            for example, own in zip((self.example, self.example.gate), self.fields, strict=False)
            if example
        )
        return bank.with_state(bank.state, *gate)


class Fleet:
    """Runs the banks that differ from an example only in their numbers.

    Banks of one member also have to have its LAW, and those with no gate its `open_share`.
    """

    def __init__(self, example: Bank, layout: Layout) -> None:
        if (table := layout.table()) is None:
            raise ValueError("the banks lack a field that kernels need")
        self.example, self._table, self._sizes = example, table, (layout.state_size, layout.size)
        differing = LAW * (example.members > 1) + ("open_share",) * bool(example.gate)
        self._shown = {
            False: _Selection(layout, differing),
            True: _Selection(layout, differing + _OF_STATES),
        }

    def run(
        self, banks: Sequence[Packed], monitor: Monitor, x_ahead: Floats, *, states: bool = False
    ) -> tuple[list[int], FleetRun]:
        """Take each bank through its steps, and then forecast with x_ahead (N, h, columns).

        Return which runs were sound, and what they gave. A sound run is of bytes that were whole,
        and ended at `t` with no alarm, guard or overflow. With `states`, the fields of the result
        include the state that the steps led to.
        """
        (N, h, _), K, shown = x_ahead.shape, self.example.members, self._shown[states]
        systems, starts, steps, ends, keeps = zip(*banks, strict=True)
        pieces = systems + starts + steps
        edges = np.array([0, *accumulate(map(len, pieces))]) >> 3
        out = _Results(
            np.zeros(N, np.bool_),
            np.empty((FORECAST_ROWS, N, 1, K)),
            np.empty((FORECAST_ROWS, N, h, K)),
            np.empty((N, len(shown.words))),
            np.empty(room_for(self._sizes[0]) * sum(keeps), np.uint64),
            np.zeros((N, 2), np.int64),
        )
        words, wanted = (
            np.frombuffer(b"".join(pieces), np.uint64),
            np.array([ends, keeps], np.int64),
        )
        given = words, edges, wanted, x_ahead, options_for(monitor)[1:3], shown.words
        _run_each(_addresses(), self._table, self._sizes, *given, *out)
        is_sound, last_step, ahead, fields, packed, spans = out
        sound = is_sound.nonzero()[0].tolist()
        if len(sound) < N:
            last_step, ahead = last_step.take(sound, axis=1), ahead.take(sound, axis=1)
            fields, spans = fields[sound], spans[sound]
        kept = [packed[start:stop].tobytes() if stop else b"" for start, stop in spans.tolist()]
        return sound, FleetRun(self.example, last_step, ahead, kept, shown.split(fields))


class _Selection:
    """Some fields, and the words that hold them."""

    def __init__(self, layout: Layout, names: Sequence[str]) -> None:
        self._places = [{n: each[n] for n in names if n in each} for each in layout.places]
        spans = [np.arange(*place[:2]) for each in self._places for place in each.values()]
        self.words = np.concatenate([[], *spans]).astype(np.uint32)

    def split(self, values: Floats) -> list[dict[str, Floats]]:
        banks: list[dict[str, Floats]] = [{} for _ in self._places]
        at = 0
        for fields, places in zip(banks, self._places, strict=True):
            for name, (start, stop, shape, _) in places.items():
                fields[name] = values[:, at : (at := at + stop - start)].reshape(
                    len(values), *shape
                )
        return banks


class _Results(NamedTuple):
    sound: NDArray[np.bool_]
    last_step: Floats
    ahead: Floats
    shown: Floats  # (N, words)
    states: Words
    spans: Ints  # (N, 2) where each bank's state lies among those


def _arguments(n_members: int | None) -> tuple[Any, ...]:
    """Return an example of what `advance` takes."""
    bank, y, x = simplest_bank(), np.zeros(1), np.zeros((1, 0))
    record = prepare_run(bank, 1, "forecasts").record
    return bank.system, bank.state, y, x, options_for(Monitor()), record, n_members


@cache
def _addresses() -> tuple[int, int]:
    return address_of(advance, _arguments(None)), address_of(advance, _arguments(2))


_view_bank = viewer(lambda: (simplest_bank().system, simplest_bank().state))
_advance_one, _advance_many = caller(partial(_arguments, None)), caller(partial(_arguments, 2))


@kernel
def _run_each(
    addresses: tuple[int, int],
    table: Ints,
    sizes: tuple[int, int],
    words: Words,
    edges: Ints,
    wanted: Ints,
    x_ahead: Floats,
    monitor: tuple[float, bool],
    shown: NDArray[np.uint32],
    sound: NDArray[np.bool_],
    last_step: Floats,
    ahead: Floats,
    fields: Floats,
    states: Words,
    spans: Ints,
) -> None:
    """Between the `edges` of `words` lie all the banks' systems, then states, and then steps."""
    (N, h, columns), numbers = x_ahead.shape, aligned(sizes[1], 1).reshape(sizes[1])
    own, values, used = numbers.view(np.uint64), words.view(np.float64), 0
    for i in range(N):
        if not (
            unpack_into(words[edges[i] : edges[i + 1]], own[sizes[0] :])
            and unpack_into(words[edges[N + i] : edges[N + i + 1]], own[: sizes[0]])
        ):
            continue
        steps_at = edges[2 * N + i]
        T = (edges[2 * N + i + 1] - steps_at) // (1 + columns)
        y, x = np.empty(T + h), np.empty((T + h, columns))
        for t in range(T + h):
            row = steps_at + t * (1 + columns)
            y[t] = values[row] if t < T else math.nan
            for j in range(columns):
                x[t, j] = values[row + 1 + j] if t < T else x_ahead[i, t - T, j]
        if not _run_one(addresses, table, own, y[:T], x[:T], monitor, last_step, i):
            continue
        if not _is_sound(_view_bank(own, table[0])[1], wanted[0, i]):
            continue
        for j in range(len(shown)):
            fields[i, j] = numbers[shown[j]]
        if wanted[1, i]:
            spans[i, 0] = used
            used += pack_into(own[: sizes[0]], states[used:])
            spans[i, 1] = used
        sound[i] = _run_one(addresses, table, own, y[T:], x[T:], monitor, ahead, i)


@either
def _run_one(
    addresses: tuple[int, int],
    table: Ints,
    words: Words,
    y: Floats,
    x: Floats,
    monitor: tuple[float, bool],
    forecasts: Floats,
    i: int,
) -> bool:
    """Advance the gate and then the bank, and return whether their monitors were quiet.

    The last few forecasts become the i-th of `forecasts` (FORECAST_ROWS, N, few, K).
    """
    T, count, quiet, chances = len(y), forecasts.shape[2], True, np.empty((0, 0))
    no_table, no_tables = np.empty((0, 0, 0)), np.empty((0, 0, 0, 0))
    for which in range(len(table) - 1, -1, -1) if T else range(0):
        system, state = _view_bank(words, table[which])
        K, verdicts = len(state.S), np.zeros((T, 2), np.int32)
        rows = np.empty((FORECAST_ROWS, T, K))
        record = Record(verdicts, rows, no_table, no_tables, no_table)
        adapting = monitor[1] and not which
        exact = np.empty(0, np.bool_)
        options = Options(True, monitor[0], adapting, False, np.empty((0, 0)), chances, exact)
        if K > 1:
            _advance_many(addresses[1], (system, state, y, x, options, record, K))
        else:
            _advance_one(addresses[0], (system, state, y, x, options, record, None))
        for t in range(T):
            quiet &= verdicts[t, 0] <= QUIET
        if which:
            chances = gate_chances(rows)
            continue
        for row in range(FORECAST_ROWS):
            for t in range(count):
                for k in range(K):
                    forecasts[row, i, t, k] = rows[row, T - count + t, k]
    return quiet


@inner
def _is_sound(state: State, t: int) -> bool:
    finite: Any = math.isfinite(state.counters[LOG_LIKELIHOOD])
    for value in state.S:
        finite &= abs(value) < 1e300
    for values in (state.m, state.C):
        for value in values.flat:
            finite &= abs(value) < 1e300
    return bool(finite and state.counters[STEPS] == t and not state.counters[GUARDED_AT])


@warm_up
def _exercise() -> None:
    bank = simplest_bank()
    fields = fields_of(bank)
    layout = Layout([{name: np.shape(value) for name, value in fields.items()}])
    system = as_words([*leaves(bank.system), ("open_share", 1.0)])
    packed = Packed(pack(system), pack(as_words(leaves(bank.state))), b"", 0)
    Fleet(bank, layout).run([packed], Monitor(), np.zeros((1, 1, 0)))
