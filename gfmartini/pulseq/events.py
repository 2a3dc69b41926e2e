"""What a sequence plays, on one time axis: RF pulses, gradients and readouts."""

from dataclasses import dataclass

import numpy as np

from gfmartini.arrays import Complexes, Floats, Ints
from gfmartini.errors import InputError
from gfmartini.formats.limits import MAX_ACQUISITIONS, MAX_READ_SAMPLES, require_at_most
from gfmartini.pulseq.gradients import Gradients, rows_of
from gfmartini.pulseq.text import SequenceText, Shapes, damaged

_SMALLEST_FLIP_DEG = 0.01  # some sequences measure noise by playing pulses of no amplitude


@dataclass(frozen=True)
class RfShape:
    time_s: Floats  # [knot], from the start of the pulse
    area_s: Complexes  # [knot], accumulated at unit amplitude
    peak_s: float


@dataclass(frozen=True)
class RfPulses:
    """Each array is [pulse], in order of time."""

    start_s: Floats
    centre_s: Floats
    flip_deg: Floats
    phase_rad: Floats  # at the centre
    frequency_hz: Floats
    use: Ints  # the code of its initial; format 1.4 has none
    shape: Ints  # into `shapes`
    shapes: list[RfShape]


@dataclass(frozen=True)
class Readouts:
    """Each array is [readout], in order of time."""

    start_s: Floats
    samples: Ints
    dwell_s: Floats
    phase_rad: Floats  # in the middle

    @property
    def duration_s(self) -> Floats:
        return self.samples * self.dwell_s


@dataclass(frozen=True)
class Events:
    rf: RfPulses
    readouts: Readouts
    gradients: Gradients


def read_events(text: SequenceText) -> Events:
    _check_format(text)
    blocks, shapes = text.table("BLOCKS", 8), Shapes(text)
    if not len(blocks) or (blocks < 0).any():
        raise damaged("it has no blocks, or blocks with negative numbers")
    starts_s = (np.cumsum(blocks[:, 1]) - blocks[:, 1]) * _raster_s(text, "BlockDurationRaster")
    has_rf, has_adc = blocks[:, 2] > 0, blocks[:, 6] > 0
    require_at_most(int(has_adc.sum()), MAX_ACQUISITIONS, "readouts in its sequence")
    require_at_most(int(has_rf.sum()), MAX_ACQUISITIONS, "RF pulses in its sequence")
    return Events(
        _rf_pulses(text, shapes, blocks[has_rf, 2], starts_s[has_rf]),
        _readouts(text, blocks[has_adc, 6], starts_s[has_adc]),
        Gradients(text, shapes, blocks[:, 3:6], starts_s, _raster_s(text, "GradientRasterTime")),
    )


def _check_format(text: SequenceText) -> None:
    if text.version not in ((1, 4), (1, 5)):
        raise InputError(
            "The sequence has Pulseq format {}.{}, and formats 1.4 and 1.5 are read. Load it and "
            "write it again with pypulseq or the MATLAB toolbox.".format(*text.version)
        )
    if text.has_rows("EXTENSION ROTATIONS"):
        raise InputError(
            "The sequence rotates its gradients by rotation events, which are not read. Only "
            "Cartesian scans can be reconstructed: tilt the slices on the scanner instead."
        )


def _raster_s(text: SequenceText, name: str) -> float:
    if not (values := text.definition(name)):
        raise damaged(f"the definition {name} is missing, or is no positive number")
    return values[0]


