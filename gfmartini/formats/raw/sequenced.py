"""The header and records of a Pulseq scan, with all that its sequence knows put right.

The scanner supplies the samples, the coils, the patient and where the field of view lies.
"""

import numpy as np

from api_schemas.options import Options
from gfmartini.arrays import Bools, Floats, Ints
from gfmartini.errors import InputError
from gfmartini.formats.raw.header import PULSEQ_HASH, Header, Values, encoding_values
from gfmartini.formats.raw.records import Flag, Records, flagged, groups, set_flag
from gfmartini.pulseq.layout import Layout

_TICK_S = 2.5e-3  # Siemens' time stamps
_COUNTERS = ("kspace_encode_step_2", "average", "phase", "set", "segment", "encoding_space_ref")
_DIRECTIONS = ("read_dir", "phase_dir", "slice_dir")
_OTHER_SEQUENCE = "Give the .seq file that this scan was measured with"


def apply_sequence(
    header: Header, records: Records, layout: Layout, warnings: list[str]
) -> tuple[Header, Records]:
    """Raises `InputError` if the two do not belong together."""
    _check_hash(header.text(PULSEQ_HASH), layout, warnings)
    records = records[np.argsort(records["acquisition_time_stamp"], kind="stable")]
    added_noise, played = _matched(records, layout)
    lines = played[layout.trains.readout]
    if header.is_from("siemens"):
        warnings += _about_timing(lines["acquisition_time_stamp"], layout)
    _count(lines, layout)
    _locate(lines, layout, slice_sign=-1 if header.is_from("siemens") else 1)
    noise = played[layout.trains.is_noise & (played["active_channels"] > 0)]
    set_flag(noise, Flag.NOISE, True)
    warnings += layout.warnings
    header = header.replacing(("encoding", "sequenceParameters"), _values(layout))
    return header, np.concatenate([noise if len(noise) else added_noise, lines])


def reading_options(options: Options, header: Header) -> Options:
    """Siemens' interpreter plays x and y against the read and phase directions.

    That undoes the forward FFT which the scanner's own sequences need.
    """
    inverse = options.fourier_transform == "auto" and header.is_from("siemens")
    transform = "inverse" if inverse else options.fourier_transform
    return options.model_copy(update={"echo_counter": "contrast", "fourier_transform": transform})


def _check_hash(played: str, layout: Layout, warnings: list[str]) -> None:
    if not played or played in layout.digests:
        return
    if layout.signature and played != layout.signature:
        raise InputError(
            "The sequence does not belong to the scan: its hash is not the one that the scanner "
            f"recorded, {played}. {_OTHER_SEQUENCE}."
        )
    warnings.append(
        "The sequence's text does not have the hash that the scanner recorded, so it was edited "
        f"or is another one. If its timing or pulses differ, T2 is wrong. {_OTHER_SEQUENCE}."
    )


def _matched(records: Records, layout: Layout) -> tuple[Records, Records]:
    """Noise lines that the scanner added, and a record for each readout of the sequence."""
    readouts, is_noise = layout.readouts, layout.trains.is_noise
    marked, surplus = flagged(records, Flag.NOISE), len(records) - len(is_noise)
    played = np.zeros(len(is_noise), records.dtype)
    if surplus >= 0 and marked[:surplus].all():
        added, played[:] = records[:surplus], records[surplus:]
    elif marked.any() and np.count_nonzero(~marked) == np.count_nonzero(~is_noise):
        added, played[~is_noise] = records[marked], records[~marked]
    else:
        raise InputError(
            f"The sequence does not belong to the scan: it has {len(is_noise):,} readouts, and "
            f"the scan has {len(records):,}. {_OTHER_SEQUENCE}, and the whole scan, played once."
        )
    differs = (played["number_of_samples"] != readouts.samples) & (played["active_channels"] > 0)
    if differs.any():
        first = int(differs.argmax())
        raise InputError(
            f"The sequence does not belong to the scan: its readout {first + 1:,} has "
            f"{readouts.samples[first]} samples, and the scan's has "
            f"{played['number_of_samples'][first]}. {_OTHER_SEQUENCE}, and convert the scan "
            "without removing its oversampling."
        )
    played["sample_time_us"] = 1e6 * readouts.dwell_s
    return added, played


