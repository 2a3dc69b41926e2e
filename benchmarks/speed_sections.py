"""The tables of docs/performance.md. What a table compares takes turns within one run."""

import sys
from collections.abc import Mapping
from contextlib import AbstractContextManager, ExitStack
from dataclasses import dataclass, field, replace
from functools import cached_property, partial
from pathlib import Path

import numpy as np

from api_schemas.options import Options
from benchmarks.bart import TUNED
from benchmarks.speed_library import bart_moba, bart_subspace, library
from benchmarks.speed_service import kernels_compiled_by_jobs, service, time_command
from benchmarks.support.clocks import Figures, Run, take_turns
from benchmarks.support.installations import RELEASE, TODAY, Installation, install_release
from benchmarks.support.scans import Protocol, t2_error
from benchmarks.support.tables import table
from gfmartini.simulation import Simulation

CORES = 2
PAPER = Protocol()
_CLINICAL = Protocol(size=320, echoes=16, coils=15, acceleration=5, slices=30, grappa=2)
_LARGER = (
    replace(PAPER, coils=32),
    Protocol(size=384, echoes=16, coils=32, acceleration=5),
    replace(_CLINICAL, slices=3),
    _CLINICAL,
)
_SMALL = Protocol(size=32, echoes=8, acceleration=2)
_OTHER_KERNELS = (
    Options(),
    Options(method="cg-descent"),
    Options(model="exponential"),
    Options(estimate_b1=True),
)
_BART, _PUBLISHED = "BART subspace", "gfmartini, `cg-descent`"


@dataclass
class Bench:
    """Simulated scans and the release, each made in `folder` when first needed."""

    folder: Path
    given_release: Installation | None = None
    with_moba: bool = False
    _scans: dict[Protocol, tuple[Path, Simulation]] = field(default_factory=dict)

    @cached_property
    def release(self) -> Installation:
        return self.given_release or install_release(self.folder / RELEASE)

    def scan(self, protocol: Protocol) -> tuple[Path, Simulation]:
        print(protocol.describe(), file=sys.stderr, flush=True)
        if protocol not in self._scans:
            truth = protocol.simulate()
            self._scans[protocol] = truth.write(self.folder / f"{len(self._scans)}.h5"), truth
        return self._scans[protocol]


def solvers(bench: Bench) -> str:
    rows = [row for r in TUNED for row in _solver_rows(bench, replace(PAPER, acceleration=r))]
    times = ["CPU s", f"Over {RELEASE}'s", "BART's over it"]
    errors = ["Median error %", "95th percentile %", "Worst region %"]
    settings = "; ".join(f"R={r}: {setting.describe()}" for r, setting in TUNED.items())
    return f"{table(['R', 'Solver', *times, *errors, 'Runs'], rows)}\nBART ran with {settings}.\n"


def _solver_rows(bench: Bench, protocol: Protocol) -> list[list[object]]:
    path, truth = bench.scan(protocol)
    ours = {
        "gfmartini": (TODAY, Options()),
        "gfmartini, pulses stated": (TODAY, truth.options),
        RELEASE: (bench.release, Options()),
    }
    if protocol == PAPER:
        ours[_PUBLISHED] = TODAY, truth.options.model_copy(update={"method": "cg-descent"})
    maps = {name: bench.folder / f"{n}.npy" for n, name in enumerate([*ours, _BART, "BART moba"])}
    with ExitStack() as stack:
        runs = {
            name: stack.enter_context(library(installation, path, options, 1, maps[name]))
            for name, (installation, options) in ours.items()
        }
        for name in runs.keys() - {_PUBLISHED}:  # whose one run dwarfs the loading of kernels
            runs[name]()
        runs[_BART] = bart_subspace(path, truth.options, maps[_BART])
        if bench.with_moba:
            runs["BART moba"] = bart_moba(path, maps["BART moba"])
        found = take_turns(runs)
    return [
        [
            protocol.acceleration,
            name,
            *_cells(each, "cpu"),
            _rounded(each["cpu"] / found[RELEASE]["cpu"]),
            _rounded(found[_BART]["cpu"] / each["cpu"]),
            *t2_error(np.load(maps[name]), truth).cells(),
            each["runs"],
        ]
        for name, each in found.items()
    ]


