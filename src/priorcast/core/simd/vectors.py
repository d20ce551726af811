"""numba's types for eight floats and for eight flags, and their arithmetic, as LLVM's vectors."""

import math
import operator
from collections.abc import Callable
from itertools import product
from typing import Any

from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.extending import (
    lower_builtin,
    lower_cast,
    models,
    overload,
    register_model,
    type_callable,
)

from priorcast.core.jit import INNER

WIDTH = 8
Lanes = float  # as which they read, and are checked
Mask = int

WORD, INDEX = ir.IntType(64), ir.IntType(32)
FLOATS, WORDS, _FLAGS = (ir.VectorType(t, WIDTH) for t in (ir.DoubleType(), WORD, ir.IntType(1)))


def where(mask: Mask, chosen: Lanes, other: Lanes) -> Lanes:
    """Choose in each lane. Both are worked out, and the other may well be NaN."""
    raise NotImplementedError("only kernels have lanes")


def any_of(mask: Mask) -> bool:
    raise NotImplementedError("only kernels have lanes")


class _Vector(types.Type):  # type: ignore[misc]
    """Lanes or a mask. A variable may begin as one number, or one flag, for all lanes."""

    def __init__(self, name: str, scalar: Any, vector: ir.VectorType) -> None:
        super().__init__(name)
        self.scalar, self.vector = scalar, vector

    def unify(self, context: Any, other: Any) -> Any:
        return self if context.can_convert(other, self.scalar) else None


LANES, MASK = _Vector("lanes", types.float64, FLOATS), _Vector("mask", types.boolean, _FLAGS)
register_model(_Vector)(lambda manager, own: models.PrimitiveModel(manager, own, own.vector))


def repeated(builder: Any, value: Any) -> Any:
    one = builder.insert_element(ir.VectorType(value.type, WIDTH)(None), value, INDEX(0))
    return builder.shuffle_vector(one, one, ir.VectorType(INDEX, WIDTH)(None))


@lower_cast(types.Number, _Vector)
@lower_cast(types.Boolean, _Vector)
def _spread(context: Any, builder: Any, source: Any, target: Any, value: Any) -> Any:
    return repeated(builder, context.cast(builder, value, source, target.scalar))


def call_llvm(builder: Any, name: str, result: Any, *args: Any) -> Any:
    signature = ir.FunctionType(result, [each.type for each in args])
    return builder.call(cgutils.get_or_insert_function(builder.module, signature, name), args)


def define(function: Any, result: Any, emit: Callable[..., Any], *takes: Any) -> None:
    """Give a function a meaning for vectors, among which scalars count in every lane."""

    def typer(*given: Any) -> Any:
        fitting = all(
            each == kind or isinstance(each, types.Number | types.Boolean)
            for each, kind in zip(given, takes, strict=True)
        )
        return result if fitting and any(each in takes for each in given) else None

    def lower(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        each = zip(values, signature.args, takes, strict=True)
        return emit(builder, *(context.cast(builder, *own) for own in each))

    by_count = [lambda a: typer(a), lambda a, b: typer(a, b), lambda a, b, c: typer(a, b, c)]
    type_callable(function)(lambda context: by_count[len(takes) - 1])
    for kinds in product(*((kind, types.Number, types.Boolean) for kind in takes)):
        if any(each in takes for each in kinds):
            lower_builtin(function, *kinds)(lower)


def _comparing(sign: str) -> Callable[..., Any]:
    compare = ir.IRBuilder.fcmp_unordered if sign == "!=" else ir.IRBuilder.fcmp_ordered
    return lambda builder, a, b: compare(builder, sign, a, b)


def _keeping_unless(sign: str) -> Callable[..., Any]:
    """As Python's `min` and `max` do, keep the first value where either is NaN."""
    return lambda builder, a, b: builder.select(builder.fcmp_ordered(sign, b, a), b, a)


def _calling(name: str) -> Callable[..., Any]:
    return lambda builder, *args: call_llvm(builder, f"llvm.{name}.v{WIDTH}f64", FLOATS, *args)


def _any(builder: Any, mask: Any) -> Any:
    return call_llvm(builder, f"llvm.vector.reduce.or.v{WIDTH}i1", _FLAGS.element, mask)


for _name, _own in {"add": "fadd", "sub": "fsub", "mul": "fmul", "truediv": "fdiv"}.items():
    for _each in (getattr(operator, _name), getattr(operator, f"i{_name}")):
        define(_each, LANES, getattr(ir.IRBuilder, _own), LANES, LANES)
for _name, _own in {"lt": "<", "le": "<=", "gt": ">", "ge": ">=", "eq": "==", "ne": "!="}.items():
    define(getattr(operator, _name), MASK, _comparing(_own), LANES, LANES)
for _each in (operator.and_, operator.iand):
    define(_each, MASK, ir.IRBuilder.and_, MASK, MASK)
define(operator.or_, MASK, ir.IRBuilder.or_, MASK, MASK)
define(operator.invert, MASK, ir.IRBuilder.not_, MASK)
define(operator.neg, LANES, ir.IRBuilder.fneg, LANES)
define(min, LANES, _keeping_unless("<"), LANES, LANES)
define(max, LANES, _keeping_unless(">"), LANES, LANES)
define(abs, LANES, _calling("fabs"), LANES)
define(math.sqrt, LANES, _calling("sqrt"), LANES)
define(math.floor, LANES, _calling("floor"), LANES)
define(math.copysign, LANES, _calling("copysign"), LANES, LANES)
define(math.isnan, MASK, lambda builder, a: builder.fcmp_unordered("uno", a, a), LANES)
define(where, LANES, ir.IRBuilder.select, MASK, LANES, LANES)
define(any_of, types.boolean, _any, MASK)


@overload(where, jit_options=INNER, strict=False)
def _where_for_one(mask: Any, chosen: Any, other: Any) -> Any:
    if not any(isinstance(each, _Vector) for each in (mask, chosen, other)):
        return lambda mask, chosen, other: chosen if mask else other
    return None


@overload(any_of, jit_options=INNER, strict=False)
def _any_of_one(mask: Any) -> Any:
    return (lambda mask: mask) if isinstance(mask, types.Boolean) else None
