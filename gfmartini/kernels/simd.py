"""A vector of float32 for use inside kernels.

LLVM vectorises simple loops by itself, but does not keep a tile of sums in registers, which is
what makes a matrix product fast. These few operations let a kernel say so, on any processor.
"""

from ctypes import addressof, c_char
from math import prod
from typing import Any

import numpy as np
from llvmlite import binding, ir
from numba import types
from numba.core import cgutils
from numba.extending import intrinsic, models, register_model

from gfmartini.arrays import Floats

LANES = 16 if binding.get_host_cpu_features().get("avx512f") else 8
_IR = ir.VectorType(ir.FloatType(), LANES)


class _VectorType(types.Type):  # type: ignore[misc]
    pass


_VECTOR = _VectorType(f"float32x{LANES}")
register_model(_VectorType)(lambda manager, kind: models.PrimitiveModel(manager, kind, _IR))


def _address(context: Any, builder: Any, signature: Any, args: Any) -> Any:
    kind = signature.args[0]
    array = context.make_array(kind)(context, builder, args[0])
    index = [context.cast(builder, args[i], signature.args[i], types.intp) for i in (1, 2)]
    return cgutils.get_item_pointer(context, builder, kind, array, index)


def _vector_address(context: Any, builder: Any, signature: Any, args: Any) -> Any:
    return builder.bitcast(_address(context, builder, signature, args), _IR.as_pointer())


def _in_every_lane(builder: Any, value: Any) -> Any:
    first = builder.insert_element(_IR(ir.Undefined), value, ir.IntType(32)(0))
    return builder.shuffle_vector(first, first, ir.VectorType(ir.IntType(32), LANES)(None))


def _is_matrix(kind: Any) -> bool:
    return bool(kind.dtype == types.float32 and kind.ndim == 2 and kind.layout == "C")


def _load(_: Any, matrix: Any, row: Any, column: Any) -> Any:
    def emit(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        return builder.load(_vector_address(context, builder, signature, args), align=4)

    return (_VECTOR(matrix, row, column), emit) if _is_matrix(matrix) else None


def _store(_: Any, matrix: Any, row: Any, column: Any, vector: Any) -> Any:
    def emit(context: Any, builder: Any, signature: Any, args: Any) -> None:
        builder.store(args[3], _vector_address(context, builder, signature, args), align=4)

    return (types.none(matrix, row, column, vector), emit) if _is_matrix(matrix) else None


def _splat(_: Any, scalar: Any) -> Any:
    def emit(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        value = context.cast(builder, args[0], signature.args[0], types.float32)
        return _in_every_lane(builder, value)

    return _VECTOR(scalar), emit


def _repeat(_: Any, matrix: Any, row: Any, column: Any) -> Any:
    def emit(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        return _in_every_lane(builder, builder.load(_address(context, builder, signature, args)))

    return (_VECTOR(matrix, row, column), emit) if _is_matrix(matrix) else None


def _multiply(_: Any, left: Any, right: Any) -> Any:
    return _VECTOR(left, right), lambda context, builder, signature, args: builder.fmul(*args)


def _accumulate(operation: str) -> Any:
    def emit(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        product = builder.fmul(args[1], args[2], flags=["contract"])
        return getattr(builder, operation)(args[0], product, flags=["contract"])

    return intrinsic(lambda _, total, left, right: (_VECTOR(total, left, right), emit))


load: Any = intrinsic(_load)  # matrix[row, column : column + LANES], unchecked
store: Any = intrinsic(_store)
splat: Any = intrinsic(_splat)  # one number in every lane
repeat: Any = intrinsic(_repeat)  # matrix[row, column] in every lane, unchecked
multiply: Any = intrinsic(_multiply)
add_product: Any = _accumulate("fadd")  # total + left * right
subtract_product: Any = _accumulate("fsub")


def padded(size: int) -> int:
    return -(-size // LANES) * LANES


def empty_array(*shape: int) -> Floats:
    """Float32 that starts on a cache line: a vector that straddles two loads at half speed."""
    return _aligned(np.empty(prod(shape) + 16, np.float32), shape)


def zero_array(*shape: int) -> Floats:
    return _aligned(np.zeros(prod(shape) + 16, np.float32), shape)


def _aligned(memory: Floats, shape: tuple[int, ...]) -> Floats:
    return np.ndarray(shape, np.float32, memory, -addressof(c_char.from_buffer(memory.data)) % 64)
