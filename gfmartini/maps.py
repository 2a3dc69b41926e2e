"""The results of a reconstruction."""

from collections.abc import Iterable
from dataclasses import dataclass, field, replace
from numbers import Integral
from os import PathLike
from typing import TYPE_CHECKING

import numpy as np
from numpy.typing import ArrayLike

from api_schemas.corrections import SliceCorrections
from api_schemas.options import Assumptions, Options
from gfmartini.arrays import Bools, Floats
from gfmartini.echo_data import EchoData
from gfmartini.errors import InputError
from gfmartini.notes import SliceNotes, describe_corrections, gather_warnings
from gfmartini.scan import ScanInfo

if TYPE_CHECKING:
    from api_schemas.slices import Decay
    from gfmartini.statistics import RegionStatistics

_MOST_ECHO_BYTES = 256 << 20  # some 250 slices of 192 x 192 with 25 echoes


@dataclass(frozen=True)
class SliceMaps:
    """Arrays are [phase, read], finite, and zero where there is no signal."""

    t2_ms: Floats
    spin_density: Floats  # in the units of the raw data
    t2_sd_ms: Floats  # predicted spread of T2 over repeated scans
    valid: Bools  # there is signal, and the data determine T2
    synthetic: Floats  # [echo time, phase, read], one per entry of `Options.synthetic_te_ms`
    b1: Floats | None = None  # fraction of nominal; present in every slice if `estimate_b1` is set
    warnings: tuple[str, ...] = ()
    corrections: SliceCorrections = field(default_factory=SliceCorrections)
    # Slices that were stored by an earlier version lack the rest.
    residual: Floats | None = None  # percent of the signal that the model leaves unexplained
    long_t2: Bools | None = None  # not valid, but surely longer than `train_ms`
    train_ms: float | None = None  # the time of the last echo
    echoes: EchoData | None = field(default=None, repr=False)

    @property
    def notes(self) -> SliceNotes:
        return SliceNotes(self.warnings, self.corrections)


def within_memory(slices: Iterable[SliceMaps]) -> tuple[SliceMaps, ...]:
    """Slices lose their echoes once those before them hold too many. All maps stay."""
    kept, size = [], 0
    for maps in slices:
        size += maps.echoes.values.nbytes if maps.echoes else 0
        kept.append(maps if size <= _MOST_ECHO_BYTES else replace(maps, echoes=None))
    return tuple(kept)


@dataclass(frozen=True)
class Maps:
    """The maps of a whole scan, in the order of `info.slices`, with how they were made."""

    info: ScanInfo
    options: Options
    assumptions: Assumptions
    slices: tuple[SliceMaps, ...]

    @property
    def t2_ms(self) -> Floats:
        """[slice, phase, read], as are the other maps."""
        return np.stack([maps.t2_ms for maps in self.slices])

    @property
    def spin_density(self) -> Floats:
        return np.stack([maps.spin_density for maps in self.slices])

    @property
    def t2_sd_ms(self) -> Floats:
        return np.stack([maps.t2_sd_ms for maps in self.slices])

    @property
    def valid(self) -> Bools:
        return np.stack([maps.valid for maps in self.slices])

    @property
    def synthetic(self) -> Floats:
        """[slice, echo time, phase, read]"""
        return np.stack([maps.synthetic for maps in self.slices])

    @property
    def b1(self) -> Floats | None:
        """None unless it was estimated."""
        found = [maps.b1 for maps in self.slices if maps.b1 is not None]
        return np.stack(found) if found else None

    @property
    def residual(self) -> Floats | None:
        """The percentage of each pixel's signal that the model leaves unexplained, with noise."""
        found = [maps.residual for maps in self.slices if maps.residual is not None]
        return np.stack(found) if len(found) == len(self.slices) else None

    @property
    def long_t2(self) -> Bools | None:
        """Where T2 is not valid because it is too long for the echo train, as in fluid."""
        found = [maps.long_t2 for maps in self.slices if maps.long_t2 is not None]
        return np.stack(found) if len(found) == len(self.slices) else None

    def decay(self, mask: ArrayLike, index: int = 0) -> "Decay":
        """The model's train and the data's echoes, over a `mask` [phase, read] of slice `index`."""
        from gfmartini.decay import decay_of

        if not (isinstance(index, Integral) and 0 <= index < len(self.slices)):
            raise InputError(f"The slices are numbered from 0 to {len(self.slices) - 1}.")
        maps, mask = self.slices[index], np.asarray(mask)
        if mask.dtype != bool or mask.shape != maps.t2_ms.shape:
            raise InputError(f"The mask must be True or False, in the shape {maps.t2_ms.shape}.")
        if maps.echoes is None:
            raise InputError(
                f"This slice's echoes were not kept: a scan keeps {_MOST_ECHO_BYTES >> 20} MiB of "
                "them in memory. Reconstruct fewer slices at a time, or use the service."
            )
        return decay_of(maps, maps.echoes, self.assumptions, mask)

    def statistics(
        self, labels: "ArrayLike | str | PathLike[str]"
    ) -> "dict[int, RegionStatistics]":
        """T2 over the valid pixels of a mask (as label 1), or of each label above zero."""
        from gfmartini.formats.labels import read_labels
        from gfmartini.statistics import region_statistics

        found = read_labels(labels, self.info.grid, self.info.slices)
        return region_statistics(self.t2_ms, self.valid, found)

    def __repr__(self) -> str:
        rows, columns = self.info.grid.shape
        size = f"{len(self.slices)} slice(s) of {rows} x {columns}"
        return f"<Maps: {size}, {len(self.warnings)} warning(s)>"

    def _repr_png_(self) -> bytes:
        """What a notebook shows."""
        from gfmartini.formats.preview import preview_png

        return preview_png(self)

    @property
    def warnings(self) -> list[str]:
        return gather_warnings(self.info, {i: s.notes for i, s in enumerate(self.slices)})

    @property
    def corrections(self) -> list[str]:
        """What was corrected and by how much. Each slice's `corrections` has the figures."""
        return describe_corrections(s.corrections for s in self.slices)
