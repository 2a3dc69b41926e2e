"""The data term of one column: 1/2 sum over echoes of m'H m - 2 b'm, with m the echo image.

Coils and Fourier transform fold into one real matrix H per sampling pattern, so nothing here
depends on the number of coils but `encoding`. Rows are padded with zeros to whole vectors.
"""

from functools import lru_cache
from typing import NamedTuple

import numpy as np

from gfmartini.arrays import Complexes, Floats, Ints
from gfmartini.kernels.jit import lean_kernel
from gfmartini.kernels.simd import (
    LANES,
    add_product,
    empty_array,
    load,
    multiply,
    padded,
    repeat,
    splat,
    store,
    subtract_product,
    zero_array,
)

_STRIP = 4 * LANES


class Patterns(NamedTuple):
    """The point spreads of a slice, in the form that `encoding` takes."""

    spreads: Floats  # [real or imaginary part, pattern, j], at the offset (length / 2 - j)
    of_echo: Ints
    pairs: Ints  # [pair, 2], of echoes with one pattern; an odd one is paired with itself
    are_complete: bool  # all rows weigh the same, so that H is diagonal


class Encoding(NamedTuple):
    matrices: Floats  # H[pattern x width + y, y'], unset beyond `reach`
    pattern_of_echo: Ints
    pairs: Ints
    reach: int  # H is zero beyond this many pixels on either side of the strip that holds y


def patterns(point_spreads: Complexes, pattern_of_echo: Ints) -> Patterns:
    rows = point_spreads.shape[1]
    laid_out = point_spreads[:, (padded(rows) - np.arange(2 * padded(rows))) % rows]
    are_complete = abs(point_spreads[:, 1:]).max(initial=0) < 1e-6 * abs(point_spreads).max()
    spreads = np.array([laid_out.real, laid_out.imag], np.float32, order="C")
    groups = [np.flatnonzero(pattern_of_echo == p).tolist() for p in range(len(point_spreads))]
    pairs = [(g[i], g[min(i + 1, len(g) - 1)]) for g in groups for i in range(0, len(g), 2)]
    of_echo = pattern_of_echo.astype(np.intp)
    return Patterns(spreads, of_echo, np.array(pairs, np.intp), bool(are_complete))


def encoding(coils: Complexes, given: Patterns) -> Encoding:
    """H[y, y'] = Re(sum over coils of conj(C[y]) C[y'] psf[y - y'])."""
    (count, pixels), width = coils.shape, padded(coils.shape[1])
    parts = zero_array(2, count, width)
    parts[0, :, :pixels], parts[1, :, :pixels] = coils.real, coils.imag
    matrices = empty_array(given.spreads.shape[1] * width, width)
    reach = 0 if given.are_complete else width
    _fill_matrices(parts[0], parts[1], given.spreads[0], given.spreads[1], reach, matrices)
    return Encoding(matrices, given.of_echo, given.pairs, reach)


@lean_kernel
def _fill_matrices(
    real: Floats, imag: Floats, psf_real: Floats, psf_imag: Floats, reach: int, matrices: Floats
) -> None:
    width, centre = real.shape[1], psf_real.shape[1] >> 1
    for y in range(width):
        own = y & -_STRIP
        for j in range(max(own - reach, 0), min(own + reach + _STRIP, width), LANES):
            overlap_real = overlap_imag = splat(0)
            for c in range(len(real)):
                a, b = repeat(real, c, y), repeat(imag, c, y)
                u, v = load(real, c, j), load(imag, c, j)
                overlap_real = add_product(add_product(overlap_real, a, u), b, v)
                overlap_imag = subtract_product(add_product(overlap_imag, a, v), b, u)
            for p in range(len(psf_real)):
                h = multiply(overlap_real, load(psf_real, p, centre - y + j))
                h = subtract_product(h, overlap_imag, load(psf_imag, p, centre - y + j))
                store(matrices, p * width + y, j, h)


def residual(given: Encoding, images: Floats, data: Floats) -> Floats:
    """[echo, y]: H m - b, the gradient of the data term with respect to the echo images."""
    result = empty_array(*images.shape)
    fill_residual(given, images, data, result)
    return result


