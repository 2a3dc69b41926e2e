"""The scans that speed is measured on, and how far a T2 map is from their truth."""

from dataclasses import dataclass, replace

import numpy as np

from api_schemas.options import Options
from gfmartini.arrays import Floats
from gfmartini.simulation import Simulation, simulate
from gfmartini.simulation.phantoms import PHANTOMS

_LONGEST_T2_MS = 1000  # the echo train is too short to measure fluid


@dataclass(frozen=True)
class Protocol:
    """A scan of the simulated head. The defaults are the slice of Sumpf et al. (2014)."""

    size: int = 192
    echoes: int = 25
    coils: int = 4
    acceleration: int = 6
    slices: int = 1
    seed: int = 0
    grappa: int = 1

    def simulate(self) -> Simulation:
        """Every tissue has the T1 that the solvers assume, so that their errors are their own."""
        head = PHANTOMS["head"]((self.size, self.size))
        tissues = [replace(tissue, t1_ms=Options().t1_ms) for tissue in head.tissues]
        return simulate("head", tissues=tissues, **vars(self))

    def describe(self) -> str:
        pattern = f"R={self.acceleration}"
        if self.grappa > 1:
            pattern = f"{self.acceleration} blocks x GRAPPA {self.grappa}"
        return (
            f"{self.slices} x {self.size} x {self.size}, {self.echoes} echoes, "
            f"{self.coils} coils, {pattern}"
        )


@dataclass(frozen=True)
class T2Error:
    """Absolute errors in percent, over pixels that hold one tissue other than fluid."""

    median: float
    p95: float
    worst_region: float  # of a tissue's mean

    def cells(self) -> list[str]:
        return [f"{value:.2f}" for value in (self.median, self.p95, self.worst_region)]


def t2_error(t2_ms: Floats, truth: Simulation) -> T2Error:
    """`t2_ms` is the first slice, [phase, read]."""
    regions = [
        100 * (t2_ms[truth.labels[0] == index] / tissue.t2_ms - 1)
        for index, tissue in enumerate(truth.tissues)
        if tissue.t2_ms <= _LONGEST_T2_MS and (truth.labels[0] == index).any()
    ]
    median, p95 = np.percentile(abs(np.concatenate(regions)), [50, 95])
    return T2Error(float(median), float(p95), max(abs(float(r.mean())) for r in regions))
