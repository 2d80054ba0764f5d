"""SIMD operations on bits, for Numba: popcounts, and comparisons that make bit planes.

They work on vectors of LANES bytes. `lanes` explains those vectors, their indices and the form of an intrinsic.
"""

from collections.abc import Callable
from typing import Any

from llvmlite import ir
from numba import types
from numba.core import cgutils

from .jit import intrinsic
from .lanes import LANES, VectorType, emit_address, emit_broadcast

# A popcount of a byte is at most 8, so this many of them can be added up in a byte.
MAX_POPCOUNTS_IN_A_BYTE = 31

# The Harley-Seal popcount takes the words in groups of 2 ** 3.
ADDER_DEPTH = 3
WORDS_PER_GROUP = 1 << ADDER_DEPTH

BYTE_VECTOR = VectorType(8).llvm_type
COUNT_VECTOR = VectorType(16)


@intrinsic
def popcount_and(typing_context: Any, planes: Any, plane: Any, masks: Any, mask: Any, begin: Any, end: Any) -> Any:
    """In each lane, sum popcount(plane[word, lane] & mask[word]) over the words from `begin` to `end`.

    `plane` is the index of a plane's word 0 in `planes`, and `mask` the index of a mask in `masks`. The sum must fit a
    byte, and is returned in lanes of 16 bits.
    """

    def emit(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        emit_and = _and_emitter(context, builder, signature, arguments)
        first_word = context.cast(builder, arguments[4], begin, types.intp)
        end_word = context.cast(builder, arguments[5], end, types.intp)
        total = _emit_zeroed_variable(builder)
        with cgutils.for_range(builder, end_word, start=first_word) as loop:
            _emit_add_popcount(builder, total, emit_and(loop.index))
        return builder.zext(builder.load(total), COUNT_VECTOR.llvm_type)

    return COUNT_VECTOR(planes, plane, masks, mask, begin, end), emit


@intrinsic
def popcount_and_in_groups(
    typing_context: Any, planes: Any, plane: Any, masks: Any, mask: Any, begin: Any, n_groups: Any
) -> Any:
    """Do as `popcount_and` for up to MAX_POPCOUNTS_IN_A_BYTE groups of words, with one popcount for each group.

    This is the Harley-Seal method. Each bit position has a binary counter, whose ones, twos and fours are kept in three
    words. Only the carries out of the fours are counted as they come. The total is 8 eights + 4 fours + 2 twos + ones.
    """

    def emit(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        emit_and = _and_emitter(context, builder, signature, arguments)
        first_word = context.cast(builder, arguments[4], begin, types.intp)
        n_trips = context.cast(builder, arguments[5], n_groups, types.intp)
        digits = [_emit_zeroed_variable(builder) for _ in range(ADDER_DEPTH)]  # the ones, twos and fours
        n_eights = _emit_zeroed_variable(builder)

        def emit_carries(depth: int, word: Any) -> Any:
            """Add 2 ** depth words to the digits, and give the carries, which are worth 2 ** depth each."""
            if depth == 0:
                return emit_and(word)
            second_half = builder.add(word, cgutils.intp_t(1 << (depth - 1)))
            first_carries = emit_carries(depth - 1, word)
            second_carries = emit_carries(depth - 1, second_half)
            return _emit_full_adder(builder, digits[depth - 1], first_carries, second_carries)

        with cgutils.for_range(builder, n_trips) as loop:
            word = builder.add(first_word, builder.mul(loop.index, cgutils.intp_t(WORDS_PER_GROUP)))
            _emit_add_popcount(builder, n_eights, emit_carries(ADDER_DEPTH, word))

        total = builder.zext(builder.load(n_eights), COUNT_VECTOR.llvm_type)
        for digit in reversed(digits):  # Horner's rule
            n_set = builder.zext(_emit_popcount(builder, builder.load(digit)), COUNT_VECTOR.llvm_type)
            total = builder.add(builder.add(total, total), n_set)
        return total

    return COUNT_VECTOR(planes, plane, masks, mask, begin, n_groups), emit


@intrinsic
def set_bit_where_equal(typing_context: Any, codes: Any, start: Any, level: Any, bit: Any, out: Any, word: Any) -> Any:
    """In each lane where `codes[start + lane] == level`, do `out[*word, lane] |= bit`."""

    def emit(context: Any, builder: Any, signature: Any, arguments: Any) -> None:
        is_equal = _emit_comparison(context, builder, signature, arguments)
        bits = emit_broadcast(builder, context.cast(builder, arguments[3], bit, types.uint8))
        new_bits = builder.select(is_equal, bits, BYTE_VECTOR(None))
        address = emit_address(context, builder, signature.args[4:], arguments[4:], BYTE_VECTOR)
        builder.store(builder.or_(builder.load(address, align=1), new_bits), address, align=1)

    return types.none(codes, types.intp, level, bit, out, word), emit


@intrinsic
def bits_where_equal(typing_context: Any, codes: Any, start: Any, level: Any) -> Any:
    """Give a number of 64 bits, in which bit i is set if `codes[start + i] == level`."""

    def emit(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        return builder.bitcast(_emit_comparison(context, builder, signature, arguments), ir.IntType(LANES))

    return types.uint64(codes, types.intp, level), emit


@intrinsic
def prefetch(typing_context: Any, codes: Any, position: Any) -> Any:
    """Start to bring `codes[position]` into the cache. Any position is safe, even one outside the array."""

    def emit(context: Any, builder: Any, signature: Any, arguments: Any) -> None:
        address = _emit_code_address(context, builder, signature, arguments)
        for_reading = cgutils.int32_t(0)
        keep_in_all_caches = cgutils.int32_t(3)
        as_data = cgutils.int32_t(1)
        function_type = ir.FunctionType(ir.VoidType(), [address.type, *[cgutils.int32_t] * 3])
        function = cgutils.get_or_insert_function(builder.module, function_type, "llvm.prefetch.p0")
        builder.call(function, [address, for_reading, keep_in_all_caches, as_data])

    return types.none(codes, types.intp), emit


def _and_emitter(context: Any, builder: Any, signature: Any, arguments: Any) -> Callable[[Any], Any]:
    """Give a function that emits `plane[word, :] & mask[word]`. The arguments begin as those of `popcount_and`."""
    plane = emit_address(context, builder, signature.args[:2], arguments[:2], BYTE_VECTOR)
    mask = emit_address(context, builder, signature.args[2:4], arguments[2:4], BYTE_VECTOR.element)

    def emit_and(word: Any) -> Any:
        mask_word = emit_broadcast(builder, builder.load(builder.gep(mask, [word])))
        plane_words = builder.load(builder.gep(plane, [word]), align=1)
        return builder.and_(plane_words, mask_word)

    return emit_and


def _emit_zeroed_variable(builder: Any) -> Any:
    return cgutils.alloca_once_value(builder, BYTE_VECTOR(None))


def _emit_popcount(builder: Any, words: Any) -> Any:
    function_type = ir.FunctionType(BYTE_VECTOR, [BYTE_VECTOR])
    popcount = cgutils.get_or_insert_function(builder.module, function_type, f"llvm.ctpop.v{LANES}i8")
    return builder.call(popcount, [words])


def _emit_add_popcount(builder: Any, variable: Any, words: Any) -> None:
    builder.store(builder.add(builder.load(variable), _emit_popcount(builder, words)), variable)


def _emit_full_adder(builder: Any, digit: Any, first: Any, second: Any) -> Any:
    """Add two words to the variable `digit`, each bit on its own, and give the carries (a carry-save adder)."""
    held = builder.load(digit)
    just_one = builder.xor(first, second)
    builder.store(builder.xor(held, just_one), digit)
    return builder.or_(builder.and_(first, second), builder.and_(held, just_one))


def _emit_code_address(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
    """Emit the address of `codes[start]`, which are the first two arguments."""
    codes = context.make_array(signature.args[0])(context, builder, arguments[0])
    return builder.gep(codes.data, [arguments[1]])


def _emit_comparison(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
    """Emit `codes[start : start + LANES] == level`, which are the first three arguments."""
    address = _emit_code_address(context, builder, signature, arguments)
    codes = builder.load(builder.bitcast(address, BYTE_VECTOR.as_pointer()), align=1)
    level = context.cast(builder, arguments[2], signature.args[2], types.uint8)
    return builder.icmp_unsigned("==", codes, emit_broadcast(builder, level))
