"""Speed, memory and T2 error beside BART, as Markdown: `python -m benchmarks.speed [SECTION ...]`.

Runs on two cores of a Linux machine, which should be otherwise idle. Exits with 1 if a target is
missed. Sections (all by default, except moba, which takes about 20 minutes):

  solvers      both of our solvers and BART's subspace route at R = 1, 6 and 12
  moba         BART's moba at the same accelerations
  stages       where the time of one slice goes
  cpu          CPU time and error against BART
  latency      upload to DICOM in seconds
  upload       the same against BART's wall time
  overhead     the service against the library
  workers      two workers against one
  coils        32 coils against 4
  slices       20 slices against 2
  large        384 x 384 with 32 coils
  commands     `gfmartini recon` and `--help` as whole processes
  compilation  no job waits for the compiler
"""

import argparse
import shutil
import signal
import sys
import tempfile
from dataclasses import replace
from pathlib import Path
from typing import Any

from benchmarks.bart import TUNED
from benchmarks.speed_library import Solver
from benchmarks.speed_runs import CORES, PAPER, Runs
from benchmarks.speed_targets import MANY_SLICES, TARGETS
from benchmarks.support.clocks import PATIENCE_S, REPEATS, Figures
from benchmarks.support.machine import describe_machine, keep_to_cores
from benchmarks.support.tables import table

_SOLVERS: dict[str, tuple[Solver, ...]] = {
    "solvers": ("gauss-newton", "cg-descent", "BART subspace"),
    "moba": ("BART moba",),
}
_DEFAULT_SECTIONS = ("solvers", "stages", *TARGETS)
_NEED_BART = {"solvers", "moba", "cpu", "upload"}
_STAGES = ("read", "prepare", "queue", "solve", "assemble", "encode", "wall")
_SOLVER_COLUMNS = {  # figure: heading and decimals
    "cpu": ("CPU s", 2),
    "wall": ("Wall s", 2),
    "peak_mb": ("Peak MB", 0),
    "median": ("Median error %", 2),
    "p95": ("95th percentile %", 2),
    "worst_region": ("Worst region %", 2),
    "runs": ("Runs", 0),
}
_JOB_COLUMNS = {
    "wall": ("Wall s", 2),
    "worker_cpu": ("Workers' CPU s", 2),
    "api_cpu": ("API CPU s", 2),
    "redis_cpu": ("Redis CPU s", 2),
    "worker_mb": ("Peak MB, a worker", 0),
    "api_mb": ("Peak MB, API", 0),
    "runs": ("Runs", 0),
}


def main() -> int:
    sections = _parse_sections()
    signal.signal(signal.SIGTERM, signal.default_int_handler)  # so that the service is stopped
    keep_to_cores(CORES)
    _show("Method", f"{describe_machine()}\n\n{_method()}")
    with tempfile.TemporaryDirectory() as folder:
        runs = Runs(Path(folder))
        _run_solvers(runs, [solver for name in sections for solver in _SOLVERS.get(name, ())])
        if "stages" in sections:
            _show("Stages of the paper's slice", _stage_table(runs))
        targets = [t for name in TARGETS if name in sections for t in TARGETS[name](runs)]
    if runs.solvers:
        _show("From k-space to maps", _solver_table(runs))
    if runs.jobs:
        _show("From upload to DICOM", _job_table(runs))
    if targets:
        _show("Targets", table(["What", "Target", "Measured", ""], (t.cells() for t in targets)))
    return int(not all(target.met for target in targets))


def _parse_sections() -> list[str]:
    parser = argparse.ArgumentParser(
        description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter
    )
    parser.add_argument("sections", metavar="SECTION", nargs="*")
    sections = parser.parse_args().sections or [*_DEFAULT_SECTIONS]
    if unknown := set(sections) - {*_DEFAULT_SECTIONS, *_SOLVERS}:
        parser.error(f"there is no section {min(unknown)!r}; --help lists them")
    if (needy := _NEED_BART & set(sections)) and not shutil.which("bart"):
        parser.error(f"install BART 0.8, or name sections other than {', '.join(sorted(needy))}")
    return sections


def _show(heading: str, text: str) -> None:
    print(f"## {heading}\n\n{text}", flush=True)


def _method() -> str:
    return (
        f"Scans are of the simulated head; the paper's slice is {PAPER.describe()}. Times are "
        f"medians of up to {REPEATS} runs, none of which starts after {PATIENCE_S} s. Each row has "
        "a fresh process or service.\n"
    )


def _run_solvers(runs: Runs, solvers: list[Solver]) -> None:
    for acceleration in TUNED:
        for solver in solvers:
            runs.solver(replace(PAPER, acceleration=acceleration), solver)


def _solver_table(runs: Runs) -> str:
    rows = {(p.describe(), *rest): figures for (p, *rest), figures in runs.solvers.items()}
    settings = "; ".join(f"R={r}: {setting.describe()}" for r, setting in TUNED.items())
    return _figure_table(["Scan", "Solver", "Threads"], _SOLVER_COLUMNS, rows) + (
        "\nErrors are absolute, over the pixels that hold one tissue other than fluid; the worst "
        "region is the largest error of a tissue's mean. All solvers but moba are given the true "
        "pulses and T1. What is needed once per protocol (BART's dictionary, our kernels and "
        f"tables) is not timed. BART subspace is tuned on other noise, to {settings}.\n"
    )


def _job_table(runs: Runs) -> str:
    rows = {(p.describe(), workers): figures for (p, workers), figures in runs.jobs.items()}
    estimate, job = "", runs.jobs.get((MANY_SLICES, CORES))
    if job:
        estimate = (
            f"\nEstimate, from the CPU times of 20 slices: one Redis on a core of its own can feed "
            f"{job['worker_cpu'] / job['redis_cpu']:.0f} workers, and one API process "
            f"{job['worker_cpu'] / job['api_cpu']:.0f}.\n"
        )
    return _figure_table(["Scan", "Workers"], _JOB_COLUMNS, rows) + estimate


def _figure_table(
    labels: list[str], columns: dict[str, tuple[str, int]], rows: dict[Any, Figures]
) -> str:
    return table(
        [*labels, *(heading for heading, _ in columns.values())],
        (
            [*key, *(f"{figures[name]:.{decimals}f}" for name, (_, decimals) in columns.items())]
            for key, figures in rows.items()
        ),
    )


def _stage_table(runs: Runs) -> str:
    rows = {"Library, one thread": runs.library_stages(), "Service, two workers": runs.job(PAPER)}
    return table(
        ["Wall ms", *_STAGES[:-1], "whole"],
        ([name, *(f"{1000 * row[stage]:.0f}" for stage in _STAGES)] for name, row in rows.items()),
    ) + (
        "\nIn the service, read runs from the start of the upload to its answer, solve is the "
        "workers' time divided among them, encode is the download, and queue is all the rest.\n"
    )


if __name__ == "__main__":
    sys.exit(main())
