"""What a job says in words: its warnings and its corrections, gathered over the slices."""

from collections.abc import Iterable, Mapping
from dataclasses import dataclass

from api_schemas.corrections import SliceCorrections
from gfmartini.scan import ScanInfo


@dataclass(frozen=True)
class SliceNotes:
    warnings: tuple[str, ...]
    corrections: SliceCorrections


def gather_warnings(info: ScanInfo, by_slice: Mapping[int, SliceNotes]) -> list[str]:
    """The scan's warnings, then each distinct slice warning once, with the slices it concerns."""
    numbers: dict[str, list[str]] = {}
    for index, notes in sorted(by_slice.items()):
        for warning in notes.warnings:
            numbers.setdefault(warning, []).append(str(index + 1))
    return [*info.warnings] + [
        warning if len(found) == len(info.slices) else f"Slice {', '.join(found)}: {warning}"
        for warning, found in numbers.items()
    ]


def describe_corrections(slices: Iterable[SliceCorrections]) -> list[str]:
    """One phrase for each correction that acted, with its largest size in any of the slices."""
    found = list(slices)
    phrases = []
    if acted := [c for c in found if c.echo_phase_deg]:
        angle = max(max(c.echo_phase_deg) - min(c.echo_phase_deg) for c in acted)
        shift = max(max(c.echo_shift_samples) - min(c.echo_shift_samples) for c in acted)
        phrases.append(f"echo phase, up to {angle:.1f} deg and {shift:.2f} samples apart")
    if angles := [abs(angle) for c in found for angle in _kept(c, c.shot_phase_deg)]:
        phrases.append(f"shot phase, by up to {max(angles):.1f} deg")
    shifts = [
        abs(complex(*shift))
        for c in found
        for shift in zip(
            _kept(c, c.shot_read_shift_mm), _kept(c, c.shot_phase_shift_mm), strict=True
        )
    ]
    if shifts:
        phrases.append(f"motion, of up to {max(shifts):.2f} mm")
    if count := sum(len(c.dropped_shots) for c in found):
        phrases.append(f"{count} spoilt shot(s), dropped")
    if count := sum(c.spikes for c in found):
        phrases.append(f"{count} spike(s), removed")
    if count := sum(c.tissue_phase_pixels for c in found):
        phrases.append(f"tissue phase, in {count} pixels")
    if change := max((c.coil_change_percent for c in found), default=0):
        phrases.append(f"coil maps, by up to {change:.1f}%")
    return phrases


def _kept(found: SliceCorrections, by_shot: tuple[float, ...]) -> list[float]:
    """What was estimated for a dropped shot corrected nothing."""
    return [value for shot, value in enumerate(by_shot) if shot not in found.dropped_shots]
