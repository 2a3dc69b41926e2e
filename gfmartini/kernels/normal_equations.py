"""The data term of one column: 1/2 sum over echoes of m'H m - 2 b'm, with m the echo image.

Coils and Fourier transform fold into one real matrix H per sampling pattern, so nothing here
depends on the number of coils but `pattern_matrices`. Rows are padded with zeros to whole vectors.
"""

import numpy as np

from gfmartini.arrays import Complexes, Floats, Ints
from gfmartini.kernels.jit import kernel
from gfmartini.kernels.simd import (
    LANES,
    add_product,
    empty_matrix,
    load,
    multiply,
    padded,
    splat,
    store,
    subtract_product,
    zero_matrix,
)


@kernel
def pattern_matrices(coils: Complexes, point_spreads: Complexes) -> Floats:
    """H[pattern x width + y, y'] = Re(sum over coils of conj(C[y]) C[y'] psf[y - y'])."""
    (count, pixels), (patterns, rows) = coils.shape, point_spreads.shape
    width = padded(pixels)
    real, imaginary = zero_matrix(count, width), zero_matrix(count, width)
    for c, y in np.ndindex(count, pixels):
        real[c, y], imaginary[c, y] = coils[c, y].real, coils[c, y].imag
    psf_real, psf_imaginary = empty_matrix(patterns, 2 * width), empty_matrix(patterns, 2 * width)
    for p, j in np.ndindex(patterns, 2 * width):
        value = point_spreads[p, (width - j) % rows]
        psf_real[p, j], psf_imaginary[p, j] = value.real, value.imag
    matrices = empty_matrix(patterns * width, width)
    for y in range(width):
        for j in range(0, width, LANES):
            overlap_real = overlap_imaginary = splat(0)
            for c in range(count):
                a, b = splat(real[c, y]), splat(imaginary[c, y])
                u, v = load(real, c, j), load(imaginary, c, j)
                overlap_real = add_product(add_product(overlap_real, a, u), b, v)
                overlap_imaginary = subtract_product(add_product(overlap_imaginary, a, v), b, u)
            for p in range(patterns):
                h = multiply(overlap_real, load(psf_real, p, width - y + j))
                h = subtract_product(h, overlap_imaginary, load(psf_imaginary, p, width - y + j))
                store(matrices, p * width + y, j, h)
    return matrices


@kernel
def residual(matrices: Floats, pattern_of_echo: Ints, images: Floats, data: Floats) -> Floats:
    """[echo, y]: H m - b, the gradient of the data term with respect to the echo images."""
    echoes, width = images.shape
    result, in_fours = empty_matrix(echoes, width), images.reshape((echoes, width // 4, 4))
    # In this order a strip of H stays in the cache for all the echoes that share it.
    by_pattern = np.array(
        [e for p in range(echoes) for e in range(echoes) if pattern_of_echo[e] == p]
    )
    for j in range(0, width, LANES):
        for echo in by_pattern:
            top, m = pattern_of_echo[echo] * width, in_fours[echo]
            s0 = multiply(load(data, echo, j), splat(-1))
            s1 = s2 = s3 = splat(0)
            for i in range(np.uintp(width // 4)):
                y = top + 4 * np.intp(i)
                s0 = add_product(s0, splat(m[i, 0]), load(matrices, y, j))
                s1 = add_product(s1, splat(m[i, 1]), load(matrices, y + 1, j))
                s2 = add_product(s2, splat(m[i, 2]), load(matrices, y + 2, j))
                s3 = add_product(s3, splat(m[i, 3]), load(matrices, y + 3, j))
            one = splat(1)
            total = add_product(add_product(s0, one, s1), one, add_product(s2, one, s3))
            store(result, echo, j, total)
    return result


@kernel
def fill_hessian(
    matrices: Floats, pattern_of_echo: Ints, by_first: Floats, by_second: Floats, hessian: Floats
) -> None:
    """The upper blocks of J'HJ, given the images' derivatives [echo, y] by two unknowns a pixel."""
    echoes, width = by_first.shape
    for y in range(0, width, 2):
        here, below = np.uintp(y), np.uintp(y + 1)
        for j in range(0, width, LANES):
            aa0 = ab0 = bb0 = aa1 = ab1 = bb1 = splat(0)
            for echo in range(np.uintp(echoes)):
                top = pattern_of_echo[echo] * width + y
                a, b = load(by_first, echo, j), load(by_second, echo, j)
                h = load(matrices, top, j)
                ha, hb = multiply(h, splat(by_first[echo, here])), multiply(h, b)
                aa0, ab0 = add_product(aa0, ha, a), add_product(ab0, ha, b)
                bb0 = add_product(bb0, hb, splat(by_second[echo, here]))
                h = load(matrices, top + 1, j)
                ha, hb = multiply(h, splat(by_first[echo, below])), multiply(h, b)
                aa1, ab1 = add_product(aa1, ha, a), add_product(ab1, ha, b)
                bb1 = add_product(bb1, hb, splat(by_second[echo, below]))
            for row, aa, ab, bb in ((y, aa0, ab0, bb0), (y + 1, aa1, ab1, bb1)):
                store(hessian, row, j, aa)
                store(hessian, row, width + j, ab)
                store(hessian, width + row, width + j, bb)
