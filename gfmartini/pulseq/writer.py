"""A multi-slice CPMG spin echo, block by block, with pypulseq."""

from pathlib import Path
from types import SimpleNamespace as Event

import numpy as np
import pypulseq as pp

from api_schemas.sequence import SequenceSettings
from gfmartini.arrays import Ints
from gfmartini.pulseq import timing as plan
from gfmartini.pulseq.feasibility import checked_timing
from gfmartini.pulseq.hardware import HARDWARE, HZ_PER_TESLA, Lobe
from gfmartini.pulseq.pattern import shot_rows, slice_order, slice_positions_m
from gfmartini.pulseq.timing import Timing

_NOISE_SAMPLES = 4096  # at least; enough for the covariance of 128 coils
_NEARLY_ZERO = 1e-6  # GE's interpreter takes a gradient of no amplitude for another kind of block
_IMAGING, _DUMMY, _NOISE = 1, 2, 3  # GE's interpreter needs each kind of segment numbered


def write_sequence(settings: SequenceSettings, path: Path) -> Timing:
    """`path` must end in .seq. Raises `InputError` for settings that cannot be played."""
    timing, rows = checked_timing(settings), shot_rows(settings)
    builder = _Builder(settings, timing)
    builder.add_noise()
    builder.add_shot(rows[0], measure=False)  # brings the slices near their steady state
    builder.add_shot(rows[0], measure=True)
    builder.check()  # later shots differ only in their phase encoding
    for shot in rows[1:]:
        builder.add_shot(shot, measure=True)
    for name, value in _definitions(settings, timing).items():
        builder.sequence.set_definition(name, value)
    builder.sequence.write(str(path), check_timing=False, v141_compat=settings.format == "1.4.1")
    return timing


def _system(settings: SequenceSettings) -> pp.Opts:
    hardware = HARDWARE[settings.vendor]
    return pp.Opts(
        max_grad=settings.max_gradient_mt_m,
        grad_unit="mT/m",
        max_slew=settings.max_slew_t_m_s,
        slew_unit="T/m/s",
        grad_raster_time=hardware.gradient_raster_us / 1e6,
        block_duration_raster=hardware.gradient_raster_us / 1e6,
        rf_raster_time=hardware.rf_raster_us / 1e6,
        adc_raster_time=hardware.adc_raster_us / 1e6,
        rf_dead_time=hardware.rf_dead_us / 1e6,
        rf_ringdown_time=hardware.rf_ringdown_us / 1e6,
        adc_dead_time=hardware.adc_dead_us / 1e6,
        B0=settings.field_strength_t,
    )


def _definitions(settings: SequenceSettings, timing: Timing) -> dict[str, object]:
    positions_m, thickness_m = slice_positions_m(settings), settings.thickness_mm / 1e3
    stack_m = float(np.ptp(positions_m)) + thickness_m
    return {
        "Name": "gfmartini",
        "FOV": [settings.fov_mm / 1e3, settings.size_mm[0] / 1e3, stack_m],
        "ReconMatrixSize": [settings.matrix, settings.rows, 1],
        "ReadoutOversamplingFactor": settings.readout_oversampling,
        "kSpaceCenterLine": settings.rows // 2,
        "SliceThickness": thickness_m,
        "SliceGap": settings.slice_gap_mm / 1e3,
        "SlicePositions": positions_m.tolist(),
        "TE": [n * timing.train.spacing_us / 1e6 for n in range(1, settings.echoes + 1)],
        "TR": timing.tr_us / 1e6,
    }


