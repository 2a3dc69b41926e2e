"""What a caller of the library may hand to `fit` and `calibrate`."""

from collections.abc import Sequence
from dataclasses import replace
from os import PathLike
from pathlib import Path

import numpy as np
from numpy.typing import ArrayLike

from api_schemas.input_options import RAW_ONLY
from api_schemas.options import Options
from gfmartini.arrays import Floats
from gfmartini.errors import InputError
from gfmartini.fitting.series import Source, read_source, refuse_options
from gfmartini.formats.echo_images import EchoImages, with_timing
from gfmartini.formats.echo_images.stack import check_size
from gfmartini.formats.given_arrays import (
    axial_slices,
    numeric_array,
    real_array,
    refuse_misplaced_echoes,
)
from gfmartini.formats.options_file import Protocols, merge_options
from gfmartini.scan import Grid, Scan, ScanInfo

GivenSource = Source | str | PathLike[str] | ArrayLike
_ORDER = "[echo, y, x], or with slices in front"


def as_source(
    given: GivenSource, options: Options, times_ms: Sequence[float] | None = None
) -> tuple[Source, Options]:
    """And the options, on top of those that the source brings."""
    if times_ms is not None and isinstance(given, Scan | EchoImages | str | PathLike):
        raise InputError("echo_times_ms is for an array. A file or a scan has its own times.")
    if isinstance(given, str | PathLike):
        return read_source(Path(given), options, Protocols())
    if isinstance(given, Scan):
        options = merge_options(given.options or Options(), options)
        return given, merge_options(Options(pulses=given.pulses), options)
    if isinstance(given, EchoImages):
        return given, options
    refuse_options(options, RAW_ONLY, "images, only on raw data")
    found = _from_array(_magnitudes(given))
    found = found if times_ms is None else _with_times(found, times_ms)
    return with_timing(found, options), options


def _magnitudes(given: ArrayLike) -> Floats:
    """[slice, echo, y, x]"""
    array = numeric_array(given, "The images", f"a path, a scan, or an array as {_ORDER}")
    if array.ndim not in (3, 4):
        raise InputError(f"The images have the shape {array.shape}. They must be {_ORDER}.")
    values = real_array(np.abs(array) if array.dtype.kind == "c" else array, "The images", _ORDER)
    values = np.nan_to_num(values, copy=False, posinf=0, neginf=0)
    axes = range(values.ndim)
    levels = [np.abs(values).mean(tuple(set(axes) - {axis}), dtype=float) for axis in axes]
    refuse_misplaced_echoes(levels, values.ndim - 3, "The images", _ORDER)
    return values if values.ndim == 4 else values[None]


def _from_array(images: Floats) -> EchoImages:
    slices, echoes, rows, columns = images.shape
    check_size(slices, echoes, rows, columns)
    grid = Grid((rows, columns), (rows, columns), (1.0, 1.0), 1.0)
    sampling = np.ones((slices, echoes, rows), bool)
    return EchoImages(ScanInfo(grid, axial_slices(slices, 1.0), sampling, 1, 0), images)


def _with_times(found: EchoImages, given: Sequence[float]) -> EchoImages:
    forms = f"{found.info.echoes} rising times in ms, one for each echo"
    times = real_array(given, "echo_times_ms", forms).astype(float).round(4)
    is_rising = times.shape == (found.info.echoes,) and (np.diff([0, *times]) > 0).all()
    if not (is_rising and 2.5 < times[-1] < np.inf):
        raise InputError(f"echo_times_ms must be {forms}.")
    return replace(found, times_ms=tuple(times.tolist()))