def _about_timing(stamps: Ints, layout: Layout) -> list[str]:
    """Without a hash, only the clock can show that another echo spacing was played."""
    follows = np.diff(layout.trains.shot) == 0
    ticks, echoes = np.diff(stamps.astype(np.int64))[follows], np.diff(layout.trains.echo)[follows]
    spacing_ms = 1e3 * _TICK_S * ticks.sum() / echoes.sum()
    rounding_ms = 1e3 * _TICK_S * (layout.trains.shot.max() + 1) / echoes.sum()
    is_clock = ticks.min() >= 0 and spacing_ms > 1e3 * _TICK_S
    if not is_clock or abs(spacing_ms - layout.echo_spacing_ms) <= rounding_ms + 0.01 * spacing_ms:
        return []
    return [
        f"By the scan's time stamps its echoes are {spacing_ms:.3g} ms apart, but the sequence's "
        f"are {layout.echo_spacing_ms:g} ms apart. {_OTHER_SEQUENCE}."
    ]


def _count(lines: Records, layout: Layout) -> None:
    trains, encoding = layout.trains, layout.encoding
    for name in (*_COUNTERS, "user", "discard_pre", "discard_post", "trajectory_dimensions"):
        lines[name] = 0
    lines["slice"], lines["contrast"] = encoding.slice[trains.shot], trains.echo
    lines["kspace_encode_step_1"] = encoding.step - encoding.step.min()
    lines["center_sample"] = encoding.centre_sample
    lines["acquisition_time_stamp"] = layout.readouts.start_s[trains.readout] / _TICK_S
    # A REV label asks the scanner to mirror a line, whichever way it was measured.
    set_flag(lines, Flag.REVERSE, encoding.is_reversed)
    for flag in (Flag.CALIBRATION, Flag.CALIBRATION_AND_IMAGING, Flag.COIL_CORRECTION):
        set_flag(lines, flag, False)
    if not _repeats_whole_scan(lines):
        lines["repetition"] = 0


def _repeats_whole_scan(lines: Records) -> bool:
    """If not, the author has used the label REP to count something else."""
    place = lines["slice"], lines["contrast"], lines["kspace_encode_step_1"]
    repetitions = len(np.unique(lines["repetition"]))
    return len(groups(*place, lines["repetition"])[0]) == repetitions * len(groups(*place)[0])


def _locate(lines: Records, layout: Layout, slice_sign: int) -> None:
    """Siemens' interpreter plays the sequence's z against the slice direction."""
    axes, offsets_mm = layout.encoding.axes, 1e3 * layout.encoding.slice_positions_m
    stated = np.array([lines[name][0] for name in _DIRECTIONS], float)
    if not stated[2].any():
        stated[2] = np.cross(stated[0], stated[1])
    directions = axes @ stated
    for name, direction in zip(_DIRECTIONS, directions, strict=True):
        lines[name] = direction
    if not _has_slice_positions(lines, directions[2], offsets_mm):
        along_mm = slice_sign * offsets_mm[lines["slice"], None]
        lines["position"] = lines["position"][0] + along_mm * directions[2]


def _has_slice_positions(lines: Records, normal: Floats, offsets_mm: Floats) -> bool:
    """An interpreter that is told the slices' positions gives each line its own."""
    along_mm, expected_mm = lines["position"] @ normal, offsets_mm[lines["slice"]]
    agrees: Bools = np.ptp([along_mm - expected_mm, along_mm + expected_mm], axis=1) < 0.1
    return len(offsets_mm) > 1 and bool(agrees.any())


def _values(layout: Layout) -> Values:
    encoding, samples = layout.encoding, layout.readouts.samples[layout.trains.readout]
    before, after = encoding.centre_sample, samples - 1 - encoding.centre_sample
    before, after = np.where(encoding.is_reversed, (after, before), (before, after))
    columns = _size(-int(before.max()), int(after.max()))
    fov_mm = np.array([1e3 * encoding.read_fov_m, 1e3 * encoding.phase_fov_m, layout.thickness_mm])
    fov_mm = np.array([float(f"{value:.5g}") for value in fov_mm])  # as exact as the file is
    rows = _size(int(encoding.step.min()), int(encoding.step.max()))
    square = round(columns * fov_mm[1] / fov_mm[0])
    rows = square if rows < square <= 1.1 * rows else rows  # a pattern may miss the outermost rows
    kept_mm = np.array([min(layout.kept_read_fov_mm, fov_mm[0]), *fov_mm[1:]])
    times_ms = layout.echo_spacing_ms * np.arange(1, layout.trains.echoes + 1)
    return encoding_values((columns, rows, 1), fov_mm, kept_mm) | {
        "encoding/encodingLimits/kspace_encoding_step_1/center": -int(encoding.step.min()),
        "sequenceParameters/TE": times_ms.tolist(),
        "sequenceParameters/TR": layout.repetition_time_ms or 0,
    }


def _size(lowest: int, highest: int) -> int:
    """Of a matrix that holds these steps from its centre. One side may be a step longer."""
    return highest - lowest + 1 if abs(highest + lowest) <= 1 else 2 * max(-lowest, highest + 1)