def latency(bench: Bench) -> str:
    path, _ = bench.scan(PAPER)
    found = _compare({each.name: service(each, path, CORES) for each in (TODAY, bench.release)})
    stages = "upload", "prepare", "solve", "assemble", "download"
    rows = [
        [
            name,
            f"{1000 * each['wall']:.0f}",
            _rounded(each["wall"] / found[RELEASE]["wall"]),
            *(f"{1000 * each[stage]:.0f}" for stage in stages),
            each["runs"],
        ]
        for name, each in found.items()
    ]
    header = ["Service", "Whole, ms", f"Over {RELEASE}'s"]
    return table([*header, *(f"{stage.capitalize()}, ms" for stage in stages), "Runs"], rows)


def throughput(bench: Bench) -> str:
    path, _ = bench.scan(replace(PAPER, slices=20))
    alone, served = "Library, two threads", "Service, two workers"
    found = _compare(
        {
            alone: library(TODAY, path, Options(), CORES),
            served: service(TODAY, path, CORES),
            "Service, one worker": service(TODAY, path, 1),
            f"Service of {RELEASE}, two workers": service(bench.release, path, CORES),
        }
    )
    rows = [
        [
            name,
            *_cells(each, "wall"),
            _rounded(each["wall"] / found[alone]["wall"]),
            *_cells(each, "cpu" if name == alone else "worker_cpu", "api_cpu", "redis_cpu"),
            each["runs"],
        ]
        for name, each in found.items()
    ]
    cpu = ["Solver's CPU s", "API's CPU s", "Redis's CPU s"]
    fed = [found[served]["worker_cpu"] / found[served][part] for part in ("redis_cpu", "api_cpu")]
    return (
        f"{table(['Route', 'Wall s', 'Over the library', *cpu, 'Runs'], rows)}\n"
        f"Estimated from these CPU times, one Redis on a core of its own can feed {fed[0]:.0f} "
        f"workers, and one API process {fed[1]:.0f}.\n"
    )


def larger(bench: Bench) -> str:
    rows = []
    for protocol in (PAPER, *_LARGER):
        path, _ = bench.scan(protocol)
        runs = {"alone": library(TODAY, path, Options(), CORES), "job": service(TODAY, path, CORES)}
        # On many slices, a first run's loading of modules does not show.
        alone, job = _compare(runs, warm=protocol.slices < 10, patience_s=3).values()
        cells = _cells(alone, "wall", "peak_mb"), _cells(job, "wall", "worker_mb", "api_mb")
        rows.append([protocol.describe(), *cells[0], *cells[1], job["runs"]])
    header = ["Library, s", "Library, MB", "Service, s", "A worker, MB", "API, MB"]
    return table(["Scan", *header, "Runs"], rows)


def start(bench: Bench) -> str:
    recon, first, runs = ["recon", bench.scan(PAPER)[0], "-o", "maps"], {}, {}
    for each in (TODAY, bench.release):
        cache = {"NUMBA_CACHE_DIR": str(bench.folder / f"kernels of {each.name}")}
        first[each.name] = time_command(each, recon, cache)["wall"]
        runs[each.name] = partial(time_command, each, recon, cache)
        runs[f"{each.name} --help"] = partial(time_command, each, ["--help"], cache)
    later = {name: figures["wall"] for name, figures in take_turns(runs, patience_s=8).items()}
    rows = [
        [name, *map(_rounded, (wall, later[name], wall / later[name], later[f"{name} --help"]))]
        for name, wall in first.items()
    ]
    header = ["First `recon`, s", "A later one, s", "First over later", "`--help`, s"]
    at_start, by_jobs = kernels_compiled_by_jobs(bench.scan(_SMALL)[0], _OTHER_KERNELS)
    return (
        f"{table(['Installation', *header], rows)}\n"
        f"A new service compiled {at_start} kernels before it reported ready. Its first jobs, one "
        f"for each method and model and one that estimates B1, then waited for {by_jobs} more.\n"
    )


def _compare(
    routes: Mapping[str, AbstractContextManager[Run]], warm: bool = True, **limits: float
) -> dict[str, Figures]:
    with ExitStack() as stack:
        runs = {name: stack.enter_context(route) for name, route in routes.items()}
        for run in runs.values() if warm else ():
            run()
        return take_turns(runs, **limits)


def _cells(figures: Figures, *names: str) -> list[str]:
    return [_rounded(figures[name]) if name in figures else "" for name in names]


def _rounded(value: float) -> str:
    return f"{value:.{2 if value < 10 else 1 if value < 100 else 0}f}"
