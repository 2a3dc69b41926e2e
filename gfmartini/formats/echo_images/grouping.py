"""Which pictures of an export are the echoes of one scan, and where each of them belongs."""

import hashlib
from collections.abc import Callable, Hashable, Iterable
from dataclasses import replace
from typing import TypeVar

import numpy as np

from gfmartini.errors import InputError
from gfmartini.formats.echo_images.picture import Picture, Place
from gfmartini.formats.limits import MAX_SLICES, require_at_most
from gfmartini.formats.text import one_line

T = TypeVar("T")
Table = list[list[list[Picture]]]  # [repetition][slice][echo]

_SAME_MM, _SAME_DIRECTION = 0.02, 0.002  # more than the rounding of tags
_FEWEST_ECHOES = 3
_NEGATIVE_SHARE = 0.05  # of the pixels of a phase, real or imaginary image


def choose_scan(pictures: list[Picture], wanted: str | None, warnings: list[str]) -> list[Picture]:
    """The only multi-echo scan among these, or the one that the series `wanted` is part of."""
    by_series = _grouped(
        pictures, lambda p: (p.series, p.acquisition.grid, p.acquisition.is_derived)
    )
    series = [_with_echoes_told_apart(found) for found in by_series]
    scans = [[p for found in group for p in found] for group in _grouped(series, _scan_key)]
    if wanted is not None:
        scans = [_narrowed(scan, wanted) for scan in scans if any(p.series == wanted for p in scan)]
    best = max(map(_merit, scans))
    chosen, *rivals = (scan for scan in scans if _merit(scan) == best)
    if rivals and _echoes(chosen) > 1:
        raise _several_scans([chosen, *rivals])
    if wanted is None and (others := _alike(chosen, [s for s in scans if s is not chosen])):
        warnings.append(
            f"Only series {_numbers(chosen)} went into the maps. Series {_numbers(others)} shows "
            "the same slices, but was left out as another scan."
        )
    return chosen


def as_table(scan: list[Picture]) -> Table:
    """Slices are in order of position. An image that was exported twice counts once."""
    slice_of = _slice_indices({picture.place for picture in scan})
    slots = _grouped(scan, lambda p: (slice_of[p.place], _echo_key(p)))
    contents = _contents(scan, {p for slot in slots if len(slot) > 1 for p in slot})
    filled = {(slice_of[s[0].place], _echo_key(s[0])): _repetitions(s, contents) for s in slots}
    echoes, count = sorted({echo for _, echo in filled}), max(map(len, filled.values()))
    rows = [[filled.get((i, echo), []) for echo in echoes] for i in sorted({*slice_of.values()})]
    for number, row in enumerate(rows, 1):
        if any(len(slot) != count for slot in row):
            raise InputError(
                f"Slice {number} has {sum(map(len, row))} images for the series' {len(echoes)} "
                "echoes. Export the whole series, with every echo of every slice and repetition."
            )
    return [[[slot[repetition] for slot in row] for row in rows] for repetition in range(count)]


def _grouped(items: Iterable[T], key: Callable[[T], Hashable]) -> list[list[T]]:
    groups: dict[Hashable, list[T]] = {}
    for item in items:
        groups.setdefault(key(item), []).append(item)
    return list(groups.values())


def _echo_key(picture: Picture) -> float:
    return picture.echo_time_ms or picture.echo_number or 0


def _echoes(pictures: list[Picture]) -> int:
    return len(set(map(_echo_key, pictures)))


def _with_echoes_told_apart(series: list[Picture]) -> list[Picture]:
    """Either every picture that is returned has an echo time, or none has."""
    if timed := [p for p in series if p.echo_time_ms]:
        return timed + _with_times_restored([p for p in series if p.echo_time_ms is None], timed)
    if all(p.echo_number is not None for p in series):
        return series
    places = _grouped(sorted(series, key=lambda p: p.instance), lambda p: p.place)
    if any(len({p.instance for p in found}) < len(found) for found in places):
        return series
    return [replace(p, echo_number=n) for found in places for n, p in enumerate(found, 1)]


def _with_times_restored(untimed: list[Picture], timed: list[Picture]) -> list[Picture]:
    """Those whose echo number gives their time. The rest are maps that the scanner computed."""
    times = {p.echo_number: p.echo_time_ms or 0 for p in timed if p.echo_number is not None}
    if len(times) < 2 or not untimed:
        return []
    step, start = np.polyfit(list(times), list(times.values()), 1)
    taken = {(p.place, p.echo_number) for p in timed}
    restored = [
        replace(p, echo_time_ms=times.get(n) or round(float(start + step * n), 3))
        for p in untimed
        if (n := p.echo_number) is not None and n <= max(times) and (p.place, n) not in taken
    ]
    return [p for p in restored if (p.echo_time_ms or 0) > 0]


