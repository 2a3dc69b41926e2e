"""What a pattern of rows per echo can and cannot determine."""

from typing import TypeVar

import numpy as np
from numpy.typing import NDArray

from api_schemas.options import Options
from gfmartini.arrays import Bools, Floats, Ints
from gfmartini.errors import InputError
from gfmartini.problems import Coverage
from gfmartini.scan import ScanInfo

_Value = TypeVar("_Value", bound=np.generic)

_CORE_RADIUS = 2  # rows on each side of the centre that carry the contrast of large regions
_CALIBRATION_RADIUS = 4
WIDEST_COMB = 4
_LEAST_DECAYING = 0.1  # share of the rows that must show their decay
LEAST_CHECKED_ECHOES = 6  # with fewer, wrong pulses cannot be told from another T2


def check_sampling(info: ScanInfo, options: Options) -> tuple[str, ...]:
    """Refuse a scan whose T2 values would be a guess; return warnings about lesser gaps."""
    warnings: dict[str, None] = {}
    for index, sampled in enumerate(info.sampling):
        where = f" of slice {index + 1}" if len(info.slices) > 1 else ""
        _check_coil_calibration(sampled, info.reference_rows, where)
        used = sampled[1:] if options.model == "exponential" else sampled
        _check_centre(_unfolded(used), where, options.model == "exponential")
        warnings |= dict.fromkeys(_ghosts(used, info.coils) + _gaps(_unfolded(used)))
    if info.echoes < LEAST_CHECKED_ECHOES:
        few = (
            f"With only {info.echoes} echoes, T2 depends strongly on the pulses and B1, and the "
            "data cannot show whether those are right."
        )
        return (*warnings, few)
    return tuple(warnings)


