"""k-space in memory as a scan."""

from functools import partial

import numpy as np
from numpy.typing import ArrayLike

from gfmartini.arrays import Bools, Complexes, Floats
from gfmartini.errors import InputError
from gfmartini.formats import limits
from gfmartini.formats.given_arrays import (
    axial_slices,
    number_within,
    numeric_array,
    refuse_misplaced_echoes,
)
from gfmartini.scan import Grid, Scan, ScanInfo, SliceLines

_ORDER = "[echo, coil, phase, read], or with slices in front"
_SMALLEST = 8  # rows and columns


def scan_from_array(
    kspace: ArrayLike,
    *,
    echo_spacing_ms: float,
    pixel_mm: float | tuple[float, float] = 1.0,
    thickness_mm: float = 1.0,
) -> Scan:
    """A scan of complex `kspace`, as [echo, coil, phase, read] or with slices in front.

    The centre is at n // 2, and the inverse FFT gives the image. Lines of zeros were not measured.
    `pixel_mm` may be a pair, (phase, read). The array is not copied, so it must stay as it is.
    """
    spacing_ms = number_within(echo_spacing_ms, "echo_spacing_ms", 1, 1000)
    slices = _as_slices(kspace)
    sampling = np.stack([_measured_lines(one) for one in slices])
    _check_content(slices[len(slices) // 2], sampling[len(slices) // 2])
    grid = _grid((slices.shape[3], slices.shape[4]), pixel_mm, thickness_mm)
    places = axial_slices(len(slices), grid.thickness_mm)
    info = ScanInfo(grid, places, sampling, slices.shape[2], spacing_ms)
    return Scan(info, partial(_lines, slices, sampling))


def _as_slices(kspace: ArrayLike) -> Complexes:
    array = numeric_array(kspace, "k-space", f"a complex array, {_ORDER}")
    if array.ndim not in (4, 5) or min(array.shape[-2:]) < _SMALLEST or array.shape[-4] < 2:
        raise InputError(
            f"k-space has the shape {array.shape}. It must be {_ORDER}, with at least 2 echoes and "
            f"{_SMALLEST} x {_SMALLEST} samples. A single coil needs its axis too."
        )
    if array.dtype.kind != "c":
        raise InputError(f"k-space must be complex, not {array.dtype}. Give images to fit().")
    slices: Complexes = np.asarray(array if array.ndim == 5 else array[None], array.dtype)
    most = (
        limits.MAX_SLICES,
        limits.MAX_ECHOES,
        limits.MAX_COILS,
        limits.MAX_ROWS,
        limits.MAX_COLUMNS,
    )
    names = "slices", "echoes", "coils", "rows", "columns"
    for count, limit, name in zip(slices.shape, most, names, strict=True):
        limits.require_at_most(count, limit, f"{name}, if its axes are {_ORDER}")
    return slices


def _grid(shape: tuple[int, int], pixel_mm: object, thickness_mm: object) -> Grid:
    is_pair = isinstance(pixel_mm, tuple | list | np.ndarray) and np.shape(pixel_mm) == (2,)
    pair = np.asarray(pixel_mm, object) if is_pair else (pixel_mm, pixel_mm)
    down, across = (number_within(mm, "pixel_mm", 0.001, 1000) for mm in pair)
    return Grid(
        shape, shape, (down, across), number_within(thickness_mm, "thickness_mm", 0.001, 1000)
    )


def _measured_lines(kspace: Complexes) -> Bools:
    """[echo, row] of one slice."""
    if not (np.abs(kspace) < np.finfo(np.float32).max).all():
        raise InputError("k-space holds NaN or infinite values. Mark missing lines with zeros.")
    by_coil = np.asarray(kspace.any(axis=3))
    if not by_coil.any():
        raise InputError("A slice of the k-space holds only zeros. Leave it out.")
    alive = by_coil[:, by_coil.any(axis=(0, 2))]
    if (alive != alive[:, :1]).any(axis=1).mean() > 0.1:
        raise InputError(
            f"The measured lines differ between coils, so the axes are not {_ORDER}. "
            "Reorder them with numpy.moveaxis."
        )
    return np.asarray(by_coil.any(axis=1))


def _check_content(kspace: Complexes, sampled: Bools) -> None:
    """Refuses the slips that would give a map nevertheless."""
    power = np.abs(kspace / np.abs(kspace).max()) ** 2
    columns, has_one_pattern = np.asarray(power.any(axis=(1, 2))), (sampled == sampled[0]).all()
    if has_one_pattern and _is_one_run(sampled[0]) and (columns != columns[0]).mean() > 0.1:
        raise InputError(
            f"Samples are missing along the last axis of k-space, which must be {_ORDER}. "
            "Swap the last two axes: only whole readouts can be left out."
        )
    _check_centred(kspace[sampled.any(axis=1).argmax()], power.sum(axis=(0, 1)))
    if has_one_pattern:
        levels = [np.sqrt(power.sum(axis=(other, 2, 3))) for other in (1, 0)]
        refuse_misplaced_echoes(levels, 0, "A slice of k-space", "[echo, coil, phase, read]")


def _is_one_run(present: Bools) -> bool:
    return bool(np.count_nonzero(np.diff(present, prepend=False, append=False)) == 2)


def _check_centred(first_echo: Complexes, power: Floats) -> None:
    """`first_echo` is [coil, phase, read], and `power` [phase, read]."""
    for profile in (power.sum(axis=0), power.sum(axis=1)):
        if _central_share(np.fft.fftshift(profile)) > max(0.3, 2 * _central_share(profile)):
            raise InputError("The centre of k-space must be at n // 2. Apply numpy.fft.fftshift.")
    scaled = first_echo / np.abs(first_echo).max()
    spectrum = np.fft.fftshift(np.abs(np.fft.fft(scaled)) ** 2, -1).sum(axis=(0, 1))
    if _central_share(spectrum) > max(0.5, 3 * _central_share(power.sum(axis=0))):
        raise InputError("The array seems to hold images, not k-space. Give images to fit().")


def _central_share(profile: Floats) -> float:
    centre, reach = len(profile) // 2, max(len(profile) // 32, 1)
    return float(profile[centre - reach : centre + reach + 1].sum() / profile.sum())


def _lines(slices: Complexes, sampling: Bools, index: int) -> SliceLines:
    """The order of the shots is unknown, so it is taken to be the usual one, row by row."""
    echo, row = np.nonzero(sampling[index])
    samples = np.ascontiguousarray(slices[index][echo, :, row], np.complex64)
    measured = np.flatnonzero(samples.any(axis=(0, 1)))
    read_range = (
        (int(measured[0]), int(measured[-1]) + 1) if len(measured) else (0, samples.shape[2])
    )
    shot = np.cumsum(sampling[index], axis=1)[echo, row] - 1
    return SliceLines(samples, echo, row, np.ones(len(row), np.float32), read_range, shot=shot)