def _scan_key(series: list[Picture]) -> Hashable:
    """Series of one echo each add up to a train; those of whole trains add slices to each other."""
    made, echoes = series[0].acquisition, frozenset(map(_echo_key, series))
    who = made.subject, made.identity.patient_id, made.identity.study_uid
    how = made.grid, made.repetition_time_ms, made.is_gradient_echo, made.is_derived
    train = (made.protocol_name, echoes) if len(echoes) > 1 else None
    return who, how, train, bool(series[0].echo_time_ms)


def _narrowed(scan: list[Picture], wanted: str) -> list[Picture]:
    own = [picture for picture in scan if picture.series == wanted]
    return own if _echoes(own) > 1 else scan


def _merit(scan: list[Picture]) -> tuple[bool, ...]:
    made, echoes = scan[0].acquisition, _echoes(scan)
    is_train = echoes >= _FEWEST_ECHOES
    has_times = bool(scan[0].echo_time_ms)
    in_one_series = _echoes([p for p in scan if p.series == scan[0].series]) > 1
    kind = not made.is_gradient_echo, has_times, in_one_series, not made.is_derived
    return is_train, echoes > 1, *kind


def _alike(chosen: list[Picture], scans: list[list[Picture]]) -> list[Picture]:
    """The pictures of other scans that could be taken for more echoes of the chosen one."""
    grid, places = chosen[0].acquisition.grid, {picture.place for picture in chosen}
    times = {picture.echo_time_ms for picture in chosen} | {None, 0}
    return [
        p
        for scan in scans
        for p in scan
        if p.acquisition.grid == grid and p.place in places and p.echo_time_ms not in times
        if not (p.acquisition.is_gradient_echo or p.acquisition.is_derived)
    ]


def _numbers(pictures: list[Picture]) -> str:
    numbers = sorted({p.series_number or "?" for p in pictures}, key=lambda n: (len(n), n))
    return one_line(", ".join(numbers if len(numbers) < 5 else [numbers[0], "...", numbers[-1]]))


def _several_scans(scans: list[list[Picture]]) -> InputError:
    return InputError(
        f"There are {len(scans)} multi-echo series (numbers {'; '.join(map(_numbers, scans[:8]))})."
        " Put the one to fit in a folder of its own."
    )


def _slice_indices(places: set[Place]) -> dict[Place, int]:
    """Each stack of parallel slices in turn, along its normal."""
    require_at_most(len(places), 16 * MAX_SLICES, "slice positions")
    ordered = sorted(places)
    directions = np.array([place.across + place.down for place in ordered])
    stacks = [int((np.abs(directions - d).max(1) < _SAME_DIRECTION).argmax()) for d in directions]
    normals = np.cross(directions[stacks, :3], directions[stacks, 3:])
    depths = (normals * [place.corner for place in ordered]).sum(axis=1)
    indices: dict[Place, int] = {}
    index, last_stack, last_corner = -1, -1, np.zeros(3)
    for stack, _, place in sorted(zip(stacks, depths.tolist(), ordered, strict=True)):
        if stack != last_stack or np.abs(place.corner - last_corner).max() > _SAME_MM:
            index, last_stack, last_corner = index + 1, stack, np.array(place.corner)
        indices[place] = index
    return indices


def _contents(scan: list[Picture], wanted: set[Picture]) -> dict[Picture, bytes | None]:
    """A digest of the pixels, or None where they are no magnitudes. Loads in the files' order."""
    contents: dict[Picture, bytes | None] = {}
    for picture in (picture for picture in scan if picture in wanted):
        values = np.ascontiguousarray(picture.load().values, np.float32)
        is_signed = (values < 0).mean() > _NEGATIVE_SHARE
        contents[picture] = None if is_signed else hashlib.sha256(values.data).digest()
    return contents


def _repetitions(slot: list[Picture], contents: dict[Picture, bytes | None]) -> list[Picture]:
    """The distinct pictures of one slice and echo, in the order of their measurement."""
    if len(slot) == 1:
        return slot
    slot = [picture for picture in slot if contents[picture]] or slot
    slot = [same[0] for same in _grouped(slot, lambda p: (p.repetition, contents[p]))]
    if len(series := _grouped(slot, lambda p: p.series_number or p.series)) > 1:
        raise _several_scans(series)
    order = {(p.repetition, p.start_s or 0, p.instance): p for p in slot}
    if len(order) < len(slot):
        raise InputError(
            f"There are {len(slot)} different images of one slice and echo, and no tag says which "
            "belong together. Give the magnitude images of one scan."
        )
    return [order[key] for key in sorted(order)]
