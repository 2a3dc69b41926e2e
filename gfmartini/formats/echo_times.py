"""The echo spacing, from echo times that may be padded, short, missing or in the wrong unit."""

from collections.abc import Sequence

import numpy as np

from gfmartini.errors import InputError

_TOLERANCE = 0.05  # of the spacing, which lets rounded times through
_WHOLE_MS_TOLERANCE = 0.6  # for a longer list that was rounded to whole ms
_MOST_DISCARDED = 3
_PLAUSIBLE_MS = (1, 1000)
_WAY_OUT = "give the time between echoes with the option echo_spacing_ms"


def echo_spacing_ms(
    times: Sequence[float],
    echoes: int,
    given_ms: float | None,
    warnings: list[str],
    stated: float | None = None,
) -> float:
    """`times` and `stated` are the file's echo times and spacing; `given_ms` overrides both."""
    times = _usable(times, echoes)
    _check_starts_at_first_echo(times, echoes, given_ms, warnings)
    if given_ms is not None:
        if not _fits(times, given_ms):
            warnings.append(
                f"echo_spacing_ms is {given_ms:g}, but the file's echo times are {_listed(times)}."
            )
        return given_ms
    spacing = _from_file(times, stated)
    if not _PLAUSIBLE_MS[0] <= spacing <= _PLAUSIBLE_MS[1]:
        unit = "seconds" if spacing < _PLAUSIBLE_MS[0] else "microseconds"
        raise InputError(
            f"The file gives an echo spacing of {spacing:g}, which may be in {unit} rather than "
            f"ms: {_WAY_OUT}."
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


def _check_starts_at_first_echo(
    times: list[float], echoes: int, given_ms: float | None, warnings: list[str]
) -> None:
    """Images cannot have a gap, and the spacing alone would take the second echo for the first."""
    whole, discarded = with_discarded_echoes(times, echoes, given_ms)
    if not discarded:
        return
    cause = f"The echo times ({_listed(times)}) lack the start of the train, which model=gf needs"
    if given_ms is None:
        raise InputError(
            f"{cause}. Give every echo, or set model=exponential and echo_spacing_ms={whole[0]:g}."
        )
    warnings.append(f"{cause}: its T2 is wrong. With model=exponential only spin density is.")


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
        raise InputError(f"The file gives {found}{clash}: {_WAY_OUT}.")
    spacing = _best_spacing(times)
    if not _fits(times, spacing):
        raise InputError(
            f"The echo times ({_listed(times)}) are not 1, 2, 3... times one spacing, as those of "
            f"a spin-echo train are. If the file is wrong about them, {_WAY_OUT}."
        )
    return spacing


def _fits(times: list[float], spacing: float) -> bool:
    tolerance = _TOLERANCE * spacing
    if len(times) >= 4 and spacing >= 4 and all(time == round(time) for time in times):
        tolerance = max(tolerance, _WHOLE_MS_TOLERANCE)
    return all(abs(time - n * spacing) <= tolerance for n, time in enumerate(times, 1))


def _listed(times: list[float]) -> str:
    return ", ".join(f"{time:g}" for time in times[:4]) + (", ..." if len(times) > 4 else "")