@lean_kernel
def fill_residual(given: Encoding, images: Floats, data: Floats, result: Floats) -> None:
    """For two echoes and a strip of four vectors at a time, so that each load is used twice."""
    matrices, width, minus = given.matrices, images.shape[1], splat(-1)
    for pair in range(len(given.pairs)):
        first, second = given.pairs[pair, 0], given.pairs[pair, 1]
        top, last = given.pattern_of_echo[first] * width, width - LANES
        for i in range(0, width, _STRIP):
            j, k, n = min(i + LANES, last), min(i + 2 * LANES, last), min(i + 3 * LANES, last)
            ai = aj = ak = an = bi = bj = bk = bn = splat(0)
            for y in range(max(i - given.reach, 0), min(i + given.reach + _STRIP, width)):
                a, b = repeat(images, first, y), repeat(images, second, y)
                h = load(matrices, top + y, i)
                ai, bi = add_product(ai, a, h), add_product(bi, b, h)
                h = load(matrices, top + y, j)
                aj, bj = add_product(aj, a, h), add_product(bj, b, h)
                h = load(matrices, top + y, k)
                ak, bk = add_product(ak, a, h), add_product(bk, b, h)
                h = load(matrices, top + y, n)
                an, bn = add_product(an, a, h), add_product(bn, b, h)
            store(result, first, i, add_product(ai, minus, load(data, first, i)))
            store(result, first, j, add_product(aj, minus, load(data, first, j)))
            store(result, first, k, add_product(ak, minus, load(data, first, k)))
            store(result, first, n, add_product(an, minus, load(data, first, n)))
            store(result, second, i, add_product(bi, minus, load(data, second, i)))
            store(result, second, j, add_product(bj, minus, load(data, second, j)))
            store(result, second, k, add_product(bk, minus, load(data, second, k)))
            store(result, second, n, add_product(bn, minus, load(data, second, n)))


@lru_cache(maxsize=256)
def taper(width: int, band: int) -> Floats:
    """[1, width - y + y']: what `fill_hessian` weighs H[y, y'] with, to fit it into the band.

    A triangle keeps the Hessian positive definite, which cutting it off would not.
    """
    distance = np.abs(np.arange(-width, width, dtype=np.float32))[None]
    is_whole = (band + 1) * LANES >= width
    return np.ones_like(distance) if is_whole else np.maximum(1 - distance / (band * LANES + 1), 0)


@lean_kernel
def fill_hessian(
    given: Encoding, by_a: Floats, by_b: Floats, weights: Floats, band: int, hessian: Floats
) -> None:
    """The band of J'HJ, given the images' derivatives [echo, y] by the unknowns a and b.

    A tile of the Hessian holds the a of one vector of pixels, and then their b.
    """
    matrices, width = given.matrices, by_a.shape[1]
    for y in range(0, width, 2):
        own = y & -LANES
        for j in range(own, min(own + (band + 1) * LANES, width), LANES):
            aa0 = ab0 = ba0 = bb0 = aa1 = ab1 = ba1 = bb1 = splat(0)
            for echo in range(np.uintp(len(by_a) if j - own <= given.reach else 0)):
                top = given.pattern_of_echo[echo] * width + y
                a, b, h = load(by_a, echo, j), load(by_b, echo, j), load(matrices, top, j)
                ha, hb = multiply(h, repeat(by_a, echo, y)), multiply(h, repeat(by_b, echo, y))
                aa0, ab0 = add_product(aa0, ha, a), add_product(ab0, ha, b)
                ba0, bb0 = add_product(ba0, hb, a), add_product(bb0, hb, b)
                h = load(matrices, top + 1, j)
                ha = multiply(h, repeat(by_a, echo, y + 1))
                hb = multiply(h, repeat(by_b, echo, y + 1))
                aa1, ab1 = add_product(aa1, ha, a), add_product(ab1, ha, b)
                ba1, bb1 = add_product(ba1, hb, a), add_product(bb1, hb, b)
            row, left, weight = y + own, 2 * j, load(weights, 0, width - y + j)
            store(hessian, row, left, multiply(aa0, weight))
            store(hessian, row, left + LANES, multiply(ab0, weight))
            store(hessian, row + LANES, left, multiply(ba0, weight))
            store(hessian, row + LANES, left + LANES, multiply(bb0, weight))
            row, weight = row + 1, load(weights, 0, width - y - 1 + j)
            store(hessian, row, left, multiply(aa1, weight))
            store(hessian, row, left + LANES, multiply(ab1, weight))
            store(hessian, row + LANES, left, multiply(ba1, weight))
            store(hessian, row + LANES, left + LANES, multiply(bb1, weight))


def in_tiles(values: Floats) -> Floats:
    """[..., a or b, y] as [..., unknown], in the order of the Hessian."""
    vectors = values.reshape(*values.shape[:-1], -1, LANES)
    return vectors.swapaxes(-3, -2).reshape(*values.shape[:-2], -1)
