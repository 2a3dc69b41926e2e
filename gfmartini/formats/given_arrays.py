"""Checks of the arrays and numbers that a caller hands to the library."""

from collections.abc import Sequence
from numbers import Real

import numpy as np
from numpy.typing import NDArray

from gfmartini.arrays import Floats
from gfmartini.errors import InputError
from gfmartini.scan import SliceGeometry

_RISE = 1.1  # from one echo to the next but one, which noise and the zigzag stay under
_FALL = 0.97  # from the first echoes to the last, which even water exceeds


def numeric_array(given: object, name: str, forms: str) -> NDArray[np.number | np.bool_]:
    """`forms` says what is expected. Tensors and other array-likes are converted."""
    try:
        array = np.asarray(np.ma.filled(given, 0) if np.ma.isMaskedArray(given) else given)
    except (TypeError, ValueError, RuntimeError):
        array = np.empty(0, object)
    if array.dtype.kind not in "biufc" or not array.size:
        raise InputError(
            f"{name} must be {forms}. This {type(given).__name__} is empty, ragged or not of plain "
            "numbers in main memory."
        )
    return array


def real_array(given: object, name: str, forms: str) -> Floats:
    """A copy as float32."""
    array = numeric_array(given, name, forms)
    if array.dtype.kind == "c":
        raise InputError(f"{name} must be real, not complex. Give its magnitude.")
    with np.errstate(over="ignore"):
        return array.astype(np.float32, order="C")


def number_within(given: object, name: str, least: float, most: float) -> float:
    value = given.item() if isinstance(given, np.ndarray) and given.size == 1 else given
    if not isinstance(value, Real) or isinstance(value, bool) or not least <= float(value) <= most:
        raise InputError(f"{name} must be a number from {least:g} to {most:g}.")
    return float(value)


def axial_slices(count: int, thickness_mm: float) -> tuple[SliceGeometry, ...]:
    """For arrays, which have no place in a patient."""
    axes = (1.0, 0.0, 0.0), (0.0, 1.0, 0.0), (0.0, 0.0, 1.0)
    return tuple(SliceGeometry((0.0, 0.0, n * thickness_mm), *axes) for n in range(count))


def decays(levels: Floats) -> bool:
    """Could these be the mean signals of successive echoes?"""
    if len(levels) < 3:
        return False
    early = levels[:3].max()
    is_steady = (levels[3:] <= _RISE * levels[1:-2] + 0.01 * early).all()
    return bool(is_steady and levels[0] > 0.3 * early and levels[-1] < _FALL * early)


def refuse_misplaced_echoes(levels: Sequence[Floats], axis: int, name: str, order: str) -> None:
    """`levels` are the mean signals along each axis, of which `axis` should be the echoes'."""
    own = levels[axis]
    if len(own) < 3 or decays(own) or not own.any():
        return
    others = [n for n, found in enumerate(levels) if len(found) > 3 and decays(found)]
    if others or own[:3].max() < 0.7 * own.max():
        hint = f", but along axis {others[0]}" if others else ""
        raise InputError(
            f"{name} must be in the order {order}, but the signal does not decay along axis "
            f"{axis}{hint}. Reorder the axes with numpy.moveaxis, with the echoes in order of time."
        )
