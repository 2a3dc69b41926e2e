"""Reconstructions without a server. Each public function is meant for a process of its own."""

import time
from collections.abc import Callable
from datetime import UTC, datetime
from functools import partial
from pathlib import Path
from typing import Literal

from api_schemas.options import Options
from benchmarks import bart
from benchmarks.support.clocks import Figures, children_peak_mb, cpu_s, peak_mb, repeat, timing
from gfmartini.arrays import Floats
from gfmartini.formats.raw import read_scan
from gfmartini.maps import Maps
from gfmartini.scan import Scan

Solver = Literal["gauss-newton", "cg-descent", "BART subspace", "BART moba"]


def time_solver(
    solver: Solver, path: Path, options: Options, threads: int
) -> tuple[Figures, Floats]:
    """From a slice's k-space in memory to its T2 map, which is returned too."""
    stored = read_scan(path)
    lines = stored.load_slice(0)
    solve = _ready_solver(solver, Scan(stored.info, lambda _: lines), options, threads)
    maps: list[Floats] = []

    def run() -> Figures:
        figures, cpu_before = Figures(), cpu_s()
        with timing(figures, "wall"):
            maps[:] = [solve()]
        return figures | {"cpu": cpu_s() - cpu_before}

    figures = repeat(run)
    return figures | {"peak_mb": max(peak_mb(), children_peak_mb())}, maps[0]


def time_file_to_dicom(path: Path, options: Options, threads: int) -> Figures:
    """The work of a job, by the library's own thread pool."""
    from gfmartini.recon.pipeline import reconstruct, warm_up

    def run() -> Figures:
        started = time.perf_counter()
        _encode(reconstruct(read_scan(path), options, threads=threads))
        return {"wall": time.perf_counter() - started}

    warm_up()
    return repeat(run)


def time_stages(path: Path, options: Options) -> Figures:
    """The stages of a one-slice job, one after the other on one thread."""
    from gfmartini.recon import pipeline
    from gfmartini.recon.plan import plan

    def run() -> Figures:
        figures = Figures()
        with timing(figures, "wall"):
            with timing(figures, "read"):
                planned = plan(read_scan(path), options)
                given = planned.slice_input(0)
            with timing(figures, "prepare"):
                prepared = pipeline.prepare(given)
            with timing(figures, "solve"):
                results = [pipeline.solve(prepared.context, c) for c in prepared.columns]
            with timing(figures, "assemble"):
                maps = planned.maps([pipeline.assemble(prepared.context, results)])
            with timing(figures, "encode"):
                _encode(maps)
        return figures | {"queue": 0}

    return repeat(run)


def _ready_solver(
    solver: Solver, scan: Scan, options: Options, threads: int
) -> Callable[[], Floats]:
    """Does what is done once per protocol: BART's dictionary, our kernels and echo tables."""
    if solver == "BART moba":
        return partial(bart.moba_t2, scan, threads)
    if solver == "BART subspace":
        setting = bart.TUNED[round(scan.info.summary().acceleration)]
        dictionary = bart.make_dictionary(scan.info, options)
        return partial(bart.subspace_t2, scan, dictionary, setting, threads)
    # Imported here, so that numba does not count towards BART's memory.
    from gfmartini.recon import pipeline
    from gfmartini.recon.plan import plan

    options = options.model_copy(update={"method": solver})
    prepared = pipeline.prepare(plan(scan, options).slice_input(0))
    pipeline.solve(prepared.context, prepared.columns[0])
    return lambda: pipeline.reconstruct(scan, options, threads=threads).slices[0].t2_ms


def _encode(maps: Maps) -> None:
    from gfmartini.formats.dicom import dicom_files

    dict(dicom_files(maps, "benchmark", datetime.now(UTC)))
