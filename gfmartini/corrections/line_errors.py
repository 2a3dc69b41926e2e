"""The errors that whole lines share: a phase per echo and per shot, and a shift per shot."""

from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np
from scipy import fft

from gfmartini.arrays import Bools, Complexes, Floats, Ints
from gfmartini.recon.hybrid import HybridLines, batches

_EDGE_ROWS = 2


class LineErrors(NamedTuple):
    """Together, the parameters of the joint fit. Phases are in radians and shifts in pixels."""

    echo_phase: Floats  # [echo]
    echo_slope: Floats  # [echo], of the phase, per field of view along the readout
    shot_phase: Floats  # [shot]
    phase_shift: Floats  # [shot]
    read_shift: Floats  # [shot]
    early_gain: Floats  # [2], logarithms. Fitted so that wrong pulses do not pass for a phase

    @classmethod
    def none(cls, echoes: int, shots: int) -> "LineErrors":
        return cls(*(np.zeros(size) for size in (echoes, echoes, shots, shots, shots, 2)))

    @property
    def vector(self) -> Floats:
        return np.concatenate(self)

    def shaped(self, vector: Floats) -> "LineErrors":
        """`vector` split into parts like these."""
        return LineErrors(*np.split(vector, np.cumsum([len(part) for part in self])[:-1]))

    def phases(self, echo: Ints, shot: Ints, cycles: Floats, x: Floats) -> Floats:
        """[..., x] for lines at `cycles` per pixel, and `x` in fields of view from the centre."""
        moved = 2 * np.pi * cycles * self.phase_shift[shot]
        constant = self.echo_phase[echo] + self.shot_phase[shot] - moved
        return np.asarray(constant[..., None] + self.echo_slope[echo][..., None] * x)


@dataclass(frozen=True)
class ShotTable:
    """The lines of a slice as [echo, shot]. A place without a line has no weight."""

    line: Ints
    row: Ints
    weights: Floats
    rows: int

    @classmethod
    def of(cls, lines: HybridLines) -> "ShotTable":
        shot, (echoes, rows) = shots_of(lines), lines.weights.shape
        line = np.full((echoes, int(shot.max()) + 1), -1)
        line[lines.echo, shot] = np.arange(len(shot))
        weights = lines.weights[lines.echo, lines.row][line] * (line >= 0)
        return cls(line, lines.row[line], weights.astype(np.float32), rows)

    def only(self, shots: Ints) -> "ShotTable":
        return ShotTable(self.line[:, shots], self.row[:, shots], self.weights[:, shots], self.rows)

    @property
    def cycles(self) -> Floats:
        """Per pixel, along the phase direction."""
        return np.asarray((self.row - self.rows // 2) / self.rows)

    @property
    def at_edge(self) -> Bools:
        """The outermost rows. The coils bring signal from beyond the matrix into them."""
        return np.asarray(np.abs(self.row - self.rows // 2) > self.rows // 2 - _EDGE_ROWS)

    @property
    def has_one_row(self) -> Bools:
        """[shot]: as without blocks. A shift along the phase direction is then just a phase."""
        measured = self.weights > 0
        highest = self.row.max(axis=0, where=measured, initial=0)
        return np.asarray(self.row.min(axis=0, where=measured, initial=self.rows) == highest)

    def phases(self, errors: LineErrors, x: Floats) -> Floats:
        """[echo, shot, x]."""
        echo, shot = np.mgrid[: len(self.line), : self.line.shape[1]]
        return errors.phases(echo, shot, self.cycles, x)

    def by_row(self) -> Floats:
        """The weights as [echo, row]."""
        weights = np.zeros((len(self.line), self.rows), np.float32)
        np.add.at(weights, (np.arange(len(self.line))[:, None], self.row), self.weights)
        return weights


def shots_of(lines: HybridLines) -> Ints:
    """[line], from 0 without gaps. Where shots are unknown, any numbering serves as a layout."""
    if lines.shot is not None:
        return np.unique(lines.shot, return_inverse=True)[1]
    return np.asarray(np.cumsum(lines.weights > 0, axis=1)[lines.echo, lines.row] - 1).clip(0)


def undo(errors: LineErrors, lines: HybridLines, columns: int) -> HybridLines:
    """The lines as they would be without the errors. The field of view spans `columns`."""
    shot, rows, size = shots_of(lines), lines.weights.shape[1], lines.samples.shape[2]
    x, cycles = (np.arange(size) - size // 2) / columns, (lines.row - rows // 2) / rows
    ramps = turns(2 * np.pi * np.outer(errors.read_shift, fft.fftfreq(size)))
    samples = np.empty_like(lines.samples)
    for batch in batches(samples):
        part = lines.samples[batch]
        if errors.read_shift.any():
            part = fft.fft(part)
            part *= ramps[shot[batch], None]
            part = fft.ifft(part, overwrite_x=True)
        phases = errors.phases(lines.echo[batch], shot[batch], cycles[batch], x)
        np.multiply(part, turns(-phases)[:, None], out=samples[batch])
    return replace(lines, samples=samples)


def turns(radians: Floats) -> Complexes:
    """exp(i x) in single precision, several times faster than `np.exp`."""
    angles = radians.astype(np.float32)
    return np.stack([np.cos(angles), np.sin(angles)], axis=-1).view(np.complex64)[..., 0]
