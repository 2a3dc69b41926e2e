"""Speed, memory and T2 error beside an earlier release and BART. Updates docs/performance.md.

Runs on two cores of a Linux machine, which should be otherwise idle. On a processor with
AVX-512, the first two sections are measured with it and again with AVX2 alone. Sections:

  solvers     CPU time and error at R = 1, 6 and 12; needs BART
  latency     one slice from upload to DICOM
  throughput  20 slices, through the service and through the library
  larger      time and memory of larger scans, up to a clinical one of 30 slices
  start       the first `gfmartini recon` after installing, and later ones
"""

import argparse
import shutil
import signal
import tempfile
import time
from pathlib import Path

from threadpoolctl import threadpool_limits

from benchmarks.speed_sections import CORES, Bench, larger, latency, solvers, start, throughput
from benchmarks.support.installations import RELEASE, release_in
from benchmarks.support.machine import describe_machine, keep_to_cores
from benchmarks.support.pages import write_section

_SECTIONS = {each.__name__: each for each in (solvers, latency, throughput, larger, start)}


def main() -> None:
    given = _parse_arguments()
    signal.signal(signal.SIGTERM, signal.default_int_handler)  # so that the services are stopped
    keep_to_cores(CORES)
    write_section("performance", "machine", f"{describe_machine()}\n")
    with tempfile.TemporaryDirectory() as folder, threadpool_limits(1):
        bench = Bench(Path(folder), given.release and release_in(given.release), given.moba)
        for name in given.sections:
            started = time.perf_counter()
            write_section("performance", name, _SECTIONS[name](bench))
            print(f"{name} took {time.perf_counter() - started:.0f} s.\n", flush=True)


def _parse_arguments() -> argparse.Namespace:
    parser = argparse.ArgumentParser(
        description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter
    )
    parser.add_argument("sections", metavar="SECTION", nargs="*", default=list(_SECTIONS))
    parser.add_argument(
        "--release",
        metavar="VENV",
        type=Path,
        help=f"A virtual environment with {RELEASE}. Default: build one from the git history.",
    )
    parser.add_argument("--moba", action="store_true", help="Add BART's moba: about 20 minutes.")
    given = parser.parse_args()
    if unknown := set(given.sections) - set(_SECTIONS):
        parser.error(f"there is no section {min(unknown)!r}; --help lists them")
    if "solvers" in given.sections and not shutil.which("bart"):
        parser.error("install BART 0.8, or name sections other than solvers")
    if given.release and not release_in(given.release).command.exists():
        parser.error(f"{given.release} is not a virtual environment with gfmartini")
    return given


if __name__ == "__main__":
    main()