class _Builder:
    """Events are made and registered once, since pypulseq would compare each anew."""

    def __init__(self, settings: SequenceSettings, timing: Timing) -> None:
        self._settings, self._timing, self._system = settings, timing, _system(settings)
        self.sequence = pp.Sequence(self._system, use_block_cache=False)
        train, rows = timing.train, settings.rows
        self._select, self._reselect = (
            self._trap("z", g) for g in (train.excitation, train.refocusing)
        )
        self._prephasers = (
            self._trap("x", train.read_prephaser),
            self._trap("z", train.slice_prephaser),
        )
        self._crushers = self._trap("x", train.read_crusher), self._trap("z", train.slice_crusher)
        self._readout, self._spoiler = (
            self._trap("x", train.readout),
            self._trap("z", timing.spoiler),
        )
        self._encoders = {
            step: self._trap("y", train.outermost_line, step / (rows // 2) or _NEARLY_ZERO)
            for step in range(-(rows // 2), rows // 2 + 1)
        }
        self._adc, self._labels = self._receiver(), dict[tuple[str, int], Event]()
        self._fat = self._fat_pulse() if timing.fat_pulse_us else None
        self._pulses = [self._slice_pulses(position) for position in slice_positions_m(settings)]

    def add_noise(self) -> None:
        length = pp.make_delay(self._timing.train.readout.duration_us / 1e6)
        for _ in range(max(-(-_NOISE_SAMPLES // self._adc.num_samples), 8)):
            self.sequence.add_block(
                self._adc, length, self._label("NOISE", 1), *self._segment(_NOISE)
            )

    def add_shot(self, rows: Ints, measure: bool) -> None:
        """One TR: a train in each slice, which measures these rows at its echoes."""
        add, order = self.sequence.add_block, slice_order(self._settings.slices)
        for number in order:
            excitation, *refocusing = self._pulses[number]
            labels = [self._label("SLC", number), self._label("NOISE", 0)]
            labels += self._segment(_IMAGING if measure else _DUMMY)
            if self._fat is not None:
                length_us = (
                    self._timing.fat_pulse_us + 2 * HARDWARE[self._settings.vendor].rf_dead_us
                )
                add(self._fat, pp.make_delay(length_us / 1e6), *labels)
                add(self._spoiler)
                labels = []
            add(excitation, self._select, *labels)
            add(*self._prephasers)
            for echo, (pulse, row) in enumerate(zip(refocusing, rows.tolist(), strict=True)):
                self._add_echo(pulse, echo, row, measure)
            add(self._spoiler)
            pause_us = self._timing.last_pause_us if number == order[-1] else self._timing.pause_us
            add(pp.make_delay(pause_us / 1e6))

    def check(self) -> None:
        """pypulseq checked gradient and slew rate as it made each event. It does not check B1."""
        is_timed, faults = self.sequence.check_timing()
        pulses = [*self._pulses[0], *filter(None, [self._fat])]
        peak_ut = 1e6 * max(np.abs(pulse.signal).max() for pulse in pulses) / HZ_PER_TESLA
        if not is_timed or peak_ut > self._settings.max_b1_ut:
            raise RuntimeError(f"The design breaks a limit: {peak_ut:.2f} uT, {faults[:3]}")

    def _add_echo(self, pulse: Event, echo: int, row: int, measure: bool) -> None:
        add, step = self.sequence.add_block, row - self._settings.rows // 2
        received = [self._adc, self._label("LIN", row), self._label("ECO", echo)] if measure else []
        add(pulse, self._reselect)
        add(*self._crushers, self._encoders[step])
        add(self._readout, *received)
        add(*self._crushers, self._encoders[-step])

    def _slice_pulses(self, position_m: float) -> list[Event]:
        """The excitation, then the refocusing pulse of each echo, 90 degrees from it in phase."""
        settings, train = self._settings, self._timing.train
        angles = [*settings.first_refocusing_deg, *[settings.refocusing_deg] * settings.echoes]
        refocusing = {
            angle: self._sinc(train.refocusing, angle, position_m, "refocusing")
            for angle in dict.fromkeys(angles[: settings.echoes])
        }
        excitation = self._sinc(train.excitation, 90, position_m, "excitation")
        return [excitation, *(refocusing[angle] for angle in angles[: settings.echoes])]

    def _sinc(self, gradient: Lobe, angle_deg: float, position_m: float, use: str) -> Event:
        excites, offset_hz = use == "excitation", gradient.amplitude * position_m
        # The offset's phase runs from the start of the pulse; it is the centre's that matters.
        phase_rad = excites * np.pi / 2 - np.pi * offset_hz * gradient.flat_us / 1e6
        pulse: Event = pp.make_sinc_pulse(
            np.radians(angle_deg),
            apodization=0.5,
            delay=gradient.ramp_us / 1e6,
            duration=gradient.flat_us / 1e6,
            time_bw_product=plan.EXCITATION_TIME_BANDWIDTH
            if excites
            else plan.REFOCUSING_TIME_BANDWIDTH,
            freq_offset=offset_hz,
            phase_offset=phase_rad % (2 * np.pi),
            system=self._system,
            use=use,
        )
        pulse.id, pulse.shape_IDs = self.sequence.register_rf_event(pulse)
        return pulse

    def _fat_pulse(self) -> Event:
        pulse: Event = pp.make_gauss_pulse(
            np.radians(plan.FAT_FLIP_DEG),
            time_bw_product=plan.FAT_TIME_BANDWIDTH,
            delay=self._system.rf_dead_time,
            duration=self._timing.fat_pulse_us / 1e6,
            freq_ppm=plan.FAT_PPM,
            system=self._system,
            use="saturation",
        )
        pulse.id, pulse.shape_IDs = self.sequence.register_rf_event(pulse)
        return pulse

    def _receiver(self) -> Event:
        train, samples = (
            self._timing.train,
            self._settings.matrix * self._settings.readout_oversampling,
        )
        delay_us = (train.readout.duration_us - samples * train.dwell_us) / 2
        adc: Event = pp.make_adc(
            samples, dwell=train.dwell_us / 1e6, delay=delay_us / 1e6, system=self._system
        )
        return adc

    def _trap(self, axis: str, lobe: Lobe, scale: float = 1) -> Event:
        event: Event = pp.make_trapezoid(
            axis,
            amplitude=lobe.amplitude * scale,
            rise_time=lobe.ramp_us / 1e6,
            flat_time=lobe.flat_us / 1e6,
            system=self._system,
        )
        event.id = self.sequence.register_grad_event(event)
        return event

    def _label(self, name: str, value: int) -> Event:
        if (name, value) not in self._labels:
            self._labels[name, value] = pp.make_label(name, "SET", value)
        return self._labels[name, value]

    def _segment(self, kind: int) -> list[Event]:
        return [self._label("TRID", kind)] if self._settings.vendor == "ge" else []
