"""A vector type for Numba: 64 integers side by side, one *lane* for each column of a tile.

LLVM maps it to the SIMD registers of the host. Vectors of one type can be added, subtracted and multiplied.
An array of float32 has vectors of 32 lanes.

In memory, the lanes lie along an array's last axis. An index is a tuple for the other axes, so `load(counts, (i, j))`
is `counts[i, j, :]`. Nothing here checks an index.

Each function is a Numba intrinsic. It is called while a loop is compiled, with the *types* of its arguments, and
returns its signature and a function that emits its LLVM code. Callers leave out the first parameter.
"""

import operator
from typing import Any

from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.extending import lower_builtin, models, register_model, type_callable

from .jit import intrinsic

LANES = 64  # as bytes, they fill a cache line
FLOAT_LANES = 32  # two such vectors leave half of AVX2's registers free


class VectorType(types.Type):
    """Numba's type for a vector of integers of so many bits, or of float32."""

    def __init__(self, bits: int, is_float: bool = False) -> None:
        super().__init__("dsel_float_lanes" if is_float else f"dsel_lanes{bits}")
        self.is_float = is_float
        element, n_lanes = (ir.FloatType(), FLOAT_LANES) if is_float else (ir.IntType(bits), LANES)
        self.llvm_type = ir.VectorType(element, n_lanes)


@register_model(VectorType)
class _VectorModel(models.PrimitiveModel):
    """Tells Numba to hold a vector as one LLVM value."""

    def __init__(self, manager: Any, vector_type: VectorType) -> None:
        super().__init__(manager, vector_type, vector_type.llvm_type)


@intrinsic
def broadcast(typing_context: Any, value: Any, like: Any) -> Any:
    """Put one number in all lanes, which get the width of the dtype of the array `like`."""
    vector_type = VectorType(like.dtype.bitwidth)

    def emit(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        number = context.cast(builder, arguments[0], value, like.dtype)
        return emit_broadcast(builder, number)

    return vector_type(value, like), emit


@intrinsic
def widen(typing_context: Any, vector: Any, like: Any) -> Any:
    """Extend unsigned lanes to the width of the dtype of the array `like`."""
    vector_type = VectorType(like.dtype.bitwidth)

    def emit(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        return builder.zext(arguments[0], vector_type.llvm_type)

    return vector_type(vector, like), emit


@intrinsic
def load(typing_context: Any, array: Any, index: Any) -> Any:
    """Give `array[*index, :]` as a vector."""
    vector_type = VectorType(array.dtype.bitwidth, is_float=array.dtype == types.float32)

    def emit(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        address = emit_address(context, builder, signature.args, arguments, vector_type.llvm_type)
        return builder.load(address, align=1)

    return vector_type(array, index), emit


@intrinsic
def store(typing_context: Any, array: Any, index: Any, vector: Any) -> Any:
    """Do `array[*index, :] = vector`."""
    vector_type = VectorType(array.dtype.bitwidth, is_float=array.dtype == types.float32)

    def emit(context: Any, builder: Any, signature: Any, arguments: Any) -> None:
        address = emit_address(context, builder, signature.args[:2], arguments[:2], vector_type.llvm_type)
        builder.store(arguments[2], address, align=1)

    return types.none(array, index, vector_type), emit


def emit_address(context: Any, builder: Any, argument_types: Any, arguments: Any, pointee: Any) -> Any:
    """Emit the address of `array[*index, 0]`, as a pointer to `pointee`. The two arguments are the array and index."""
    array_type, index_type = argument_types
    array, index = arguments
    typed_positions = zip(cgutils.unpack_tuple(builder, index), index_type, strict=True)
    positions = [context.cast(builder, value, value_type, types.intp) for value, value_type in typed_positions]
    array_fields = context.make_array(array_type)(context, builder, array)
    pointer = cgutils.get_item_pointer(context, builder, array_type, array_fields, [*positions, cgutils.intp_t(0)])
    return builder.bitcast(pointer, pointee.as_pointer())


def emit_broadcast(builder: Any, number: Any) -> Any:
    """Emit a vector with one number in all lanes. LLVM's idiom is to put it in lane 0, and to shuffle that to all."""
    undefined = ir.VectorType(number.type, LANES)(ir.Undefined)
    in_lane_0 = builder.insert_element(undefined, number, cgutils.int32_t(0))
    all_from_lane_0 = ir.VectorType(cgutils.int32_t, LANES)(None)  # None makes a constant of zeros
    return builder.shuffle_vector(in_lane_0, in_lane_0, all_from_lane_0)


def _define_operator(operation: Any, instruction: str) -> None:
    """Make a Python operator, on two vectors of one type, into an LLVM instruction."""

    def result_type(left: Any, right: Any) -> Any:
        return left if isinstance(left, VectorType) and left == right else None

    def emit(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        prefix = "f" if signature.return_type.is_float else ""
        return getattr(builder, prefix + instruction)(*arguments)

    type_callable(operation)(lambda typing_context: result_type)
    lower_builtin(operation, VectorType, VectorType)(emit)


_define_operator(operator.add, "add")
_define_operator(operator.sub, "sub")
_define_operator(operator.mul, "mul")
