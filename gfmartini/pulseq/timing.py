"""The durations and gradient areas of one shot, within a scanner's limits.

Times are whole microseconds, so that they add up exactly. Gradients are in Hz/m, areas in 1/m.

    excitation, prephasing, then per echo: refocusing, encoding, readout, rewinding
"""

import math
from dataclasses import dataclass
from typing import NamedTuple

from api_schemas.sequence import SequenceSettings

HZ_PER_TESLA = 42.576e6
FAT_PPM = -3.45
EXCITATION_TIME_BANDWIDTH, REFOCUSING_TIME_BANDWIDTH = 3.0, 4.0
_WIDTH_RATIO = 1.5  # wider refocuses the slice more evenly, and reaches further into the next
_PEAK_OVER_MEAN = 3.96  # of the refocusing pulse, a Hann-windowed sinc
_SHORTEST_PULSE_US = 1600  # bounds SAR and the slice gradient where much B1 is allowed
_CRUSHER_CYCLES = (
    6  # across the slice. Fewer let a pulse's own signal through; more weight diffusion
)
_SPOILER_CYCLES = 16
_LONGEST_READOUT_US = 4000  # by default, which keeps fat within two pixels at 3 T
_FAT_PULSE_US_AT_3T = 8000


class Hardware(NamedTuple):
    gradient_raster_us: int
    rf_raster_us: int
    adc_raster_us: float
    dwell_step_us: float  # with a multiple of four samples, keeps the readout's start on its raster
    rf_dead_us: int
    rf_ringdown_us: int
    adc_dead_us: int


HARDWARE = {
    "siemens": Hardware(10, 1, 0.1, 0.5, 100, 60, 20),
    "ge": Hardware(4, 2, 2.0, 2.0, 100, 60, 40),
}


class UnplayableError(Exception):
    """Says why, and which value of which setting removes this obstacle."""

    def __init__(self, cause: str, setting: str, value: float) -> None:
        super().__init__(cause)
        self.setting, self.value = setting, value


class Lobe(NamedTuple):
    """A trapezoid that fills its block."""

    amplitude: float
    ramp_us: int
    flat_us: int

    @property
    def duration_us(self) -> int:
        return 2 * self.ramp_us + self.flat_us

    @property
    def area(self) -> float:
        return self.amplitude * (self.ramp_us + self.flat_us) * 1e-6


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


class _Limits:
    def __init__(self, settings: SequenceSettings) -> None:
        self.hardware = HARDWARE[settings.vendor]
        self.raster_us = self.hardware.gradient_raster_us
        # A little under, so that the six digits of a file cannot round above a limit.
        self.gradient = 0.9999e-3 * settings.max_gradient_mt_m * HZ_PER_TESLA
        self.slew_per_us = 0.9999e-6 * settings.max_slew_t_m_s * HZ_PER_TESLA

    def up(self, time_us: float, steps: int = 1) -> int:
        return math.ceil(time_us / (steps * self.raster_us) - 1e-9) * steps * self.raster_us

    def plateau(self, amplitude: float, flat_us: int, least_ramp_us: int) -> Lobe:
        return Lobe(amplitude, self.up(max(amplitude / self.slew_per_us, least_ramp_us)), flat_us)

    def lobe(self, area: float, duration_us: int) -> Lobe | None:
        """None if it does not fit. Its ramps are as gentle as they can be up to a quarter each."""
        longest = duration_us // (2 * self.raster_us)
        gentle = max(longest // 2, 1)
        for steps in (*range(min(gentle, longest), 0, -1), *range(gentle + 1, longest + 1)):
            ramp_us = steps * self.raster_us
            amplitude = 1e6 * area / (duration_us - ramp_us)
            if abs(amplitude) <= min(self.gradient, self.slew_per_us * ramp_us):
                return Lobe(amplitude, ramp_us, duration_us - 2 * ramp_us)
        return None

    def shortest(self, area: float) -> Lobe:
        amplitude = min(self.gradient, math.sqrt(1e6 * abs(area) * self.slew_per_us)) or 1.0
        ramp_us = self.up(amplitude / self.slew_per_us)
        flat_us = max(self.up(1e6 * abs(area) / amplitude) - ramp_us, 0)
        return Lobe(1e6 * area / (ramp_us + flat_us), ramp_us, flat_us)


def design(settings: SequenceSettings) -> Timing:
    """Raises `UnplayableError` for the first obstacle."""
    limits = _Limits(settings)
    train = _train(settings, limits)
    spoiler = limits.shortest(1e3 * _SPOILER_CYCLES / settings.thickness_mm)
    busy_us = train.excitation.duration_us + train.slice_prephaser.duration_us
    busy_us += settings.echoes * train.spacing_us + spoiler.duration_us
    fat_us = 0
    if settings.fat_saturation and settings.field_strength_t:
        fat_us = limits.up(max(_FAT_PULSE_US_AT_3T * 3 / settings.field_strength_t, 4000), 2)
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


def _train(settings: SequenceSettings, limits: _Limits) -> Train:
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


def _slice_lobes(settings: SequenceSettings, limits: _Limits) -> tuple[Lobe, Lobe]:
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


def _dwell_times(settings: SequenceSettings, limits: _Limits) -> list[float]:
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


def _readout(settings: SequenceSettings, limits: _Limits, dwell_us: float) -> Lobe:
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
    settings: SequenceSettings, limits: _Limits, pulses: tuple[Lobe, Lobe], readout: Lobe
) -> int:
    first_us, each_us = (
        max(limits.shortest(area).duration_us for area in areas)
        for areas in _areas(settings, pulses, readout)
    )
    others_us = max(pulses[0].duration_us + 2 * first_us, readout.duration_us + 2 * each_us)
    return pulses[1].duration_us + others_us


def _fitted(
    settings: SequenceSettings,
    limits: _Limits,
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
