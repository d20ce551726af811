"""Running many banks from their packed words, in one call that holds no GIL."""

import math
from collections.abc import Callable, Sequence
from dataclasses import replace
from functools import cache, partial
from itertools import accumulate
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from priorcast.core.addresses import PLACE, address_of, caller, leaves, viewer
from priorcast.core.arrays import Floats, Ints
from priorcast.core.columns import fill_columns, move_on
from priorcast.core.dlm.advance import Options, Record, advance
from priorcast.core.dlm.bank import GUARDED_AT, LOG_LIKELIHOOD, STEPS, Bank, State, aligned
from priorcast.core.dlm.blueprint import LAW, Blueprint
from priorcast.core.dlm.family import family_of
from priorcast.core.dlm.filter import options_for, prepare_run
from priorcast.core.dlm.gate import gate_chances
from priorcast.core.dlm.layout import Layout, as_words, fields_of, simplest_bank, with_fields
from priorcast.core.dlm.monitor import QUIET, Monitor
from priorcast.core.dlm.scratch import FORECAST_ROWS
from priorcast.core.jit import either, inner, kernel, warm_up
from priorcast.core.packing import Words, pack, pack_into, room_for, unpack_into
from priorcast.core.predictive import Predictive

# What the kernel is given of each bank, as pieces of words; and as numbers.
_TABLE, _SHOWN, _SYSTEM, _STATE, _WAITING, _RECIPE, _GIVEN, _READY = range(_PIECES := 8)
_T, _KEEP, _COLUMNS, _REGRESSORS, _STATE_SIZE, _SIZE = range(6)


class Coming(NamedTuple):
    """What `fill_columns` takes to make x at a bank's new value, if any, and over the horizon."""

    columns: int = 0
    regressors: int = 0
    recipe: bytes = b""
    given: bytes = b""
    ready: bytes = b""


class Packed(NamedTuple):
    """A bank as it is stored, and the steps that it is to take."""

    blueprint: Blueprint
    system: bytes | memoryview
    state: bytes | memoryview
    waiting: bytes  # steps since the state, as floats (steps, 1 + columns): a value and its x
    coming: Coming
    t: int  # the step that those and any new value lead to
    keep: bool = False  # whether the state there is wanted, packed


class FleetRun(NamedTuple):
    """What became of N banks."""

    example: Bank
    last_step: Floats  # (FORECAST_ROWS, N, 1, K) the forecast that the last value was met with
    ahead: Floats  # (FORECAST_ROWS, N, h, K)
    x: Floats  # (N, most columns) at the new values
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


