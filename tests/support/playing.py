"""Plays a .seq on vials. It reads the file with pypulseq and shares no code with the product.

Each vial is a column of spins along z, which follow the Bloch equations, times the Fourier
transform of a disc.
"""

import warnings

import numpy as np
import pypulseq as pp
from scipy.spatial.transform import Rotation
from scipy.special import j1

from tests.support.raw_files import RawFile, acquisition, space

T2_MS = np.array([50.0, 75.0, 100.0, 200.0])
T1_MS = 1000.0
PLACES = np.array(
    [(-0.22, -0.2), (0.2, -0.24), (-0.18, 0.22), (0.24, 0.2)]
)  # x, y in fields of view
RADIUS = 0.15
COILS = np.exp(-1.5 * np.linalg.norm(PLACES[:, None] - PLACES, axis=2) + 1j * np.arange(4)[:, None])
_RF_STEP_S = 40e-6


def load(path, **system):
    sequence = pp.Sequence(pp.Opts(**system))
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        sequence.read(str(path))
    return sequence


def gradient_at(event, time_s):
    if event is None:
        return np.zeros_like(time_s)
    if event.type == "trap":
        corners = np.cumsum([event.delay, event.rise_time, event.flat_time, event.fall_time])
        return np.interp(time_s, corners, [0, event.amplitude, event.amplitude, 0])
    return np.interp(time_s, event.delay + event.tt, event.waveform, 0, 0)


def areas_until(block, times_s):
    """[time, axis], from the start of the block."""
    edges_s = np.arange(round(block.block_duration / 2e-6) + 1) * 2e-6
    middles_s, areas = edges_s[1:] - 1e-6, []
    for event in (block.gx, block.gy, block.gz):
        summed = np.r_[0, np.cumsum(gradient_at(event, middles_s)) * 2e-6]
        areas.append(np.interp(times_s, edges_s, summed))
    return np.array(areas).T


class Columns:
    """Magnetisation as [vial, z]: `transverse` is Mx + i My."""

    def __init__(self, places_m, z_m, t2_ms, offset_hz):
        self.places_m, self.z_m, self.offset_hz = places_m, z_m, offset_hz
        self.t2_s = (
            np.broadcast_to(np.reshape(t2_ms, (len(places_m), -1)), (len(places_m), len(z_m))) / 1e3
        )
        self.transverse, self.longitudinal = (
            np.zeros(self.t2_s.shape, complex),
            np.ones(self.t2_s.shape),
        )
        self._known = {}

    def free(self, time_s, area):
        """What precession and decay multiply the transverse part by."""
        turns = (self.places_m @ area[:2])[:, None] + area[2] * self.z_m + self.offset_hz * time_s
        return np.exp(-2j * np.pi * turns - time_s / self.t2_s)

    def play(self, sequence, number):
        """Returns the samples [vial, sample] of the block's readout, if it has one."""
        key = (*sequence.block_events[number][1:6], sequence.block_durations[number])
        if key not in self._known:
            self._known[key] = self._prepare(sequence.get_block(number))
        matrices, factor, recovery, receive = self._known[key]
        samples = receive(self.transverse) if receive else None
        if matrices is not None:
            parts = self.transverse.real, self.transverse.imag, self.longitudinal, 1
            x, y, self.longitudinal = (
                sum(m * p for m, p in zip(row, parts, strict=True)) for row in matrices
            )
            self.transverse = x + 1j * y
        else:
            self.transverse = self.transverse * factor
            self.longitudinal = 1 + (self.longitudinal - 1) * recovery
        return samples

    def _prepare(self, block):
        duration_s = block.block_duration
        if block.rf is not None:
            return self._pulse(block), None, None, None
        has_gradient = any(g is not None for g in (block.gx, block.gy, block.gz))
        area = areas_until(block, [duration_s])[0] if has_gradient else np.zeros(3)
        recovery = np.exp(-1e3 * duration_s / T1_MS)
        return None, self.free(duration_s, area), recovery, block.adc and self._receiver(block)

    def _receiver(self, block):
        adc = block.adc
        times_s = sample_times_s(adc)
        middle_s = times_s.mean()
        *areas, area = areas_until(block, [*times_s, middle_s])
        to_middle = self.free(middle_s, area)
        turns = self.places_m @ (areas - area)[:, :2].T + self.offset_hz * (times_s - middle_s)
        along = np.exp(-2j * np.pi * turns + 1j * adc.phase_offset)
        return lambda transverse: (transverse * to_middle).mean(axis=1)[:, None] * along

    def _pulse(self, block):
        """[3, 4, vial, z]: the new x, y and z from the old ones and one."""
        rf, steps = block.rf, round(block.block_duration / _RF_STEP_S)
        edges_s = np.linspace(0, block.block_duration, steps + 1)
        hz = rf.freq_offset + rf.freq_ppm * 42.576 * 3
        time_s = (np.arange(round((rf.t[0] + rf.t[-1]) / 1e-6)) + 0.5) * 1e-6
        phase = rf.phase_offset + 2 * np.pi * hz * time_s
        turned = 1e-6 * np.cumsum(np.interp(time_s, rf.t, rf.signal) * np.exp(-1j * phase))
        nutations = np.diff(np.interp(edges_s, rf.delay + time_s + 0.5e-6, turned, 0))
        state = np.zeros((*self.t2_s.shape, 3, 4)) + np.eye(3, 4)
        areas, step_s = np.diff(areas_until(block, edges_s)[:, 2]), edges_s[1]
        for nutation, area in zip(nutations, areas, strict=True):
            # In the frame of the pulse's frequency, so that long steps do for far slices too.
            turns = area * self.z_m + (self.offset_hz - hz) * step_s
            nutation = nutation / np.sinc(hz * step_s)
            vectors = np.c_[np.tile([nutation.real, nutation.imag], (len(turns), 1)), -turns]
            frame = Rotation.from_rotvec([0, 0, -np.pi * hz * step_s]).as_matrix()
            state = frame @ Rotation.from_rotvec(2 * np.pi * vectors).as_matrix() @ frame @ state
            state[..., :2, :] *= np.exp(-step_s / self.t2_s)[..., None, None]
            state[..., 2, :] *= np.exp(-1e3 * step_s / T1_MS)
            state[..., 2, 3] += -np.expm1(-1e3 * step_s / T1_MS)
        return np.moveaxis(state, (2, 3), (0, 1)).copy()


