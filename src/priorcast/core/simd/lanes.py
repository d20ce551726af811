"""Eight members' numbers as one value, on which a kernel does arithmetic as it would on one.

    for k in blocks(n_members):
        f[k] = where(known[k] > 0, math.exp(a[0, k]), 0.0)

An array that is indexed by a block gives its lanes, and a comparison of lanes gives a mask. Beyond
the last member, lanes read as 0 and are not written. For a bank of one, whose count is None, the
block is the index 0 and the same code runs on floats.

The compiler would vectorise a plain loop only over some dozens of members, and never one with a
logarithm or a loop inside it. Lanes are LLVM's vectors, which it fits to any processor.
"""

import operator
from collections.abc import Iterable
from typing import Any

from llvmlite import ir
from numba import types
from numba.core import cgutils, config
from numba.core.codegen import get_host_cpu_features
from numba.core.imputils import RefType, iternext_impl
from numba.extending import (
    intrinsic,
    lower_builtin,
    models,
    overload,
    register_model,
    type_callable,
)

from priorcast.core.jit import INNER
from priorcast.core.simd.elementary import ON_LANES
from priorcast.core.simd.vectors import (
    FLOATS,
    INDEX,
    LANES,
    WIDTH,
    WORD,
    WORDS,
    Lanes,
    Mask,
    any_of,
    call_llvm,
    repeated,
    where,
)

__all__ = ["WIDTH", "Block", "Lanes", "Mask", "any_of", "blocks", "total", "where"]

Block = int  # as which it reads, and is checked
# Other processors take many times as long over a masked read or write as over a whole one.
_FEATURES = get_host_cpu_features() if config.CPU_FEATURES is None else config.CPU_FEATURES
_MASKS_ARE_FREE = "+avx512f" in _FEATURES


def blocks(n_members: int | None) -> Iterable[Block]:
    """Go through the members, eight at a time."""
    raise NotImplementedError("only kernels have lanes")


def total(lanes: Lanes, block: Block) -> float:
    """Return the sum over the block's members."""
    raise NotImplementedError("only kernels have lanes")


class _Block(types.Type):  # type: ignore[misc]
    pass


class _Blocks(types.SimpleIteratorType):  # type: ignore[misc]
    pass


_BLOCK = _Block("block")
_BLOCKS = _Blocks("blocks", _BLOCK)
_SPAN = ir.LiteralStructType([WORD, WORD])  # a block's first member, and the count of all
_CURSOR = ir.LiteralStructType([WORD.as_pointer(), WORD])
register_model(_Block)(lambda manager, own: models.PrimitiveModel(manager, own, _SPAN))
register_model(_Blocks)(lambda manager, own: models.PrimitiveModel(manager, own, _CURSOR))


@overload(blocks, jit_options=INNER, strict=False)
def _blocks_of_one(n_members: Any) -> Any:
    return (lambda n_members: range(1)) if n_members == types.none else None


type_callable(blocks)(lambda context: lambda n: _BLOCKS if isinstance(n, types.Integer) else None)


@lower_builtin(blocks, types.Integer)
def _begin(context: Any, builder: Any, signature: Any, values: Any) -> Any:
    first = cgutils.alloca_once_value(builder, WORD(0))
    count = context.cast(builder, values[0], signature.args[0], types.int64)
    return cgutils.make_anonymous_struct(builder, [first, count])


@lower_builtin("iternext", _Blocks)
@iternext_impl(RefType.UNTRACKED)
def _next(context: Any, builder: Any, signature: Any, values: Any, result: Any) -> None:
    cursor, count = cgutils.unpack_tuple(builder, values[0], 2)
    first = builder.load(cursor)
    result.set_valid(builder.icmp_signed("<", first, count))
    result.yield_(cgutils.make_anonymous_struct(builder, [first, count]))
    builder.store(builder.add(first, WORD(WIDTH)), cursor)


def _members(builder: Any, block: Any) -> tuple[Any, Any, Any]:
    """Return a block's first member, how many there are from it on, and the mask of its own."""
    first, count = cgutils.unpack_tuple(builder, block, 2)
    left = builder.sub(count, first)
    return first, left, builder.icmp_signed("<", WORDS([*range(WIDTH)]), repeated(builder, left))


