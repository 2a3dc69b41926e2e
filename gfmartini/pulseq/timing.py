"""The durations and gradient areas of one shot, within a scanner's limits.

A train is an excitation and prephasing, then for each echo: refocusing, encoding, readout and
rewinding.
"""

import math
from dataclasses import dataclass

from api_schemas.sequence import SequenceSettings
from gfmartini.pulseq.hardware import HZ_PER_TESLA, Limits, Lobe

FAT_PPM, FAT_TIME_BANDWIDTH = -3.45, 3.5
FAT_FLIP_DEG = 95  # fat regrows to zero by the excitation
EXCITATION_TIME_BANDWIDTH, REFOCUSING_TIME_BANDWIDTH = 3.0, 4.0
_WIDTH_RATIO = 1.5  # wider refocuses the slice more evenly, and reaches further into the next
_PEAK_OVER_MEAN = 3.96  # of the refocusing pulse, a Hann-windowed sinc
_SHORTEST_PULSE_US = 1600  # bounds SAR and the slice gradient where much B1 is allowed
_CRUSHER_CYCLES = (
    6  # across the slice. Fewer let a pulse's own signal through; more weight diffusion
)
_SPOILER_CYCLES = 16
_LONGEST_READOUT_US = 4000  # by default, which keeps fat within two pixels at 3 T


class UnplayableError(Exception):
    """Says why, and which value of which setting removes this obstacle."""

    def __init__(self, cause: str, setting: str, value: float) -> None:
        super().__init__(cause)
        self.setting, self.value = setting, value


@dataclass(frozen=True)
class Train:
    excitation: Lobe  # the pulse lasts as long as its flat top
    refocusing: Lobe
    readout: Lobe
    dwell_us: float
    read_prephaser: Lobe
    slice_prephaser: Lobe
    read_crusher: Lobe
    slice_crusher: Lobe
    outermost_line: Lobe

    @property
    def spacing_us(self) -> int:
        lobes = self.refocusing, self.slice_crusher, self.readout, self.slice_crusher
        return sum(lobe.duration_us for lobe in lobes)


@dataclass(frozen=True)
class Timing:
    train: Train
    spoiler: Lobe
    fat_pulse_us: int  # zero without fat saturation
    pause_us: int  # after each slice's train
    last_pause_us: int  # after the last slice's, which makes up the TR
    tr_us: int


def design(settings: SequenceSettings) -> Timing:
    """Raises `UnplayableError` for the first obstacle."""
    limits = Limits(settings)
    train = _train(settings, limits)
    spoiler = limits.shortest(1e3 * _SPOILER_CYCLES / settings.thickness_mm)
    busy_us = train.excitation.duration_us + train.slice_prephaser.duration_us
    busy_us += settings.echoes * train.spacing_us + spoiler.duration_us
    if fat_us := _fat_pulse_us(settings, limits):
        busy_us += fat_us + 2 * limits.hardware.rf_dead_us + spoiler.duration_us
    tr_us = limits.up(1e3 * settings.tr_ms)
    slot_us = tr_us // (settings.slices * limits.raster_us) * limits.raster_us
    if slot_us <= busy_us:
        raise UnplayableError(
            f"each of the {settings.slices} slice(s) takes {busy_us / 1e3:.0f} ms of the TR",
            "tr_ms",
            math.ceil(settings.slices * (busy_us + limits.raster_us) / 1e4) * 10,
        )
    last_us = tr_us - (settings.slices - 1) * slot_us
    return Timing(train, spoiler, fat_us, slot_us - busy_us, last_us - busy_us, tr_us)


def _fat_pulse_us(settings: SequenceSettings, limits: Limits) -> int:
    """A Gaussian as wide as fat lies from water, unless its peak would be too high."""
    if not (settings.fat_saturation and settings.field_strength_t):
        return 0
    shift_hz = 1e-6 * abs(FAT_PPM) * HZ_PER_TESLA * settings.field_strength_t
    widest_hz = 0.99e-6 * settings.max_b1_ut * HZ_PER_TESLA * 360 / FAT_FLIP_DEG
    return limits.up(1e6 * FAT_TIME_BANDWIDTH / min(shift_hz, widest_hz), 2)


def _train(settings: SequenceSettings, limits: Limits) -> Train:
    pulses, dwells_us = _slice_lobes(settings, limits), _dwell_times(settings, limits)
    trials = [(dwell, _readout(settings, limits, dwell)) for dwell in dwells_us]
    step_us = 2 * limits.raster_us
    spacing_us = round(1e3 * settings.echo_spacing_ms / step_us) * step_us
    for dwell_us, readout in trials:
        if train := _fitted(settings, limits, pulses, readout, dwell_us, spacing_us):
            return train
    needed_us = min(_least_spacing_us(settings, limits, pulses, lobe) for _, lobe in trials)
    raise UnplayableError(
        "the pulses, crushers and readout do not fit between two echoes within the limits on "
        "gradient, slew rate and B1",
        "echo_spacing_ms",
        math.ceil(max(needed_us, spacing_us + 1) / 200) / 5,
    )


