"""A Numba type for 64 integers side by side, one for each column of a tile. LLVM maps it to the host's vectors.

Nothing here checks an index. An index leaves out an array's last axis, along which the lanes lie.
Numba does not see a change in this file as a reason to compile the loops again: clear its cache after one.
"""

import operator
from typing import Any

from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.extending import intrinsic, lower_builtin, models, register_model, type_callable

LANES = 64  # a cache line of bytes
MOST_WORDS = 31  # of eight bits, so that a count fits a byte

BYTES, INTS = ir.VectorType(ir.IntType(8), LANES), ir.VectorType(ir.IntType(32), LANES)


class Lanes(types.Type):
    def __init__(self) -> None:
        super().__init__("dsel_lanes")


lanes = Lanes()
register_model(Lanes)(lambda manager, kind: models.PrimitiveModel(manager, kind, INTS))


def _address(context: Any, builder: Any, kinds: Any, values: Any, pointee: Any) -> Any:
    """Of array[*index, 0], from the types and the values of the array and the index."""
    parts = zip(cgutils.unpack_tuple(builder, values[1]), kinds[1], strict=True)
    index = [context.cast(builder, value, kind, types.intp) for value, kind in parts]
    array = context.make_array(kinds[0])(context, builder, values[0])
    pointer = cgutils.get_item_pointer(context, builder, kinds[0], array, [*index, cgutils.intp_t(0)])
    return builder.bitcast(pointer, pointee.as_pointer())


def _spread(builder: Any, value: Any, kind: Any) -> Any:
    first = builder.insert_element(kind(ir.Undefined), value, ir.IntType(32)(0))
    return builder.shuffle_vector(first, first, INTS(None))


@intrinsic
def each(typing: Any, value: Any) -> Any:
    """One value in all lanes."""

    def build(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        return _spread(builder, context.cast(builder, values[0], value, types.int32), INTS)

    return lanes(value), build


@intrinsic
def load(typing: Any, array: Any, index: Any) -> Any:
    def build(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        return builder.load(_address(context, builder, signature.args, values, INTS), align=4)

    return lanes(array, index), build


@intrinsic
def store(typing: Any, array: Any, index: Any, value: Any) -> Any:
    def build(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        builder.store(values[2], _address(context, builder, signature.args, values, INTS), align=4)

    return types.none(array, index, value), build


@intrinsic
def common_bits(typing: Any, planes: Any, plane: Any, masks: Any, mask: Any, first: Any, end: Any) -> Any:
    """In each lane, the bits that a plane (words, LANES) shares with a mask (words,), in at most MOST_WORDS words."""

    def build(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        kinds = signature.args
        ours = _address(context, builder, kinds[:2], values[:2], BYTES)
        theirs = _address(context, builder, kinds[2:4], values[2:4], BYTES.element)
        start, stop = (context.cast(builder, values[i], kinds[i], types.intp) for i in (4, 5))
        count = cgutils.get_or_insert_function(
            builder.module, ir.FunctionType(BYTES, [BYTES]), f"llvm.ctpop.v{LANES}i8"
        )
        total = cgutils.alloca_once_value(builder, BYTES(None))
        with cgutils.for_range(builder, stop, start) as loop:
            bits = _spread(builder, builder.load(builder.gep(theirs, [loop.index])), BYTES)
            both = builder.and_(builder.load(builder.gep(ours, [loop.index]), align=1), bits)
            builder.store(builder.add(builder.load(total), builder.call(count, [both])), total)
        return builder.zext(builder.load(total), INTS)

    return lanes(planes, plane, masks, mask, first, end), build


def _define(operation: Any, instruction: str) -> None:
    @type_callable(operation)
    def typing(context: Any) -> Any:
        return lambda left, right: lanes if left == right == lanes else None

    @lower_builtin(operation, Lanes, Lanes)
    def build(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        return getattr(builder, instruction)(*values)


_define(operator.add, "add")
_define(operator.sub, "sub")
_define(operator.mul, "mul")
