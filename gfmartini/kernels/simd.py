"""A vector of float32 for use inside kernels.

LLVM vectorises simple loops by itself, but does not keep a tile of sums in registers, which is
what makes a matrix product fast. These few operations let a kernel say so, on any processor.
"""

from typing import Any

import numpy as np
from llvmlite import binding, ir
from numba import types
from numba.core import cgutils
from numba.extending import intrinsic, models, register_model

from gfmartini.arrays import Floats
from gfmartini.kernels.jit import kernel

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
    pointer = cgutils.get_item_pointer(context, builder, kind, array, index)
    return builder.bitcast(pointer, _IR.as_pointer())


def _is_matrix(kind: Any) -> bool:
    return bool(kind.dtype == types.float32 and kind.ndim == 2 and kind.layout == "C")


def _load(_: Any, matrix: Any, row: Any, column: Any) -> Any:
    def emit(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        return builder.load(_address(context, builder, signature, args), align=4)

    return (_VECTOR(matrix, row, column), emit) if _is_matrix(matrix) else None


def _store(_: Any, matrix: Any, row: Any, column: Any, vector: Any) -> Any:
    def emit(context: Any, builder: Any, signature: Any, args: Any) -> None:
        builder.store(args[3], _address(context, builder, signature, args), align=4)

    return (types.none(matrix, row, column, vector), emit) if _is_matrix(matrix) else None


def _splat(_: Any, scalar: Any) -> Any:
    def emit(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        value = context.cast(builder, args[0], signature.args[0], types.float32)
        first = builder.insert_element(_IR(ir.Undefined), value, ir.IntType(32)(0))
        return builder.shuffle_vector(first, first, ir.VectorType(ir.IntType(32), LANES)(None))

    return _VECTOR(scalar), emit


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
multiply: Any = intrinsic(_multiply)
add_product: Any = _accumulate("fadd")  # total + left * right
subtract_product: Any = _accumulate("fsub")


@kernel
def padded(size: int) -> int:
    return -(-size // LANES) * LANES


@kernel
def empty_matrix(rows: int, columns: int) -> Floats:
    """Float32 that starts on a cache line: a vector that straddles two loads at half speed."""
    memory = np.empty(rows * columns + 16, np.float32)
    start = (64 - np.intp(memory.ctypes.data) % 64) // 4
    return memory[start : start + rows * columns].reshape((rows, columns))


@kernel
def zero_matrix(rows: int, columns: int) -> Floats:
    matrix = empty_matrix(rows, columns)
    matrix.fill(0)
    return matrix
