"""The echo spacing, from echo times that may be padded, short, missing or in the wrong unit."""

from collections.abc import Sequence

import numpy as np

from gfmartini.arrays import Floats
from gfmartini.errors import InputError

_TOLERANCE = 0.05  # of the spacing, which lets rounded times through
_WHOLE_MS_TOLERANCE = 0.6  # for a longer list that was rounded to whole ms
_MOST_DISCARDED = 3
PLAUSIBLE_SPACING_MS = (1, 1000)
_WAY_OUT = "give the time between echoes with the option echo_spacing_ms"
_IF_FROM_FIRST = "If the scan holds every echo of an even train, from the first"


def echo_spacing_ms(
    times: Sequence[float],
    echoes: int,
    given_ms: float | None,
    warnings: list[str],
    stated: float | None = None,
) -> float:
    """`times` and `stated` are the file's echo times and spacing; `given_ms` overrides both."""
    times = _usable(times, echoes)
    if given_ms is not None:
        if not _fits(times, given_ms):
            warnings.append(
                f"echo_spacing_ms is {given_ms:g}, but the file's echo times are {listed(times)}."
            )
        return given_ms
    spacing = _from_file(times, stated)
    if not PLAUSIBLE_SPACING_MS[0] <= spacing <= PLAUSIBLE_SPACING_MS[1]:
        unit = "seconds" if spacing < PLAUSIBLE_SPACING_MS[0] else "microseconds"
        raise InputError(
            f"The file gives an echo spacing of {spacing:g}, which may be in {unit} rather than "
            f"ms. If so, {_WAY_OUT}, in ms."
        )
    if len(times) < echoes:
        warnings.append(
            f"The file lists {len(times)} of {echoes} echo times; a spacing of {spacing:g} ms "
            f"is assumed. If that is wrong, {_WAY_OUT}."
        )
    return spacing


def with_discarded_echoes(
    times: Sequence[float], echoes: int, given_ms: float | None
) -> tuple[list[float], int]:
    """Scanners may drop the first echoes: a full list 20, 30, 40 gives 10, 20, 30, 40 and 1."""
    times = _usable(times, echoes)
    if len(times) == echoes >= 3 and not _fits(times, _best_spacing(times)):
        for count in range(1, _MOST_DISCARDED + 1):
            spacing = given_ms or times[-1] / (echoes + count)
            whole = [n * spacing for n in range(1, count + 1)] + times
            if _fits(whole, spacing):
                return whole, count
    return times, 0


def _usable(times: Sequence[float], echoes: int) -> list[float]:
    return [time for time in times if 0 < time < 1e12][:echoes]


def _best_spacing(times: list[float]) -> float:
    numbers = np.arange(1, len(times) + 1)
    return float(f"{np.dot(numbers, times) / np.dot(numbers, numbers):.6g}")


def _from_file(times: list[float], stated: float | None) -> float:
    if stated is not None and _fits(times, stated) and len(times) < 2:
        return stated
    if len(times) < 2:
        found = "only the first echo time" if times else "no echo times"
        clash = "" if stated is None else f", and a spacing of {stated:g} that differs from it"
        raise InputError(f"The file gives {found}{clash}. {_IF_FROM_FIRST}, {_WAY_OUT}.")
    spacing = _best_spacing(times)
    if not _fits(times, spacing):
        raise InputError(
            f"The echo times ({listed(times)}) are not 1, 2, 3... times one spacing, as those of "
            "a spin-echo train are. If they are the true times, no spacing gives a right map. "
            f"Only if the header holds placeholders, {_WAY_OUT}."
        )
    return spacing


def _fits(times: list[float], spacing: float) -> bool:
    return is_on_train(np.array(times), np.arange(1.0, len(times) + 1), spacing)


def is_on_train(times: Floats, numbers: Floats, spacing: float) -> bool:
    """Are these the times of the echoes with these numbers, counted from 1?"""
    tolerance = _TOLERANCE * spacing
    if len(times) >= 4 and spacing >= 4 and (times == np.rint(times)).all():
        tolerance = max(tolerance, _WHOLE_MS_TOLERANCE)
    return bool((np.abs(times - numbers * spacing) <= tolerance).all())


def listed(times: Sequence[float] | Floats) -> str:
    return ", ".join(f"{time:g}" for time in times[:4]) + (", ..." if len(times) > 4 else "")