def _slice_lobes(settings: SequenceSettings, limits: Limits) -> tuple[Lobe, Lobe]:
    """Both pulses have one gradient, so that they select the same slice off resonance too."""
    turns = max(180, settings.refocusing_deg, *settings.first_refocusing_deg) / 360
    least_us = 1e12 * _PEAK_OVER_MEAN * turns / (settings.max_b1_ut * HZ_PER_TESLA)
    refocusing_us = limits.up(max(least_us, _SHORTEST_PULSE_US), 2)
    bandwidth_hz = 1e6 * REFOCUSING_TIME_BANDWIDTH / refocusing_us / _WIDTH_RATIO
    excitation_us = limits.up(1e6 * EXCITATION_TIME_BANDWIDTH / bandwidth_hz, 2)
    amplitude = 1e3 * bandwidth_hz / settings.thickness_mm
    if amplitude > limits.gradient:
        raise UnplayableError(
            f"so thin a slice needs a gradient of {1e3 * amplitude / HZ_PER_TESLA:.0f} mT/m",
            "thickness_mm",
            math.ceil(1e4 * bandwidth_hz / limits.gradient) / 10,
        )
    dead_us = limits.hardware.rf_dead_us
    excitation = limits.plateau(amplitude, excitation_us, dead_us)
    return excitation, excitation._replace(flat_us=refocusing_us)


def _dwell_times(settings: SequenceSettings, limits: Limits) -> list[float]:
    """Those to try, the longest first."""
    step_us, samples = (
        limits.hardware.dwell_step_us,
        settings.matrix * settings.readout_oversampling,
    )
    by_gradient_us = 1e9 / (settings.fov_mm * settings.readout_oversampling * limits.gradient)
    fewest = math.ceil(max(by_gradient_us, 1) / step_us)
    if settings.bandwidth_hz is None:
        most = max(int(_LONGEST_READOUT_US / samples / step_us), fewest)
        return [steps * step_us for steps in range(most, fewest - 1, -1)]
    steps = round(1e6 / settings.bandwidth_hz / samples / step_us)
    if steps < fewest:
        raise UnplayableError(
            "this bandwidth needs too strong a readout gradient, or too short a dwell time",
            "bandwidth_hz",
            math.floor(1e6 / (fewest * step_us * samples)),
        )
    return [steps * step_us]


def _readout(settings: SequenceSettings, limits: Limits, dwell_us: float) -> Lobe:
    amplitude = 1e9 / (settings.fov_mm * settings.readout_oversampling * dwell_us)
    flat_us = limits.up(settings.matrix * settings.readout_oversampling * dwell_us, 2)
    return limits.plateau(amplitude, flat_us, limits.hardware.adc_dead_us)


def _areas(
    settings: SequenceSettings, pulses: tuple[Lobe, Lobe], readout: Lobe
) -> tuple[tuple[float, ...], tuple[float, ...]]:
    """Before the first pulse: read, slice. On each side of a readout: read, slice, phase."""
    excitation, refocusing = pulses
    across = 1e3 * _CRUSHER_CYCLES / settings.thickness_mm - refocusing.area / 2
    along = 0.6e3 * settings.matrix / settings.fov_mm  # puts a pulse's own signal beyond the matrix
    outermost = 1e3 * (settings.rows // 2) / settings.size_mm[0]
    return (along + readout.area / 2, across - excitation.area / 2), (along, across, outermost)


def _least_spacing_us(
    settings: SequenceSettings, limits: Limits, pulses: tuple[Lobe, Lobe], readout: Lobe
) -> int:
    first_us, each_us = (
        max(limits.shortest(area).duration_us for area in areas)
        for areas in _areas(settings, pulses, readout)
    )
    others_us = max(pulses[0].duration_us + 2 * first_us, readout.duration_us + 2 * each_us)
    return pulses[1].duration_us + others_us


def _fitted(
    settings: SequenceSettings,
    limits: Limits,
    pulses: tuple[Lobe, Lobe],
    readout: Lobe,
    dwell_us: float,
    spacing_us: int,
) -> Train | None:
    first, each = _areas(settings, pulses, readout)
    free_us = spacing_us - pulses[1].duration_us
    lobes = [limits.lobe(area, (free_us - pulses[0].duration_us) // 2) for area in first]
    lobes += [limits.lobe(area, (free_us - readout.duration_us) // 2) for area in each]
    found = [lobe for lobe in lobes if lobe is not None]
    return Train(*pulses, readout, dwell_us, *found) if len(found) == len(lobes) else None
