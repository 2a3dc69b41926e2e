"""The speed targets, in sections that can be measured on their own."""

import operator
from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace
from typing import Literal

from benchmarks.speed_runs import CORES, PAPER, Runs
from benchmarks.speed_service import time_command
from benchmarks.support.clocks import Figures
from benchmarks.support.scans import Protocol

MANY_SLICES = replace(PAPER, slices=20)
_LARGE = Protocol(size=384, echoes=16, coils=32, acceleration=5)
_MEMORY_NOISE = 1.05  # peak memory differs by a few percent between identical runs
_RELATIONS = {"at least": operator.ge, "at most": operator.le, "under": operator.lt}
_Relation = Literal["at least", "at most", "under"]


@dataclass(frozen=True)
class Target:
    what: str
    measured: float
    relation: _Relation
    bound: float
    unit: str = ""
    source: str = ""  # the figures behind a ratio

    @property
    def met(self) -> bool:
        return bool(_RELATIONS[self.relation](self.measured, self.bound))

    def cells(self) -> list[str]:
        return [
            self.what,
            f"{self.relation} {self.bound:g}{self.unit}",
            f"{_rounded(self.measured)}{self.unit}{self.source}",
            "met" if self.met else "**missed**",
        ]


def ratio(
    what: str, figure: str, top: Figures, bottom: Figures, relation: _Relation, bound: float
) -> Target:
    unit = {"cpu": "s", "wall": "s", "worker_mb": "MB"}.get(figure, "%")
    source = f" ({_rounded(top[figure])} / {_rounded(bottom[figure])} {unit})"
    return Target(what, top[figure] / bottom[figure], relation, bound, source=source)


def _rounded(value: float) -> str:
    return f"{value:.3g}" if value < 100 else f"{value:.0f}"


def _cpu(runs: Runs) -> Iterator[Target]:
    ours, bart = runs.solver(PAPER), runs.solver(PAPER, "BART subspace")
    yield ratio("CPU time, BART subspace over ours", "cpu", bart, ours, "at least", 40)
    yield ratio("Median T2 error, ours over BART's", "median", ours, bart, "under", 1)
    yield ratio("95th percentile of the error, likewise", "p95", ours, bart, "under", 1)


def _latency(runs: Runs) -> Iterator[Target]:
    yield Target("Upload to DICOM, two workers", runs.job(PAPER)["wall"], "at most", 3, " s")


def _upload(runs: Runs) -> Iterator[Target]:
    ours, bart = runs.job(PAPER), runs.solver(PAPER, "BART subspace", threads=CORES)
    what = "Wall time, BART subspace on both cores over upload to DICOM"
    yield ratio(what, "wall", bart, ours, "at least", 25)


def _overhead(runs: Runs) -> Iterator[Target]:
    service, library = runs.job(MANY_SLICES), runs.library_job(MANY_SLICES)
    yield ratio("Service over library, 20 slices", "wall", service, library, "at most", 1.4)


def _workers(runs: Runs) -> Iterator[Target]:
    one, two = runs.job(MANY_SLICES, workers=1), runs.job(MANY_SLICES)
    yield ratio("One worker over two, 20 slices", "wall", one, two, "at least", 1.7)


def _against_paper(runs: Runs, what: str, protocol: Protocol, bound: float) -> Iterator[Target]:
    solved = runs.solver(protocol), runs.solver(PAPER)
    jobs = runs.job(protocol), runs.job(PAPER)
    yield ratio(f"{what}, CPU time of the reconstruction", "cpu", *solved, "at most", bound)
    yield ratio(f"{what}, upload to DICOM", "wall", *jobs, "at most", bound)


def _coils(runs: Runs) -> Iterator[Target]:
    yield from _against_paper(runs, "32 coils over 4", replace(PAPER, coils=32), 2)


def _slices(runs: Runs) -> Iterator[Target]:
    jobs = runs.job(MANY_SLICES), runs.job(replace(PAPER, slices=2))
    yield ratio("20 slices over 2, upload to DICOM", "wall", *jobs, "at most", 10.5)
    yield ratio("20 slices over 2, a worker's memory", "worker_mb", *jobs, "at most", _MEMORY_NOISE)


def _large(runs: Runs) -> Iterator[Target]:
    what = "384 x 384, 32 coils, 16 echoes, R=5, over the paper's slice"
    yield from _against_paper(runs, what, _LARGE, 12)
    worker_mb = runs.job(_LARGE)["worker_mb"]
    yield Target("A worker's memory on that scan", worker_mb / 1000, "under", 1, " GB")


def _commands(runs: Runs) -> Iterator[Target]:
    yield Target("A second `gfmartini recon`", runs.recon_command()["wall"], "under", 3, " s")
    yield Target("`gfmartini --help`", time_command("--help")["wall"], "under", 0.4, " s")


def _compilation(runs: Runs) -> Iterator[Target]:
    first = runs.first_job()
    source = f" ({first['kernels_at_start']:g} at start-up; first job {first['wall']:.2f} s)"
    what = "Kernels that jobs wait for on a new installation"
    yield Target(what, first["kernels_by_jobs"], "at most", 0, source=source)


TARGETS: dict[str, Callable[[Runs], Iterator[Target]]] = {
    "cpu": _cpu,
    "latency": _latency,
    "upload": _upload,
    "overhead": _overhead,
    "workers": _workers,
    "coils": _coils,
    "slices": _slices,
    "large": _large,
    "commands": _commands,
    "compilation": _compilation,
}
