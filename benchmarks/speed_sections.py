"""The tables of docs/performance.md. What a table compares takes turns within one run."""

from collections.abc import Collection, Mapping
from contextlib import AbstractContextManager, ExitStack
from dataclasses import dataclass, field, replace
from functools import cached_property, partial
from pathlib import Path

import numpy as np

from api_schemas.options import Options
from benchmarks.bart import TUNED
from benchmarks.speed_library import by_bart, library
from benchmarks.speed_service import kernels_compiled_by_jobs, service, time_command
from benchmarks.support.clocks import Figures, Run, take_turns
from benchmarks.support.installations import RELEASE, TODAY, Installation, install_release
from benchmarks.support.scans import Protocol, t2_error
from benchmarks.support.tables import table
from benchmarks.support.vectors import widest_vectors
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

    @cached_property
    def by_vectors(self) -> dict[str, tuple[Installation, Installation]]:
        """Today's code and the release: as they run here, and held to AVX2 if that differs."""
        pairs = {widest_vectors(): (TODAY, self.release)}
        if "AVX-512" in pairs:
            pairs["AVX2"] = TODAY.held_to_avx2(), self.release.held_to_avx2()
        return pairs

    def scan(self, protocol: Protocol) -> tuple[Path, Simulation]:
        if protocol not in self._scans:
            truth = protocol.simulate()
            self._scans[protocol] = truth.write(self.folder / f"{len(self._scans)}.h5"), truth
        return self._scans[protocol]

    def t2_path(self, solver: str) -> Path:
        return self.folder / f"{solver}.npy"


def solvers(bench: Bench) -> str:
    times, errors = [], []
    for acceleration in TUNED:
        path, truth = bench.scan(replace(PAPER, acceleration=acceleration))
        for vectors, pair in bench.by_vectors.items():
            found = _time_solvers(bench, path, truth, *pair)
            times += [[acceleration, vectors, *row] for row in _time_rows(found)]
            if not pair[0].avx2_only:
                errors += [
                    [acceleration, name, *t2_error(np.load(bench.t2_path(name)), truth).cells()]
                    for name in found
                ]
    ratios = [f"Over {RELEASE}'s", "BART's over it"]
    percents = ["Median error %", "95th percentile %", "Worst region %"]
    settings = "; ".join(f"R={r}: {setting.describe()}" for r, setting in TUNED.items())
    return (
        f"{table(['R', 'Vectors', 'Solver', 'CPU s', *ratios, 'Runs'], times)}\n"
        f"{table(['R', 'Solver', *percents], errors)}\nBART ran with {settings}.\n"
    )


def _time_solvers(
    bench: Bench, path: Path, truth: Simulation, today: Installation, release: Installation
) -> dict[str, Figures]:
    """Each solver leaves its map at `bench.t2_path`."""
    ours = {today.name: (today, Options()), release.name: (release, Options())}
    theirs = {_BART: "subspace"}
    if not today.avx2_only:
        ours["gfmartini, pulses stated"] = today, truth.options
        if path == bench.scan(PAPER)[0]:
            ours[_PUBLISHED] = today, truth.options.model_copy(update={"method": "cg-descent"})
        if bench.with_moba:
            theirs["BART moba"] = "moba"
    routes = {
        name: library(installation, path, options, 1, bench.t2_path(name))
        for name, (installation, options) in ours.items()
    }
    for name, route in theirs.items():
        routes[name] = by_bart(today, path, truth.options, route, bench.t2_path(name))
    # One run of the published method dwarfs the loading of its kernels.
    return _compare(routes, cold={_PUBLISHED, *theirs}, patience_s=5)


def _time_rows(found: Mapping[str, Figures]) -> list[list[object]]:
    release, bart = found[RELEASE]["cpu"], found[_BART]["cpu"]
    return [
        [name, *map(_rounded, (cpu := each["cpu"], cpu / release, bart / cpu)), each["runs"]]
        for name, each in found.items()
    ]


def latency(bench: Bench) -> str:
    path, rows = bench.scan(PAPER)[0], []
    stages = "upload", "prepare", "solve", "assemble", "download"
    for vectors, pair in bench.by_vectors.items():
        found = _compare({each.name: service(each, path, CORES) for each in pair})
        rows += [
            [
                vectors,
                name,
                f"{1000 * each['wall']:.0f}",
                _rounded(each["wall"] / found[RELEASE]["wall"]),
                *(f"{1000 * each[stage]:.0f}" for stage in stages),
                each["runs"],
            ]
            for name, each in found.items()
        ]
    header = ["Vectors", "Service", "Whole, ms", f"Over {RELEASE}'s"]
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
        alone, job = _compare(
            runs, cold=runs if protocol.slices > 10 else (), patience_s=3
        ).values()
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
    routes: Mapping[str, AbstractContextManager[Run]], cold: Collection[str] = (), **limits: float
) -> dict[str, Figures]:
    """All but the `cold` routes first run once untimed."""
    with ExitStack() as stack:
        runs = {name: stack.enter_context(route) for name, route in routes.items()}
        for name in runs.keys() - set(cold):
            runs[name]()
        return take_turns(runs, **limits)


def _cells(figures: Figures, *names: str) -> list[str]:
    return [_rounded(figures[name]) if name in figures else "" for name in names]


def _rounded(value: float) -> str:
    return f"{value:.{2 if value < 10 else 1 if value < 100 else 0}f}"
