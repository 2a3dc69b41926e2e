"""The results of a reconstruction."""

from dataclasses import dataclass, field
from os import PathLike
from typing import TYPE_CHECKING

import numpy as np
from numpy.typing import ArrayLike

from api_schemas.corrections import SliceCorrections
from api_schemas.options import Assumptions, Options
from gfmartini.arrays import Bools, Floats
from gfmartini.notes import SliceNotes, describe_corrections, gather_warnings
from gfmartini.scan import ScanInfo

if TYPE_CHECKING:
    from gfmartini.statistics import RegionStatistics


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

    @property
    def notes(self) -> SliceNotes:
        return SliceNotes(self.warnings, self.corrections)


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