def run_fleet(
    banks: Sequence[Packed],
    monitor: Monitor,
    h: int,
    y: Floats | None = None,
    *,
    states: bool = False,
) -> tuple[list[int], FleetRun]:
    """Take each bank through its waiting steps and its value in y, and then forecast h steps.

    Their blueprints' `views[states]` have to be of one kind. Return which runs were sound, and what
    they gave. A sound run is of bytes that were whole, and ended at `t` with no alarm, guard or
    overflow.
    """
    view = banks[0].blueprint.views[states]
    N, K, pieces, numbers = len(banks), view.example.members, list[Any](), list[int]()
    for own, system, state, waiting, coming, t, keep in banks:
        pieces += own.table, own.views[states].words, system, state, waiting, *coming[2:]
        numbers += t, keep, coming.columns, coming.regressors, own.state_size, own.size
    out = _Results(
        np.zeros(N, np.bool_),
        np.empty((FORECAST_ROWS, N, 1, K)),
        np.empty((FORECAST_ROWS, N, h, K)),
        np.empty((N, max(numbers[_COLUMNS :: _SIZE + 1]))),
        np.empty((N, len(view.words) // 8)),
        np.empty(sum(room_for(each.blueprint.state_size) for each in banks if each.keep), "u8"),
        np.zeros((N, 2), np.int64),
    )
    _run_each(
        _addresses(),
        (1 + bool(view.example.gate), max(numbers[_SIZE :: _SIZE + 1])),
        np.frombuffer(bytearray().join(pieces), np.uint64),
        np.fromiter(accumulate(map(len, pieces), initial=0), np.int64) >> 3,
        np.array(numbers, np.int64).reshape(N, -1),
        np.empty((N, 0)) if y is None else y.reshape(N, 1),
        options_for(monitor)[1:3],
        *out,
    )
    is_sound, last_step, ahead, x, fields, packed, spans = out
    sound = is_sound.nonzero()[0].tolist()
    if len(sound) < N:
        last_step, ahead = last_step.take(sound, axis=1), ahead.take(sound, axis=1)
        x, fields, spans = x[sound], fields[sound], spans[sound]
    kept = [packed[start:stop].tobytes() if stop else b"" for start, stop in spans.tolist()]
    return sound, FleetRun(view.example, last_step, ahead, x, kept, view.split(fields))


class _Results(NamedTuple):
    sound: NDArray[np.bool_]
    last_step: Floats
    ahead: Floats
    x: Floats
    shown: Floats  # (N, words)
    states: Words
    spans: Ints  # (N, 2) where each bank's state lies among those


def _arguments(n_members: int | None) -> tuple[Any, ...]:
    """Return an example of what `advance` takes."""
    bank, y, x = simplest_bank(), np.zeros(1), np.zeros((1, 0))
    record = prepare_run(bank, 1, "forecasts").record
    return bank.system, bank.state, y, x, options_for(Monitor()), record, n_members


def _column_arguments() -> tuple[Any, ...]:
    table = np.zeros((1, 1))
    return np.zeros(1), table, table, table, False, table


@cache
def _addresses() -> tuple[int, int, int]:
    one, many = (address_of(advance, _arguments(members)) for members in (None, 2))
    return one, many, address_of(fill_columns, _column_arguments())


_view_bank = viewer(lambda: (simplest_bank().system, simplest_bank().state))
_advance_one, _advance_many = caller(partial(_arguments, None)), caller(partial(_arguments, 2))
_fill_columns = caller(_column_arguments)


@kernel
def _run_each(
    addresses: tuple[int, int, int],
    sizes: tuple[int, int],
    words: Words,
    edges: Ints,
    numbers: Ints,
    new_y: Floats,
    monitor: tuple[float, bool],
    sound: NDArray[np.bool_],
    last_step: Floats,
    ahead: Floats,
    new_x: Floats,
    fields: Floats,
    states: Words,
    spans: Ints,
) -> None:
    """Between the `edges` of `words` lie each bank's pieces. `new_y` is (N, 0) or (N, 1).

    The `sizes` are 2 if the banks have gates and otherwise 1, and the most words in a bank.
    """
    (N, taken), h, used = new_y.shape, ahead.shape[2], 0
    room = aligned(sizes[1], 1).reshape(sizes[1])
    own, values, places = room.view(np.uint64), words.view(np.float64), words.view(np.int64)
    for i in range(N):
        at, told = edges[i * _PIECES :], numbers[i]
        flat = places[at[_TABLE] : at[_TABLE + 1]]
        table = flat.reshape(sizes[0], len(flat) // (sizes[0] * PLACE), PLACE)
        state = own[: told[_STATE_SIZE]]
        if not (
            unpack_into(words[at[_SYSTEM] : at[_SYSTEM + 1]], own[len(state) : told[_SIZE]])
            and unpack_into(words[at[_STATE] : at[_STATE + 1]], state)
        ):
            continue
        columns, regressors, count = told[_COLUMNS], told[_REGRESSORS], taken + h
        waiting = (at[_WAITING + 1] - at[_WAITING]) // (1 + columns)
        T = waiting + taken
        y, x = np.empty(T + h), np.empty((T + h, columns))
        for t in range(waiting):
            row = at[_WAITING] + t * (1 + columns)
            y[t] = values[row]
            for j in range(columns):
                x[t, j] = values[row + 1 + j]
        for t in range(count):
            y[waiting + t] = new_y[i, t] if t < taken else math.nan
        if columns:
            past = _view_bank(own, table[0])[1].past_x
            recipe, end = values[at[_RECIPE] : at[_GIVEN]], at[_PIECES]
            given = _as_rows(values[at[_GIVEN] : at[_READY]], regressors, count)
            ready = _as_rows(values[at[_READY] : end], count, 0)
            move_on(past, x[:waiting])
            _fill_columns(addresses[2], (recipe, given, ready, past, not taken, x[waiting:]))
            move_on(past, x[waiting:T])
            for j in range(columns * taken):
                new_x[i, j] = x[waiting, j]
        if not _run_one(addresses, table, own, y[:T], x[:T], monitor, last_step, i):
            continue
        if not _is_sound(_view_bank(own, table[0])[1], told[_T]):
            continue
        for j in range(fields.shape[1]):
            fields[i, j] = room[places[at[_SHOWN] + j]]
        if told[_KEEP]:
            spans[i, 0] = used
            used += pack_into(state, states[used:])
            spans[i, 1] = used
        sound[i] = _run_one(addresses, table, own, y[T:], x[T:], monitor, ahead, i)


@either
def _as_rows(values: Floats, rows: int, least_length: int) -> Floats:
    return values.reshape(rows, max(len(values) // max(rows, 1), least_length))


@either
def _run_one(
    addresses: tuple[int, int, int],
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
    state = pack(as_words(leaves(bank.state)))
    run_fleet(
        [Packed(Blueprint(bank, layout), pack(system), state, b"", Coming(), 0)], Monitor(), 1
    )
