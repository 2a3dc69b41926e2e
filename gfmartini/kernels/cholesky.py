"""Dense Cholesky factorisation A = U'U in float32, for sizes that are multiples of 2 x LANES.

At a few hundred unknowns LAPACK spends most of its time outside its inner kernel; this does not.
Only the upper triangle is meaningful, and the diagonal holds 1 / U[i, i].
"""

import numpy as np

from gfmartini.arrays import Floats
from gfmartini.kernels.jit import kernel
from gfmartini.kernels.simd import (
    LANES,
    load,
    multiply,
    splat,
    store,
    subtract_product,
    zero_matrix,
)

_ROWS = 4
_TILE = 2 * LANES


@kernel
def _subtract_tile(
    upper: Floats, target: Floats, row: int, column: int, start: int, stop: int
) -> None:
    """One tile of target -= upper[start:stop].T @ target[start:stop], summed in registers."""
    right = column + LANES
    a0, b0 = load(target, row, column), load(target, row, right)
    a1, b1 = load(target, row + 1, column), load(target, row + 1, right)
    a2, b2 = load(target, row + 2, column), load(target, row + 2, right)
    a3, b3 = load(target, row + 3, column), load(target, row + 3, right)
    first = np.uintp(row)  # unsigned indices spare numba's check for negative ones
    for k in range(np.uintp(start), np.uintp(stop)):
        a, b = load(target, k, column), load(target, k, right)
        u = splat(upper[k, first])
        a0, b0 = subtract_product(a0, u, a), subtract_product(b0, u, b)
        u = splat(upper[k, first + np.uintp(1)])
        a1, b1 = subtract_product(a1, u, a), subtract_product(b1, u, b)
        u = splat(upper[k, first + np.uintp(2)])
        a2, b2 = subtract_product(a2, u, a), subtract_product(b2, u, b)
        u = splat(upper[k, first + np.uintp(3)])
        a3, b3 = subtract_product(a3, u, a), subtract_product(b3, u, b)
    for offset, (a, b) in enumerate(((a0, b0), (a1, b1), (a2, b2), (a3, b3))):
        store(target, row + offset, column, a)
        store(target, row + offset, right, b)


@kernel
def factorise(matrix: Floats) -> bool:
    """Overwrite the upper triangle with its factor. False if it is not positive definite."""
    size = len(matrix)
    for block in range(0, size, _ROWS):
        for column in range(block // _TILE * _TILE, size, _TILE):
            _subtract_tile(matrix, matrix, block, column, 0, block)
        for row in range(block, block + _ROWS):
            pivot = matrix[row, row]
            for k in range(block, row):
                pivot -= matrix[k, row] ** 2
            if not pivot > 0:
                return False
            scale = np.float32(1) / np.sqrt(pivot)
            for column in range(row // LANES * LANES, size, LANES):
                total = load(matrix, row, column)
                for k in range(block, row):
                    total = subtract_product(total, splat(matrix[k, row]), load(matrix, k, column))
                store(matrix, row, column, multiply(total, splat(scale)))
            matrix[row, row // _TILE * _TILE : row] = 0
            matrix[row, row] = scale
    return True


@kernel
def solve(factor: Floats, right_side: Floats) -> Floats:
    """x with U'U x = right_side."""
    size = len(factor)
    rest, x = right_side.copy().reshape((1, size)), np.zeros(size, np.float32)
    halfway = np.empty(size, np.float32)
    for row in range(size):
        halfway[row] = rest[0, row] * factor[row, row]
        value = splat(halfway[row])
        for j in range(row // LANES * LANES, size, LANES):
            store(rest, 0, j, subtract_product(load(rest, 0, j), value, load(factor, row, j)))
    for row in range(size - 1, -1, -1):
        total = np.float32(0)
        for k in range(np.uintp(row // _TILE * _TILE), np.uintp(size)):
            total += factor[row, k] * x[k]
        x[row] = (halfway[row] - total) * factor[row, row]
    return x


@kernel
def _finish_rows(matrix: Floats, target: Floats, first: int, direction: int) -> None:
    """Substitute within one block of rows, from `first` upwards (+1) or downwards (-1) in index."""
    for row in range(first, first + direction * _ROWS, direction):
        for column in range(0, target.shape[1], LANES):
            total = load(target, row, column)
            for k in range(first, row, direction):
                total = subtract_product(total, splat(matrix[k, row]), load(target, k, column))
            store(target, row, column, multiply(total, splat(matrix[row, row])))


@kernel
def inverse_right_half(factor: Floats) -> Floats:
    """The last size / 2 columns of the inverse of U'U, padded with zero columns to whole tiles."""
    size, half = len(factor), len(factor) // 2
    width = -(-half // _TILE) * _TILE
    result = zero_matrix(size, width)
    for i in range(half):
        result[half + i, i] = 1
    for block in range(half, size, _ROWS):
        for column in range(0, block - half, _TILE):
            _subtract_tile(factor, result, block, column, half + column, block)
        _finish_rows(factor, result, block, 1)
    for block in range(size - _ROWS, -1, -_ROWS):
        for column in range(0, width, _TILE):
            _subtract_tile(factor.T, result, block, column, block + _ROWS, size)
        _finish_rows(factor.T, result, block + _ROWS - 1, -1)
    return result