def trajectory(sequence):
    """[readout, sample, (kx, ky)]. A pause spoils what is left, and each pulse mirrors the rest."""
    k, found, known = np.zeros(2), [], {}
    for number, events in sequence.block_events.items():
        if sequence.block_durations[number] > 0.05:
            k = np.zeros(2)
            continue
        if (key := tuple(events[1:6])) not in known:
            block = sequence.get_block(number)
            times_s = sample_times_s(block.adc) if block.adc else []
            known[key] = areas_until(block, [*times_s, block.block_duration])[:, :2]
        if events[5]:
            found.append(k + known[key][:-1])
        k = -k if events[1] else k + known[key][-1]
    return np.array(found)


def sample_times_s(adc):
    return adc.delay + adc.dwell * (np.arange(adc.num_samples) + 0.5)


def received(signals, sequence, fov_m, snr=300, seed=0):
    """[readout, coil, sample], from the columns' `signals` [readout, vial, sample]."""
    angle = 2 * np.pi * RADIUS * fov_m * np.linalg.norm(trajectory(sequence), axis=2) + 1e-9
    shape = (2 * j1(angle) / angle)[:, None]
    lines, rng = COILS @ signals * shape, np.random.default_rng(seed)
    noise = rng.normal(size=(*lines.shape, 2)) @ [1, 1j]
    return lines + noise * np.abs(lines).max() / (snr * 10)


def play(path, fov_m, reach_m, t2_ms=lambda z_m: T2_MS[:, None], offset_hz=0.0, spins_per_m=45_300):
    """[readout, coil, sample]. The vials reach from -`reach_m` to `reach_m` along z."""
    sequence, z_m = load(path), np.linspace(-reach_m, reach_m, round(2 * reach_m * spins_per_m) + 1)
    columns = Columns(fov_m * PLACES, z_m, t2_ms(z_m), offset_hz)
    signals = [columns.play(sequence, number) for number in sequence.block_events]
    return received(np.array([each for each in signals if each is not None]), sequence, fov_m)


def as_raw_file(lines, vendor="Acme"):
    """As a Pulseq scan arrives: one counter counts the readouts, and the header is made up."""
    sizes = (64, 64, 2), (300, 300, 5)
    xml = (
        "<ismrmrdHeader><measurementInformation><protocolName>pulseq</protocolName>"
        f"</measurementInformation><acquisitionSystemInformation><systemVendor>{vendor}"
        f"</systemVendor></acquisitionSystemInformation><encoding>{space('encodedSpace', *sizes)}"
        f"{space('reconSpace', *sizes)}<trajectory>other</trajectory></encoding>"
        "<sequenceParameters><TE>20</TE></sequenceParameters></ismrmrdHeader>"
    )
    return RawFile(xml, [acquisition(line, kspace_encode_step_1=n) for n, line in enumerate(lines)])


def vial_t2_ms(t2_ms):
    """The median in the middle of each vial, of a square map whose x and y rise with the index."""
    y, x = (np.indices(t2_ms.shape) - len(t2_ms) // 2) / len(t2_ms)
    return np.array([np.median(t2_ms[np.hypot(x - a, y - b) < 0.7 * RADIUS]) for a, b in PLACES])
