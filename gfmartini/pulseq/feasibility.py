"""Refuses settings that cannot be played or reconstructed, and finds values that work."""

import numpy as np
from pydantic import ValidationError

from api_schemas.options import Options
from api_schemas.sequence import SequenceSettings
from gfmartini.errors import InputError
from gfmartini.formats.limits import MAX_SEQUENCE_BLOCKS
from gfmartini.pulseq.pattern import shot_rows
from gfmartini.pulseq.timing import Timing, UnplayableError, design
from gfmartini.recon.sampling import check_sampling
from gfmartini.scan import Grid, ScanInfo

_MOST_CHANGES = 12
_MOST_BLOCKS = MAX_SEQUENCE_BLOCKS - 1000  # which leaves room for the noise lines
_TYPICAL_COILS = 4
_LEAST_SAFE_GAP = 0.75  # of the thickness. See docs/pulseq.md for what smaller ones cost


def flag(setting: str) -> str:
    return "--" + setting.replace("_", "-")


def checked_timing(settings: SequenceSettings) -> Timing:
    """Raises `InputError` with every change that is needed, since one may call for another."""
    if settings.fat_saturation and settings.field_strength_t is None:
        raise InputError("Fat saturation needs the scanner's field: add --field-strength-t.")
    causes: dict[str, str] = {}
    changes: dict[str, float] = {}
    for _ in range(_MOST_CHANGES):
        try:
            timing = _timing(SequenceSettings.model_validate(settings.model_dump() | changes))
        except UnplayableError as obstacle:
            causes.setdefault(obstacle.setting, str(obstacle))
            changes[obstacle.setting] = obstacle.value
            continue
        except ValidationError:
            break
        if not changes:
            return timing
        cause = next(iter(causes.values()))
        way_out = " ".join(f"{flag(name)} {value:g}" for name, value in changes.items())
        raise InputError(f"The sequence cannot be made: {cause}. It works with {way_out}.")
    last = list(changes)[-1]
    raise InputError(
        f"The sequence cannot be made: {causes[last]}. No value of "
        f"{flag(last)} is enough: ask for less, or raise the scanner's limits."
    )


def _timing(settings: SequenceSettings) -> Timing:
    if settings.matrix * settings.readout_oversampling % 4:
        cause = "scanners take a multiple of four samples in a readout"
        raise UnplayableError(cause, "matrix", 4 * -(-settings.matrix // 4))
    if cause := _pattern_fault(settings):
        lower = range(settings.acceleration - 1, 1, -1)
        works = (
            r for r in lower if not _pattern_fault(settings.model_copy(update={"acceleration": r}))
        )
        raise UnplayableError(cause, "acceleration", next(works, 1))
    shots, blocks_per_train = len(shot_rows(settings)) + 1, 4 * settings.echoes + 6
    if (most := _MOST_BLOCKS // (shots * blocks_per_train)) < settings.slices:
        raise UnplayableError("its file would be too large to read", "slices", most)
    return design(settings)


def _pattern_fault(settings: SequenceSettings) -> str:
    try:
        pattern_warnings(settings)
    except InputError as refusal:
        return str(refusal).partition(". ")[0].replace("The ", "the ", 1)
    return ""


def pattern_warnings(settings: SequenceSettings) -> tuple[str, ...]:
    """What a reconstruction will say of the pattern. Raises its `InputError` too."""
    sampling = np.zeros((1, settings.echoes, settings.rows), bool)
    sampling[0, np.arange(settings.echoes), shot_rows(settings)] = True
    shape = settings.rows, settings.matrix
    grid = Grid(shape, shape, (1, 1), settings.thickness_mm)
    info = ScanInfo(grid, (), sampling, _TYPICAL_COILS, settings.echo_spacing_ms)
    return check_sampling(info, Options())


def slice_warnings(settings: SequenceSettings) -> tuple[str, ...]:
    if settings.slices == 1 or settings.slice_gap_mm >= _LEAST_SAFE_GAP * settings.thickness_mm:
        return ()
    return (
        "Slices this close saturate each other's edges, which costs signal and makes T2 read "
        f"low. --gap-mm {settings.thickness_mm:g} avoids that.",
    )
