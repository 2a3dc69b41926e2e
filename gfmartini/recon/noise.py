"""Noise: its covariance between coils, and the virtual coils in which it is white."""

import numpy as np

from gfmartini.arrays import Complexes, Ints
from gfmartini.recon.fourier import central, to_image
from gfmartini.scan import SliceLines

_PROBED_LINES = 96
_KEPT_SIGNAL = 0.995
_MOST_VIRTUAL_COILS = 12


def virtual_coils(lines: SliceLines, columns: int) -> tuple[Complexes, float, float]:
    """A matrix [virtual coil, coil] that whitens, compresses and scales the data to order one.

    With it come the noise that remains, as the SD of the real part of a sample after the transform
    along the readout, and the factor that restores the units of the data.
    """
    parts = lines.samples.view(np.float32).reshape(len(lines.samples), -1)
    highs, lows = parts.max(axis=1).astype(float), parts.min(axis=1).astype(float)
    peak = float(max(highs.max(), -lows.min())) or 1.0
    by_strength = np.argsort((highs - lows) * np.sqrt(lines.averages))
    whitening, variance = _whitening(*_noise_covariance(lines, by_strength, columns, peak))
    whitening /= peak
    strongest = whitening @ lines.samples[by_strength[-_PROBED_LINES:]]
    mixing = _signal_subspace(strongest, variance) @ whitening
    return mixing.astype(np.complex64), float(np.sqrt(variance / 2)), peak


def _noise_covariance(
    lines: SliceLines, by_strength: Ints, columns: int, peak: float
) -> tuple[Complexes, float]:
    """In units of `peak`, with the least eigenvalue to believe, as a share of their median."""
    weakest = by_strength[: max(min(_PROBED_LINES, len(by_strength) // 3), 1)]
    scale = (np.sqrt(lines.averages[weakest]) / peak).astype(np.float32)
    seen = _quiet_covariance(lines.samples[weakest] * scale[:, None, None], columns)
    if lines.noise_covariance is None or not np.trace(lines.noise_covariance).real > 0:
        return seen, 0.2
    start, stop = lines.read_range
    measured = lines.noise_covariance.astype(complex) / peak**2
    measured *= (stop - start) / lines.samples.shape[2]
    # Converters disagree on a noise scan's scale, and the data cannot be quieter than their noise.
    excess = np.trace(measured).real / max(np.trace(seen).real, 1e-30)
    return measured / (excess if excess > 1.2 else 1), 0.01


def _quiet_covariance(weak_lines: Complexes, columns: int) -> Complexes:
    """From the weakest lines, at the readout positions where they are weakest."""
    size = weak_lines.shape[2]
    # Receivers filter the ends of an oversampled readout.
    hybrid = to_image(weak_lines, 2)[:, :, central(size, max(columns, int(0.7 * size)))]
    # Choosing on one half of the lines and measuring on the other avoids picking lucky noise.
    chosen = []
    for judge, sample in ((hybrid[::2], hybrid[1::2]), (hybrid[1::2], hybrid[::2])):
        power = (np.abs(judge) ** 2).sum(axis=(0, 1))
        quiet = np.argsort(power)[: max(len(power) // 8, 2)]
        chosen.append(sample[:, :, quiet].transpose(1, 0, 2).reshape(hybrid.shape[1], -1))
    noise = np.concatenate(chosen, axis=1).astype(complex)
    covariance: Complexes = noise @ noise.conj().T / noise.shape[1]
    return covariance


def _whitening(covariance: Complexes, floor: float) -> tuple[Complexes, float]:
    """A matrix that brings every direction to the median noise variance, and that variance."""
    variances, directions = np.linalg.eigh(covariance)
    live = variances[variances > 1e-6 * variances.max()]
    if not live.size:
        return np.eye(len(covariance), dtype=np.complex64), 0.0
    usual = float(np.median(live))
    gains = np.sqrt(usual / np.maximum(variances, floor * usual))
    return (gains[:, None] * directions.conj().T).astype(np.complex64), usual


def _signal_subspace(strongest: Complexes, variance: float) -> Complexes:
    """The few combinations of coils that hold nearly all signal. Dropping others adds no bias."""
    samples = strongest.transpose(1, 0, 2).reshape(strongest.shape[1], -1)
    powers, directions = np.linalg.eigh((samples @ samples.conj().T).astype(complex))
    powers = np.maximum(powers[::-1] - variance * samples.shape[1], 0)
    needed = int(np.searchsorted(np.cumsum(powers), _KEPT_SIGNAL * powers.sum())) + 1
    alive = int((powers > 1e-6 * powers[0]).sum())
    count = min(max(needed, min(alive, 4)), _MOST_VIRTUAL_COILS)
    return np.asarray(directions[:, ::-1][:, :count].conj().T)
