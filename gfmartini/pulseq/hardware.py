"""A scanner's rasters and dead times, and gradient lobes within its limits.

Times are whole microseconds, so that they add up exactly. Gradients are in Hz/m, areas in 1/m.
"""

import math
from typing import NamedTuple

from api_schemas.sequence import SequenceSettings

HZ_PER_TESLA = 42.576e6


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


class Limits:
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
