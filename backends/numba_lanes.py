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

BYTES = ir.VectorType(ir.IntType(8), LANES)


class Lanes(types.Type):
    def __init__(self, bits: int) -> None:
        super().__init__(f"dsel_lanes{bits}")
        self.vector = ir.VectorType(ir.IntType(bits), LANES)


register_model(Lanes)(lambda manager, kind: models.PrimitiveModel(manager, kind, kind.vector))
SHORTS = Lanes(16)


def _address(context: Any, builder: Any, kinds: Any, values: Any, pointee: Any) -> Any:
    """Of array[*index, 0], from the types and the values of the array and the index."""
    parts = zip(cgutils.unpack_tuple(builder, values[1]), kinds[1], strict=True)
    index = [context.cast(builder, value, kind, types.intp) for value, kind in parts]
    array = context.make_array(kinds[0])(context, builder, values[0])
    pointer = cgutils.get_item_pointer(context, builder, kinds[0], array, [*index, cgutils.intp_t(0)])
    return builder.bitcast(pointer, pointee.as_pointer())


def _spread(builder: Any, value: Any, kind: Any) -> Any:
    first = builder.insert_element(kind(ir.Undefined), value, ir.IntType(32)(0))
    return builder.shuffle_vector(first, first, ir.VectorType(ir.IntType(32), LANES)(None))


