"""What lets one kernel work on many models: records that are views of raw words, and calls to
another kernel by its address.

Python would take longer to make a model's tuples and hand them over than the filter takes to step
it. And a kernel that called the filter by name would compile a second copy of it.

Only numba's public modules are imported. The layout of its arrays and its calling convention have
no substitute, which is why `pyproject.toml` admits only releases of numba that have been tested.
"""

from collections.abc import Callable, Iterator
from typing import Any

from numba import typeof, types
from numba.extending import intrinsic

PLACE = 4  # the numbers that place a field: its first word, and up to three lengths


def leaves(record: Any) -> Iterator[tuple[str, Any]]:
    """Give the fields of a named tuple by name, with those of any named tuple in its place."""
    for name, value in zip(record._fields, record, strict=True):
        yield from leaves(value) if isinstance(value, tuple) else [(name, value)]


def viewer(example: Callable[[], tuple[Any, ...]]) -> Any:
    """Make `view(words, places)` for kernels, which gives a record of the example's type.

    `places` is (fields, PLACE), in the order of `leaves`. Nothing is checked or copied, and
    the words have to outlive the record.
    """

    def view(typing: Any, words: Any, places: Any) -> Any:
        def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
            start, table = (
                context.make_array(kind)(context, builder, value).data
                for kind, value in zip(signature.args, arguments, strict=True)
            )
            rows = iter(range(0, 10_000, PLACE))

            def built(kind: Any) -> Any:
                if isinstance(kind, types.BaseTuple):
                    return context.make_tuple(builder, kind, [built(each) for each in kind])
                row = next(rows)
                first, *shape = (
                    builder.load(builder.gep(table, [context.get_constant(types.intp, row + i)]))
                    for i in range(1 + getattr(kind, "ndim", 0))
                )
                stored = context.get_data_type(getattr(kind, "dtype", kind))
                data = builder.bitcast(builder.gep(start, [first]), stored.as_pointer())
                if not isinstance(kind, types.Array):
                    return context.unpack_value(builder, kind, data)
                strides = [context.get_constant(types.intp, context.get_abi_sizeof(stored))]
                for length in shape[:0:-1]:
                    strides.insert(0, builder.mul(strides[0], length))
                array = context.make_array(kind)(context, builder)
                context.populate_array(
                    array,
                    data=data,
                    shape=shape,
                    strides=strides,
                    itemsize=strides[-1],
                    meminfo=None,
                )
                return array._getvalue()

            return built(signature.return_type)

        return typeof(example())(words, places), generate

    return intrinsic(view)


def caller(example: Callable[[], tuple[Any, ...]]) -> Any:
    """Make `call(address, arguments)` for kernels, to call one that returns nothing.

    The address has to be `address_of` that kernel for the same example of its arguments.
    """

    def call(typing: Any, address: Any, given: Any) -> Any:
        kinds = [typeof(each) for each in example()]

        def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
            values = [
                context.cast(builder, builder.extract_value(arguments[1], i), kind, wanted)
                for i, (kind, wanted) in enumerate(zip(given, kinds, strict=True))
            ]
            convention = context.call_conv
            pointer = convention.get_function_type(types.none, kinds).as_pointer()
            function = builder.inttoptr(arguments[0], pointer)
            status, _ = convention.call_function(builder, function, types.none, kinds, values)
            with builder.if_then(status.is_error, likely=False):
                convention.return_status_propagate(builder, status)
            return context.get_dummy_value()

        return types.none(address, given), generate

    return intrinsic(call)


def address_of(kernel: Any, example: tuple[Any, ...]) -> int:
    """Return where the kernel's code for arguments like these lies in this process."""
    kinds = tuple(typeof(each) for each in example)
    kernel.compile(kinds)
    compiled = kernel.overloads[kinds]
    return int(compiled.library.get_pointer_to_function(compiled.fndesc.llvm_func_name))
