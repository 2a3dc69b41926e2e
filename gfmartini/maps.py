"""The results of a reconstruction."""

from dataclasses import dataclass, field

from api_schemas.corrections import SliceCorrections
from api_schemas.options import Assumptions, Options
from gfmartini.arrays import Bools, Floats
from gfmartini.notes import SliceNotes, describe_corrections, gather_warnings
from gfmartini.scan import ScanInfo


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
    def warnings(self) -> list[str]:
        return gather_warnings(self.info, {i: s.notes for i, s in enumerate(self.slices)})

    @property
    def corrections(self) -> list[str]:
        """What was corrected and by how much. Each slice's `corrections` has the figures."""
        return describe_corrections(s.corrections for s in self.slices)