@intrinsic
def _total(typing: Any, lanes: Any, block: Any) -> Any:
    def lower(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        own = context.cast(builder, values[0], lanes, LANES)
        sums = builder.select(_members(builder, values[1])[2], own, FLOATS(None))
        for half in (4, 2, 1):
            across = ir.VectorType(INDEX, WIDTH)([i ^ half for i in range(WIDTH)])
            sums = builder.fadd(sums, builder.shuffle_vector(sums, sums, across))
        return builder.extract_element(sums, INDEX(0))

    return types.float64(lanes, block), lower


@overload(total, jit_options=INNER, strict=False)
def _total_of(lanes: Any, block: Any) -> Any:
    if block == _BLOCK:
        return lambda lanes, block: _total(lanes, block)
    return lambda lanes, block: lanes


def _by_block(array: Any, index: Any) -> bool:
    last = index[-1] if isinstance(index, types.Tuple) else index
    return bool(last == _BLOCK and array.layout == "C" and array.dtype == types.float64)


def _place(context: Any, builder: Any, signature: Any, values: Any) -> tuple[Any, Any, Any]:
    """Return a pointer to the lanes, the mask of those that are members, and whether all are."""
    (kind, kinds), indices = signature.args[:2], list[Any]()
    array = context.make_array(kind)(context, builder, values[0])
    *rows, block = [values[1]] if kinds == _BLOCK else cgutils.unpack_tuple(builder, values[1])
    for axis, row in enumerate(rows):
        index = context.cast(builder, row, kinds[axis], types.int64)
        if kinds[axis].signed:
            wrapped = builder.add(index, builder.extract_value(array.shape, axis))
            index = builder.select(builder.icmp_signed("<", index, WORD(0)), wrapped, index)
        indices.append(index)
    first, left, mask = _members(builder, block)
    pointer = cgutils.get_item_pointer(context, builder, kind, array, [*indices, first])
    whole = cgutils.false_bit if _MASKS_ARE_FREE else builder.icmp_signed(">=", left, WORD(WIDTH))
    return builder.bitcast(pointer, FLOATS.as_pointer()), mask, whole


@intrinsic
def _load(typing: Any, array: Any, index: Any) -> Any:
    def lower(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        pointer, mask, whole = _place(context, builder, signature, values)
        lanes, name = cgutils.alloca_once(builder, FLOATS), f"llvm.masked.load.v{WIDTH}f64.p0"
        with builder.if_else(whole) as (plain, masked):
            with plain:
                builder.store(builder.load(pointer, align=8), lanes)
            with masked:
                read = call_llvm(builder, name, FLOATS, pointer, INDEX(8), mask, FLOATS(None))
                builder.store(read, lanes)
        return builder.load(lanes)

    return LANES(array, index), lower


@intrinsic
def _store(typing: Any, array: Any, index: Any, value: Any) -> Any:
    def lower(context: Any, builder: Any, signature: Any, values: Any) -> None:
        pointer, mask, whole = _place(context, builder, signature, values)
        lanes = context.cast(builder, values[2], value, LANES)
        with builder.if_else(whole) as (plain, masked):
            with plain:
                builder.store(lanes, pointer, align=8)
            with masked:
                name = f"llvm.masked.store.v{WIDTH}f64.p0"
                call_llvm(builder, name, ir.VoidType(), lanes, pointer, INDEX(8), mask)

    return types.none(array, index, value), lower


@overload(operator.getitem, jit_options=INNER, strict=False)
def _getitem(array: Any, index: Any) -> Any:
    return (lambda array, index: _load(array, index)) if _by_block(array, index) else None


@overload(operator.setitem, jit_options=INNER, strict=False)
def _setitem(array: Any, index: Any, value: Any) -> Any:
    if _by_block(array, index):
        return lambda array, index, value: _store(array, index, value)
    return None


def _on_lanes(function: Any, own: Any) -> None:
    overload(function, jit_options=INNER, strict=False)(lambda x: own if x == LANES else None)


for _each in ON_LANES.items():
    _on_lanes(*_each)