def mirrored(rows: NDArray[_Value]) -> NDArray[_Value]:
    """Flip the last axis about the centre of k-space. A row without a partner keeps its value."""
    size = rows.shape[-1]
    return rows[..., (2 * (size // 2) - np.arange(size)) % size]


def gapless_radius(present: Bools) -> int:
    """How many rows on both sides of the centre are all `present` [row]."""
    outwards = (present & mirrored(present))[len(present) // 2 :]
    return int(np.argmin(np.append(outwards, False))) - 1


def central_run(present: Bools) -> Ints:
    """The longest unbroken run of `present` [row] that comes within two rows of the centre."""
    starts, stops = np.flatnonzero(np.diff(present, prepend=False, append=False)).reshape(-1, 2).T
    near = (starts <= len(present) // 2 + _CORE_RADIUS) & (stops > len(present) // 2 - _CORE_RADIUS)
    return np.array(max(map(range, starts[near], stops[near]), key=len, default=()), int)


def comb_step(sampled: Bools) -> int:
    """The factor of parallel imaging: every n-th row is measured, and perhaps a central band."""
    covered = np.asarray(sampled.any(axis=0))
    covered[central_run(covered)] = False
    outer = np.flatnonzero(covered)
    step = int(np.gcd.reduce(np.diff(outer))) if len(outer) > 2 else 1
    return step if step <= WIDEST_COMB else 1


def reference_only(sampled: Bools) -> Bools:
    """The rows between the teeth of a comb that fewer echoes measure than the teeth around."""
    counts, step = sampled.sum(axis=0), comb_step(sampled)
    teeth = _teeth(sampled)
    on_teeth = np.pad(np.where(teeth, counts, len(sampled)), step - 1, mode="edge")
    fewest = np.lib.stride_tricks.sliding_window_view(on_teeth, 2 * step - 1).min(axis=1)
    return np.asarray(~teeth & (counts > 0) & (counts < fewest))


def _teeth(sampled: Bools) -> Bools:
    """The rows of the comb, measured or not; all rows if there is no comb."""
    step = comb_step(sampled)
    residues = np.flatnonzero(sampled.any(axis=0)) % step
    return np.asarray(np.arange(sampled.shape[1]) % step == np.bincount(residues).argmax())


def beyond_resolution(sampled: Bools) -> Bools:
    """The rows that lie further from the centre than any that was measured."""
    distance = np.abs(np.arange(sampled.shape[1]) - sampled.shape[1] // 2)
    return np.asarray(distance > distance[sampled.any(axis=0)].max())


def first_look_at_decay(sampled: Bools) -> float:
    """The echo, from 0, at which the centre is measured again, two or more after its first time."""
    central = _central_echoes(_unfolded(sampled))
    later = [echoes[echoes >= echoes[:1].sum() + 2] for echoes in central]
    return float(np.median([int(echoes[:1].sum()) for echoes in later]))


def coverage(weights: Floats) -> Coverage:
    """From the averages [echo, row].

    In a real image a row and its mirror image share their weight, as do the rows under one tooth of
    a comb. The step undoes the largest such weight, so that no estimate overshoots the data.
    """
    sampled = weights > 0
    both_sides, teeth = (weights + mirrored(weights)) / 2, comb_step(sampled)
    largest = np.mean([np.roll(both_sides, shift, axis=1) for shift in range(teeth)], 0).max(1)
    unfolded = _unfolded(sampled) if teeth > 1 else sampled
    near_centre = (unfolded | mirrored(unfolded))[:, _core(weights.shape[1])].mean(axis=1) > 0.5
    step = 1 / np.where(largest > 0, largest, np.inf)
    columns = np.array([near_centre, step], np.float32)[..., None]
    return Coverage(sampled.mean(axis=1), unfolded[:, weights.shape[1] // 2], *columns)


def _unfolded(sampled: Bools) -> Bools:
    """With the rows that the coils recover: each tooth of a comb stands for its neighbours."""
    step, teeth = comb_step(sampled), sampled & _teeth(sampled)
    shifted = [np.roll(teeth, shift, axis=1) for shift in range(-(step // 2), (step + 1) // 2)]
    return np.asarray(sampled | np.any(shifted, axis=0))


def _central_echoes(sampled: Bools) -> list[Ints]:
    """For each central row, the echoes that measure it or its mirror image."""
    core = (sampled | mirrored(sampled))[:, _core(sampled.shape[1])]
    return [np.flatnonzero(row) for row in core.T]


def _core(rows: int) -> slice:
    return slice(max(rows // 2 - _CORE_RADIUS, 0), rows // 2 + _CORE_RADIUS + 1)


def _check_coil_calibration(sampled: Bools, reference_rows: int, where: str) -> None:
    needed = min(_CALIBRATION_RADIUS, (sampled.shape[1] - 1) // 2)
    if reference_rows >= 2 * needed:
        sampled = _unfolded(sampled)
    if gapless_radius(np.asarray(sampled.any(axis=0))) < needed:
        raise InputError(
            f"The sampling pattern{where} has gaps at the centre of k-space, so the coil "
            f"sensitivities cannot be estimated. Measure each of the central {2 * needed + 1} "
            "lines at one echo or more, or send the reference scan with the data."
        )


def _check_centre(sampled: Bools, where: str, first_echo_dropped: bool) -> None:
    """A row's decay shows only between echoes that are apart; echoes 1 and 2 mostly show B1."""
    if len(sampled) >= 2:
        either_side = sampled | mirrored(sampled)
        span = len(sampled) - 1 - either_side[::-1].argmax(axis=0) - either_side.argmax(axis=0)
        decays = either_side.any(axis=0) & (span >= min(2, len(sampled) - 1))
        core, resolved = _core(len(decays)), ~beyond_resolution(sampled)
        # Mirror images alone will not do: the coils' phase is known only from repeated rows.
        repeated = (sampled[:, core].sum(axis=0) > 1).sum() >= _CORE_RADIUS
        if repeated and decays[core].mean() > 0.5 and decays[resolved].mean() >= _LEAST_DECAYING:
            return
    dropped = " once model=exponential has dropped the first" if first_echo_dropped else ""
    raise InputError(
        f"The sampling pattern{where} cannot determine T2: the centre of k-space is measured at "
        f"only one echo, or two neighbouring ones{dropped}, as in a plain turbo spin echo. "
        f"Measure the central {_LEAST_DECAYING:.0%} of the lines or more at an early and a late "
        "echo, with less acceleration or more echoes."
    )


def _echoes_per_row(sampled: Bools) -> Ints:
    return np.asarray((sampled | mirrored(sampled)).sum(axis=0)[~beyond_resolution(sampled)])


def _ghosts(sampled: Bools, coils: int) -> list[str]:
    missing = (_echoes_per_row(sampled) == 0).mean()
    if 1 - missing >= min(0.7, 1.5 / coils):
        return []
    return [
        f"{missing:.0%} of the k-space lines are measured at no echo, which is more than "
        f"{coils} coil(s) can make up for: expect ghosts in the maps."
    ]


def _gaps(sampled: Bools) -> list[str]:
    warnings = []
    if (_echoes_per_row(sampled) == 1).mean() > 0.5:
        warnings.append(
            "Most k-space lines are measured at one echo only, so fine detail in T2 comes from "
            "the prior and not from the data, and may be wrong."
        )
    if np.median([int(echoes[:1].sum()) for echoes in _central_echoes(sampled)]) > len(sampled) / 4:
        warnings.append(
            "The centre of k-space is first measured late in the echo train, so short T2 may "
            "read too long. Measure it at the first echoes."
        )
    return warnings