def _rf_pulses(text: SequenceText, shapes: Shapes, ids: Floats, starts_s: Floats) -> RfPulses:
    table, raster_s = _rf_table(text), _raster_s(text, "RadiofrequencyRasterTime")
    rows = table[rows_of(table[:, 0], ids, "RF")]
    amplitude_hz, (centre_us, delay_us, frequency_hz, phase_rad, use) = rows[:, 1], rows[:, 5:].T
    triples, shape = distinct_rows(rows[:, 2:5].astype(np.int64))
    found = [_rf_shape(shapes, raster_s, *triple) for triple in rows[triples, 2:5].astype(int)]
    turns = amplitude_hz * np.array([each.area_s[-1] for each in found], complex)[shape]
    peak_s = np.array([each.peak_s for each in found], float)[shape]
    centre_s = np.where(np.isnan(centre_us), peak_s, centre_us * 1e-6)
    start_s, flip_deg = starts_s + delay_us * 1e-6, 360 * np.abs(turns)
    phase_rad = phase_rad + np.angle(turns) + 2 * np.pi * frequency_hz * centre_s
    columns = start_s, start_s + centre_s, flip_deg, phase_rad, frequency_hz
    played = flip_deg > _SMALLEST_FLIP_DEG
    start_s, centre_s, flip_deg, phase_rad, frequency_hz = (column[played] for column in columns)
    if (np.diff(centre_s) <= 0).any():
        raise damaged("its RF pulses overlap")
    uses = use[played].astype(np.int64)
    return RfPulses(
        start_s, centre_s, flip_deg, phase_rad, frequency_hz, uses, shape[played], found
    )


def distinct_rows(rows: Ints) -> tuple[Ints, Ints]:
    """The first of each kind of row, and each row's kind. Far quicker than unique(axis=0)."""
    kind = np.zeros(len(rows), np.int64)
    for column in rows.T:
        kind = kind * len(rows) + np.unique(column, return_inverse=True)[1]
        _, first, kind = np.unique(kind, return_index=True, return_inverse=True)
    return first, kind


def _rf_table(text: SequenceText) -> Floats:
    """Columns: number, amplitude, three shapes, centre, delay, frequency, phase, use."""
    if text.version == (1, 5):
        return text.table("RF", 12, letter_column=11)[:, [0, 1, 2, 3, 4, 5, 6, 9, 10, 11]]
    return np.insert(text.table("RF", 8), [5, 8], [np.nan, ord("u")], axis=1)


def _rf_shape(shapes: Shapes, raster_s: float, magnitude: int, phase: int, time: int) -> RfShape:
    size = shapes.samples(magnitude)
    turns = shapes.samples(phase) if phase else np.zeros(len(size))
    steps = shapes.samples(time) if time else np.arange(len(size)) + 0.5
    if not len(size) == len(turns) == len(steps) or (np.diff(steps) < 0).any():
        raise damaged(f"the shapes of the RF pulse with shape {magnitude} do not fit together")
    peaks = steps[np.abs(size) >= 0.99999 * np.abs(size).max()]
    signal = size * np.exp(2j * np.pi * turns)
    if np.allclose(steps, steps[0] * (2 * np.arange(len(steps)) + 1)):  # each in its cell's middle
        signal, steps = np.pad(signal, 1, "edge"), np.r_[0, steps, steps[-1] + steps[0]]
    area = np.cumsum(np.diff(steps, prepend=steps[0]) * (signal + np.roll(signal, 1)) / 2)
    return RfShape(steps * raster_s, area * raster_s, (peaks[0] + peaks[-1]) / 2 * raster_s)


def _readouts(text: SequenceText, ids: Floats, starts_s: Floats) -> Readouts:
    table = text.table("ADC", 6 if text.version == (1, 4) else 9)
    table = table if text.version == (1, 4) else table[:, [0, 1, 2, 3, 6, 7]]
    _, samples, dwell_ns, delay_us, hz, phase_rad = table[rows_of(table[:, 0], ids, "ADC")].T
    if (samples < 1).any() or (dwell_ns < 1).any():
        raise damaged("a readout has no samples, or no dwell time")
    require_at_most(int(samples.max(initial=0)), 16 * MAX_READ_SAMPLES, "samples in a readout")
    phase_rad = phase_rad + np.pi * hz * samples * dwell_ns * 1e-9
    return Readouts(starts_s + delay_us * 1e-6, samples.astype(int), dwell_ns * 1e-9, phase_rad)
