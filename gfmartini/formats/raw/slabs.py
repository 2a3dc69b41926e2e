"""The lines of one 2D slice or 3D slab, and how they combine into the k-space of a slice."""

from dataclasses import dataclass
from pathlib import Path

import numpy as np

from gfmartini.arrays import Complexes, Ints
from gfmartini.errors import InputError
from gfmartini.formats.limits import MAX_SLICE_BYTES, require_at_most
from gfmartini.formats.raw.order import shot_numbers
from gfmartini.formats.raw.records import Records, groups, read_blocks
from gfmartini.formats.raw.spaces import Axes
from gfmartini.scan import SliceLines


@dataclass(frozen=True)
class Slab:
    lines: Records
    echo: Ints  # [line]
    row: Ints  # [line]
    first_column: Ints  # [line]


@dataclass(frozen=True)
class SliceReader:
    """Reads a slice as a weighted sum of lines: over averages, and in 3D over partitions too."""

    path: Path
    axes: Axes
    read_range: tuple[int, int]
    conjugate: bool  # turns data that want the forward FFT into data that want the inverse
    noise_covariance: Complexes | None

    def check(self, slab: Slab) -> None:
        first, _ = groups(slab.echo, slab.row)
        line_bytes = 8 * int(slab.lines["active_channels"][0]) * self.axes.read.encoded
        require_at_most(len(first) * line_bytes, MAX_SLICE_BYTES, "bytes in one slice")
        steps = slab.lines["kspace_encode_step_2"]
        span, size = int(np.ptp(steps)) + 1, self.axes.partition.encoded
        if span > size:
            raise InputError(
                f"The data span {span} partitions, but the header's encoded matrix has {size}. "
                "Check the converter's matrix size and counters."
            )
        if len(groups(slab.echo, slab.row, steps)[0]) < span * len(first) or 2 * span < size:
            raise InputError(
                "This 3D scan is not fully sampled along the partition direction, so it cannot "
                "be split into slices. Undersample the in-plane phase direction only."
            )

    def read(self, slab: Slab, plane: int) -> SliceLines:
        """`plane` counts slices from the centre of a 3D slab, and is 0 in 2D."""
        first, target = groups(slab.echo, slab.row)
        weights = self._weights(slab, plane)
        shape = len(first), int(slab.lines["active_channels"][0]), self.axes.read.encoded
        samples, (start, stop) = np.zeros(shape, np.complex64), self.read_range
        is_sum = len(first) < len(target)
        for chosen, block in read_blocks(self.path, slab.lines):
            skipped = start - int(slab.first_column[chosen[0]])
            part = block[:, :, skipped : skipped + stop - start]
            if is_sum:
                part *= weights[chosen, None, None]
                _add_lines(samples[:, :, start:stop], target[chosen], part)
            else:
                samples[target[chosen], :, start:stop] = part
        covariance = self.noise_covariance
        if self.conjugate:
            np.conjugate(samples, out=samples)
            covariance = None if covariance is None else covariance.conj()
        averages = (1 / np.bincount(target, np.abs(weights) ** 2)).astype(np.float32)
        echo, row = slab.echo[first], slab.row[first]
        # The partitions of a 3D scan are measured in different shots, and mix into every line.
        shot = (
            shot_numbers(slab.lines, slab.echo)[first] if self.axes.partition.encoded == 1 else None
        )
        return SliceLines(samples, echo, row, averages, self.read_range, covariance, shot)

    def _weights(self, slab: Slab, plane: int) -> Complexes:
        steps, size = slab.lines["kspace_encode_step_2"].astype(int), self.axes.partition.encoded
        _, repeated = groups(slab.echo, slab.row, steps)
        # The partition taken for the centre sets only the slice's overall phase.
        turns = (steps - size // 2) * plane / size * (-1 if self.conjugate else 1)
        weights = np.exp(2j * np.pi * turns) / np.sqrt(size) / np.bincount(repeated)[repeated]
        return np.asarray(weights, np.complex64)


def _add_lines(total: Complexes, targets: Ints, lines: Complexes) -> None:
    """Line by line, since `total[targets] += lines` counts a repeated target once."""
    for target, line in zip(targets, lines, strict=True):
        total[target] += line
