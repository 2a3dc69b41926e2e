"""Spin echoes as other authors write them with pypulseq: no labels, and few definitions."""

import warnings

import numpy as np
import pypulseq as pp

FOV_M, SIZE = 0.192, 24
SYSTEM = pp.Opts(max_grad=60, grad_unit="mT/m", max_slew=200, slew_unit="T/m/s")


def _pulse(angle_deg, duration_s, width_m, position_m, phase_deg, style):
    options = {"duration": duration_s, "system": SYSTEM}
    if not width_m:
        pulse = pp.make_block_pulse(np.radians(angle_deg), **options | {"duration": 1e-3})
        pulse.phase_offset = np.radians(phase_deg)
        return [pulse], 0.0
    options |= {"slice_thickness": width_m, "return_gz": True, "dwell": style.get("rf_dwell_s", 0)}
    pulse, gradient, _ = pp.make_sinc_pulse(np.radians(angle_deg), apodization=0.5, **options)
    pulse.freq_offset = gradient.amplitude * position_m
    run_up = np.pi * pulse.freq_offset * duration_s * style.get("phase_per_pulse", True)
    pulse.phase_offset = np.radians(phase_deg) - run_up
    if style.get("chirp") and angle_deg > 90:
        pulse.signal = pulse.signal * np.exp(3j * np.linspace(-2, 2, len(pulse.signal)) ** 2)
        pulse.phase_offset -= np.angle(pulse.signal.sum())
    area = gradient.area
    if style.get("extended"):
        times = np.cumsum([0, gradient.rise_time, gradient.flat_time, gradient.fall_time])
        heights = gradient.amplitude * np.array([0, 1, 1, 0])
        gradient = pp.make_extended_trapezoid("z", heights, times=times, system=SYSTEM)
    return [pulse, gradient], area


def other_sequence(path, angles_deg=(180,) * 8, positions_m=(0.0,), rows=None, **style):
    """Fully sampled, unless `rows` [shot, echo] says otherwise. `style` holds the quirks."""
    sequence, (read, phase), sign = (
        pp.Sequence(SYSTEM),
        style.get("axes", "xy"),
        style.get("sign", 1),
    )
    if rows is None:
        rows = np.repeat(np.arange(SIZE)[:, None] - SIZE // 2, len(angles_deg), axis=1)
    flat = {"flat_area": sign * SIZE / FOV_M, "flat_time": 2.4e-3, "rise_time": 1e-4}
    readout = pp.make_trapezoid(read, **flat, system=SYSTEM)
    window = {"duration": 2.6e-3} if style.get("ramps") else {"duration": 2.4e-3, "delay": 1e-4}

    def lobe(axis, area, duration_s=2e-3):
        return pp.make_trapezoid(
            axis, area=area, duration=duration_s, rise_time=3e-4, system=SYSTEM
        )

    for shot, steps in enumerate(rows):
        cycled_deg = 180 * (shot % 2) * style.get("phase_cycle", 0)
        received = np.radians(cycled_deg) * style.get("receiver_follows", 1)
        adc = pp.make_adc(SIZE, **window, phase_offset=received, system=SYSTEM)
        for position_m in positions_m:
            phase_deg = style.get("excitation_phase_deg", 90) + cycled_deg
            width_m = style.get("excited_m", 5e-3)
            excitation, area = _pulse(90.012, 2e-3, width_m, position_m, phase_deg, style)
            beside_m = position_m + style.get("refocus_beside_m", 0)
            width_m = style.get("refocused_m", 7e-3)
            pulses = {a: _pulse(a, 3e-3, width_m, beside_m, 0, style) for a in set(angles_deg)}
            refocusing_s = pp.calc_duration(*pulses[angles_deg[0]][0])
            first_s = 6e-3 - (refocusing_s + pp.calc_duration(*excitation)) / 2
            first_s, each_s = (
                round(first_s + style.get("delay_s", 0), 5),
                (9.4e-3 - refocusing_s) / 2,
            )
            sequence.add_block(*excitation)
            prephaser = lobe(read, readout.area / 2, first_s)
            sequence.add_block(prephaser, lobe("z", 900 - area / 2, first_s))
            for echo, (angle, step) in enumerate(zip(angles_deg, steps, strict=True)):
                crusher = lobe("z", 900 + style.get("crusher_step", 0) * echo, round(each_s, 5))
                sequence.add_block(*pulses[angle][0])
                sequence.add_block(crusher, lobe(phase, step / FOV_M, round(each_s, 5)))
                sequence.add_block(readout, *[adc] * (echo >= style.get("first_read", 0)))
                rewound = -step / FOV_M * style.get("rewind", 1)
                sequence.add_block(crusher, lobe(phase, rewound, round(each_s, 5)))
            sequence.add_block(lobe("z", 3000), pp.make_delay(3 / len(positions_m)))
    for _ in range(style.get("noise_after", 0)):
        sequence.add_block(readout, adc)
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        sequence.write(str(path), v141_compat=style.get("old_format", True), check_timing=False)
    return path