@intrinsic
def each(typing: Any, value: Any, like: Any) -> Any:
    """One value in all lanes, which are as wide as those of an array."""
    kind = Lanes(like.dtype.bitwidth)

    def build(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        return _spread(builder, context.cast(builder, values[0], value, like.dtype), kind.vector)

    return kind(value, like), build


@intrinsic
def widen(typing: Any, value: Any, like: Any) -> Any:
    kind = Lanes(like.dtype.bitwidth)
    return kind(value, like), lambda context, builder, signature, values: builder.zext(values[0], kind.vector)


@intrinsic
def load(typing: Any, array: Any, index: Any) -> Any:
    kind = Lanes(array.dtype.bitwidth)

    def build(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        return builder.load(_address(context, builder, signature.args, values, kind.vector), align=1)

    return kind(array, index), build


@intrinsic
def store(typing: Any, array: Any, index: Any, value: Any) -> Any:
    def build(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        builder.store(values[2], _address(context, builder, signature.args, values, value.vector), align=1)

    return types.none(array, index, Lanes(array.dtype.bitwidth)), build


def _words(context: Any, builder: Any, kinds: Any, values: Any) -> tuple[Any, Any]:
    """Builders of the bits that a word of a plane shares with that of a mask, and of a count of bits."""
    plane = _address(context, builder, kinds[:2], values[:2], BYTES)
    mask = _address(context, builder, kinds[2:4], values[2:4], BYTES.element)
    count = cgutils.get_or_insert_function(builder.module, ir.FunctionType(BYTES, [BYTES]), f"llvm.ctpop.v{LANES}i8")

    def word(index: Any) -> Any:
        bits = _spread(builder, builder.load(builder.gep(mask, [index])), BYTES)
        return builder.and_(builder.load(builder.gep(plane, [index]), align=1), bits)

    return word, lambda bits: builder.call(count, [bits])


@intrinsic
def common_bits(typing: Any, planes: Any, plane: Any, masks: Any, mask: Any, first: Any, end: Any) -> Any:
    """In each lane, the bits that a plane (words, LANES) shares with a mask (words,), up to 255."""

    def build(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        word, count = _words(context, builder, signature.args, values)
        start, stop = (context.cast(builder, values[i], signature.args[i], types.intp) for i in (4, 5))
        total = cgutils.alloca_once_value(builder, BYTES(None))
        with cgutils.for_range(builder, stop, start) as loop:
            builder.store(builder.add(builder.load(total), count(word(loop.index))), total)
        return builder.zext(builder.load(total), SHORTS.vector)

    return SHORTS(planes, plane, masks, mask, first, end), build


@intrinsic
def common_bits_by_eights(typing: Any, planes: Any, plane: Any, masks: Any, mask: Any, first: Any, n: Any) -> Any:
    """The same for n times eight words, n up to MOST_WORDS. Harley and Seal's adders spare seven counts in eight."""

    def build(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        word, count = _words(context, builder, signature.args, values)
        start, n_eights = (context.cast(builder, values[i], signature.args[i], types.intp) for i in (4, 5))
        *places, eights = (cgutils.alloca_once_value(builder, BYTES(None)) for _ in range(4))

        def carry(depth: int, first: Any) -> Any:
            """Add 2 ** depth words to the binary places, and return what spills over."""
            if not depth:
                return word(first)
            a, b = (carry(depth - 1, builder.add(first, first.type(i << depth - 1))) for i in (0, 1))
            held, either = builder.load(places[depth - 1]), builder.xor(a, b)
            builder.store(builder.xor(held, either), places[depth - 1])
            return builder.or_(builder.and_(a, b), builder.and_(held, either))

        with cgutils.for_range(builder, n_eights) as loop:
            spilled = carry(3, builder.add(start, builder.mul(loop.index, start.type(8))))
            builder.store(builder.add(builder.load(eights), count(spilled)), eights)
        total = builder.zext(builder.load(eights), SHORTS.vector)
        for place in reversed(places):
            total = builder.add(builder.add(total, total), builder.zext(count(builder.load(place)), SHORTS.vector))
        return total

    return SHORTS(planes, plane, masks, mask, first, n), build


def _equal(context: Any, builder: Any, kinds: Any, values: Any) -> Any:
    """From a vector of bytes, an index and a level: which of the LANES bytes from there on equal it."""
    start = builder.gep(context.make_array(kinds[0])(context, builder, values[0]).data, [values[1]])
    codes = builder.load(builder.bitcast(start, BYTES.as_pointer()), align=1)
    return builder.icmp_unsigned(
        "==", codes, _spread(builder, context.cast(builder, values[2], kinds[2], types.uint8), BYTES)
    )


@intrinsic
def flag_across(typing: Any, values: Any, index: Any, level: Any, flag: Any, words: Any, word: Any) -> Any:
    """Set the bits `flag` in those lanes of a word where the bytes from values[index] on equal `level`."""

    def build(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        kinds = signature.args
        bits = _spread(builder, context.cast(builder, values[3], kinds[3], types.uint8), BYTES)
        found = builder.select(_equal(context, builder, kinds, values), bits, BYTES(None))
        out = _address(context, builder, kinds[4:], values[4:], BYTES)
        builder.store(builder.or_(builder.load(out, align=1), found), out, align=1)

    return types.none(values, types.intp, level, flag, words, word), build


@intrinsic
def flags_along(typing: Any, values: Any, index: Any, level: Any) -> Any:
    """The same comparison as the bits of one number, the first lowest."""

    def build(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        return builder.bitcast(_equal(context, builder, signature.args, values), ir.IntType(LANES))

    return types.uint64(values, types.intp, level), build


@intrinsic
def prefetch(typing: Any, values: Any, index: Any) -> Any:
    """Have values[index] on its way to the cache. Any index is safe."""

    def build(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        start = builder.gep(context.make_array(values)(context, builder, arguments[0]).data, [arguments[1]])
        to_read, to_keep, as_data = map(cgutils.int32_t, (0, 3, 1))
        kind = ir.FunctionType(ir.VoidType(), [start.type, *[cgutils.int32_t] * 3])
        function = cgutils.get_or_insert_function(builder.module, kind, "llvm.prefetch.p0")
        builder.call(function, [start, to_read, to_keep, as_data])

    return types.none(values, types.intp), build


def _define(operation: Any, instruction: str) -> None:
    @type_callable(operation)
    def typing(context: Any) -> Any:
        return lambda left, right: left if isinstance(left, Lanes) and left == right else None

    @lower_builtin(operation, Lanes, Lanes)
    def build(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        return getattr(builder, instruction)(*values)


_define(operator.add, "add")
_define(operator.sub, "sub")
_define(operator.mul, "mul")
