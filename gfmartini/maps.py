"""The results of a reconstruction."""

from dataclasses import dataclass

from api_schemas.options import Assumptions, Options
from gfmartini.arrays import Bools, Floats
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


@dataclass(frozen=True)
class Maps:
    """The maps of a whole scan, in the order of `info.slices`, with how they were made."""

    info: ScanInfo
    options: Options
    assumptions: Assumptions
    slices: tuple[SliceMaps, ...]

    @property
    def warnings(self) -> list[str]:
        return gather_warnings(self.info, {i: s.warnings for i, s in enumerate(self.slices)})


def gather_warnings(info: ScanInfo, by_slice: dict[int, tuple[str, ...]]) -> list[str]:
    """The scan's warnings, then each distinct slice warning once, with the slices it concerns."""
    numbers: dict[str, list[str]] = {}
    for index, warnings in sorted(by_slice.items()):
        for warning in warnings:
            numbers.setdefault(warning, []).append(str(index + 1))
    return [*info.warnings] + [
        warning if len(found) == len(info.slices) else f"Slice {', '.join(found)}: {warning}"
        for warning, found in numbers.items()
    ]
