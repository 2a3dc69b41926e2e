"""Banded Cholesky factorisation A = U'U in float32, on square tiles of 2 x LANES unknowns.

`band` is the number of tiles right of the diagonal one that are not zero; nothing beyond them is
read or written. At a few hundred unknowns LAPACK spends most of its time outside its inner kernel.
Only the upper triangle is meaningful, and the factor's diagonal holds 1 / U[i, i].
"""

import numpy as np

from gfmartini.arrays import Floats
from gfmartini.kernels.jit import inner_kernel, lean_kernel
from gfmartini.kernels.simd import LANES, load, multiply, repeat, splat, store, subtract_product

TILE = 2 * LANES
_ROWS = 4


@inner_kernel
def _subtract_rows(
    factor: Floats, target: Floats, row: int, column: int, start: int, stop: int, backwards: bool
) -> None:
    """Four rows of a tile of target -= U[start:stop].T @ target[start:stop], summed in registers.

    Backwards it is U[:, start:stop] instead.
    """
    right, size = column + LANES, len(factor)
    per_term, per_row = (1, size) if backwards else (size, 1)
    a0, b0 = load(target, row, column), load(target, row, right)
    a1, b1 = load(target, row + 1, column), load(target, row + 1, right)
    a2, b2 = load(target, row + 2, column), load(target, row + 2, right)
    a3, b3 = load(target, row + 3, column), load(target, row + 3, right)
    for k in range(start, stop):
        a, b = load(target, k, column), load(target, k, right)
        place = k * per_term + row * per_row
        u = repeat(factor, 0, place)
        a0, b0 = subtract_product(a0, u, a), subtract_product(b0, u, b)
        u = repeat(factor, 0, place + per_row)
        a1, b1 = subtract_product(a1, u, a), subtract_product(b1, u, b)
        u = repeat(factor, 0, place + 2 * per_row)
        a2, b2 = subtract_product(a2, u, a), subtract_product(b2, u, b)
        u = repeat(factor, 0, place + 3 * per_row)
        a3, b3 = subtract_product(a3, u, a), subtract_product(b3, u, b)
    store(target, row, column, a0)
    store(target, row, right, b0)
    store(target, row + 1, column, a1)
    store(target, row + 1, right, b1)
    store(target, row + 2, column, a2)
    store(target, row + 2, right, b2)
    store(target, row + 3, column, a3)
    store(target, row + 3, right, b3)


@lean_kernel
def factorise(matrix: Floats, band: int) -> bool:
    """Overwrite the upper triangle with its factor. False if it is not positive definite."""
    for block in range(0, len(matrix), _ROWS):
        first = block & -TILE
        stop = min(first + (band + 1) * TILE, len(matrix))
        for column in range(first, stop, TILE):
            start = max(column - band * TILE, 0)
            _subtract_rows(matrix, matrix, block, column, start, block, bool(0))
        for row in range(block, block + _ROWS):
            pivot = matrix[row, row]
            for k in range(block, row):
                pivot -= matrix[k, row] * matrix[k, row]
            if not pivot > 0:
                return False
            scale = np.float32(1) / np.sqrt(pivot)
            for column in range(row & -LANES, stop, LANES):
                total = load(matrix, row, column)
                for k in range(block, row):
                    total = subtract_product(total, repeat(matrix, k, row), load(matrix, k, column))
                store(matrix, row, column, multiply(total, splat(scale)))
            for column in range(first, row):  # so that whole vectors of the row can be used
                matrix[row, column] = 0
            matrix[row, row] = scale
    return True


@lean_kernel
def solve(factor: Floats, band: int, vectors: Floats) -> None:
    """With the right side in `vectors[0]`, leave x of U'U x there. `vectors[1]` is scratch."""
    size = len(factor)
    for row in range(size):
        vectors[1, row] = value = vectors[0, row] * factor[row, row]
        for j in range(row & -LANES, min((row & -TILE) + (band + 1) * TILE, size), LANES):
            rest = subtract_product(load(vectors, 0, j), splat(value), load(factor, row, j))
            store(vectors, 0, j, rest)
    for row in range(size - 1, -1, -1):
        total = vectors[1, row]
        for k in range(np.uintp(row + 1), np.uintp(min((row & -TILE) + (band + 1) * TILE, size))):
            total -= factor[row, k] * vectors[0, k]
        vectors[0, row] = total * factor[row, row]


@lean_kernel
def substitute(factor: Floats, band: int, sides: Floats, backwards: bool) -> None:
    """Solve U'x, or backwards U x, in place for each column of `sides`, which is whole tiles."""
    size, direction = len(factor), -1 if backwards else 1
    for count in range(0, size, _ROWS):
        if backwards:
            block, first = size - _ROWS - count, size - 1 - count
            start, stop = block + _ROWS, min((block & -TILE) + (band + 1) * TILE, size)
        else:
            block, first = count, count
            start, stop = max((block & -TILE) - band * TILE, 0), block
        for column in range(0, sides.shape[1], TILE):
            _subtract_rows(factor, sides, block, column, start, stop, backwards)
        for i in range(_ROWS):
            row = first + direction * i
            for column in range(0, sides.shape[1], LANES):
                total = load(sides, row, column)
                for j in range(i):
                    k = first + direction * j
                    u = repeat(factor, min(k, row), max(k, row))
                    total = subtract_product(total, u, load(sides, k, column))
                store(sides, row, column, multiply(total, repeat(factor, row, row)))
