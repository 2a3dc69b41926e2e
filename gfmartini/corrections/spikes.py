"""Spikes: single samples, from a spark or a loose contact, that paint stripes over an echo.

Most stand far above the samples around them, and are blanked before anything else is estimated.
Near the centre of k-space they can hide in the signal, and show only against the solved model.
In the end the model's own value takes the place of each.
"""

from dataclasses import replace

import numpy as np
from scipy import ndimage

from gfmartini.arrays import Bools, Complexes, Floats, Ints, sample_power
from gfmartini.recon.fourier import central, to_image, to_kspace
from gfmartini.recon.hybrid import HybridLines
from gfmartini.scan import SliceLines

_OVER_SURROUND = 25.0  # in power; the noise of one coil reaches that once in 10^10 samples
_OVER_OTHER_ECHOES = 9.0
_OVER_NEXT_ROWS = 100.0  # the centre of a disc that fills the field of view reaches 30
_NEIGHBOURS = np.array([-6, -5, -4, -3, 3, 4, 5, 6])  # a receiver's filter spreads a spike a little
_SPREAD = 2
_MOST_CANDIDATES = 2000  # bounds the time spent on a slice
_FAINTEST = 1e-5  # of the peak's power; fainter stripes change T2 by under 0.1%


def blank_spikes(lines: SliceLines) -> tuple[SliceLines, Bools]:
    """The lines with obvious spikes set to zero, and where those were, as [line, sample]."""
    power = sample_power(lines.samples)
    found = _above_surround(power)
    if np.count_nonzero(found) > _MOST_CANDIDATES:
        found &= power > np.sort(power[found])[-_MOST_CANDIDATES]
    for line, sample in (divmod(at, found.shape[1]) for at in np.flatnonzero(found).tolist()):
        alone = _stands_alone(power, lines.echo, lines.row, line, sample)
        found[line, sample] = alone and not _is_the_echo(power, lines.echo, lines.row, line, sample)
    if not found.any():
        return lines, found
    found = _with_flanks(found, power > _OVER_SURROUND / 4 * _surround(power))
    return replace(lines, samples=lines.samples * ~found[:, None]), found


def widened(predicted: Complexes, lines: HybridLines) -> Complexes:
    """The k-space [line, coil, sample] of `predicted`, which lacks the readout oversampling."""
    wide = np.zeros_like(lines.samples)
    wide[:, :, central(wide.shape[2], predicted.shape[2])] = predicted
    return to_kspace(wide, 2)


def find_hidden(lines: HybridLines, model: Complexes, read_range: tuple[int, int]) -> Bools:
    """[line, sample]. Only near the centre of k-space, since the model is poor at its edges."""
    rows, size = lines.weights.shape[1], lines.samples.shape[2]
    near = np.abs(lines.row - rows // 2) <= rows // 4
    samples = slice(max(size // 4, read_range[0]), min(3 * size // 4, read_range[1]))
    residual, found = (
        to_kspace(lines.samples[near], 2) - model[near],
        np.zeros(model.shape[::2], bool),
    )
    found[near, samples] = _find_in_residual(residual[..., samples], model[near, :, samples])
    return found


def replace_by_model(
    lines: HybridLines, model: Complexes, found: Bools
) -> tuple[HybridLines, float]:
    """Also the size of the change, as a share of the largest sample."""
    spiked, samples = found.any(axis=1), lines.samples.copy()
    change = (model[spiked] - to_kspace(samples[spiked], 2)) * found[spiked, None]
    samples[spiked] += to_image(change, 2)
    size = np.linalg.norm(change) / np.sqrt(sample_power(model).max() + 1e-30)
    return replace(lines, samples=samples), float(size)


def _find_in_residual(residual: Complexes, predicted: Complexes) -> Bools:
    """[line, sample], from k-space [line, coil, sample]."""
    left, signal = sample_power(residual), sample_power(predicted)
    # An error of the model grows with the signal, and so peaks where that does.
    surround = _surround(left) * np.maximum(signal / (_surround(signal) + 1e-30), 1)
    found = (left > _OVER_SURROUND * surround) & (left > _FAINTEST * signal.max())
    # The model follows a spike a little, which leaves weaker copies in other lines.
    found &= left > 0.5 * ndimage.maximum_filter1d((left * found).max(axis=0), 2 * _SPREAD + 1)
    return _with_flanks(found, left > _OVER_SURROUND / 4 * surround)


def count(found: Bools) -> int:
    """Neighbouring samples are one spike."""
    return int(np.count_nonzero(np.diff(found.astype(int), axis=1, prepend=0) == 1))


def _above_surround(power: Floats) -> Bools:
    """Two of the neighbours rule out nearly all samples, which spares summing the rest."""
    found, step = power > _FAINTEST * power.max(), np.abs(_NEIGHBOURS).min()
    raised = power * (_OVER_SURROUND / (len(_NEIGHBOURS) // 2))
    found[:, step:] &= power[:, step:] > raised[:, :-step]
    found[:, :-step] &= power[:, :-step] > raised[:, step:]
    lines = found.any(axis=1)
    found[lines] &= power[lines] > _OVER_SURROUND * _surround(power[lines])
    return np.asarray(found)


def _surround(power: Floats) -> Floats:
    """The mean of the nearby samples on the stronger side, so that an edge is no spike."""
    reach, size = _NEIGHBOURS.max(), power.shape[1]
    wide = np.pad(power, ((0, 0), (reach, reach)))
    before, after = (
        sum(wide[:, reach + step :][:, :size] for step in side) for side in np.split(_NEIGHBOURS, 2)
    )
    return np.asarray(np.maximum(before, after) / (len(_NEIGHBOURS) // 2))


def _stands_alone(power: Floats, echo: Ints, row: Ints, line: int, sample: int) -> bool:
    """The object's own peaks, as of a grid or at the centre, recur at other echoes or rows."""
    again = np.flatnonzero(row == row[line])
    others = again[again != line]
    if not len(others):
        others = np.flatnonzero((np.abs(row - row[line]) == 1) & (echo == echo[line]))
        if not len(others) or sample == power.sum(axis=0).argmax():
            return False
    nearest = others[np.argsort(np.abs(echo[others] - echo[line]), kind="stable")[:2]]
    # Echoes differ by their decay, which the rest of each line shows.
    compared = power[[line, *nearest]]
    compared[:, max(sample - _SPREAD, 0) : sample + _SPREAD + 1] = 0
    rest = compared.sum(axis=1, dtype=float) + 1e-300
    expected = power[nearest, sample] * (np.clip(rest[0], rest[1:], 1e6 * rest[1:]) / rest[1:])
    return bool(power[line, sample] > _OVER_OTHER_ECHOES * expected.max())


def _is_the_echo(power: Floats, echo: Ints, row: Ints, line: int, sample: int) -> bool:
    """Whether the rows beside it peak there too.

    At a high acceleration a row recurs so late that the object's own peak has decayed by then.
    """
    beside = power[(np.abs(row - row[line]) == 1) & (np.abs(echo - echo[line]) <= 1)].sum(axis=0)
    is_their_peak = abs(sample - int(beside.argmax())) <= _SPREAD
    return is_their_peak and bool(power[line, sample] < _OVER_NEXT_ROWS * beside.max())


def _with_flanks(peaks: Bools, raised: Bools) -> Bools:
    found = peaks.copy()
    for _ in range(_SPREAD):
        found |= raised & (np.roll(found, 1, axis=1) | np.roll(found, -1, axis=1))
    return found
