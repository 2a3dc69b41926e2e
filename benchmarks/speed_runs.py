"""The measurements of one run. Each is made when first asked for, and once only."""

import sys
from dataclasses import asdict, dataclass, field
from pathlib import Path

from api_schemas.options import Options
from benchmarks import speed_library, speed_service
from benchmarks.speed_library import Solver
from benchmarks.support.clocks import Figures, in_fresh_process
from benchmarks.support.scans import Protocol, t2_error
from gfmartini.simulation import Simulation

CORES = 2
PAPER = Protocol()
_SMALL = Protocol(size=32, echoes=8, acceleration=2)


@dataclass
class Runs:
    folder: Path
    solvers: dict[tuple[Protocol, Solver, int], Figures] = field(default_factory=dict)
    jobs: dict[tuple[Protocol, int], Figures] = field(default_factory=dict)
    _scans: dict[Protocol, tuple[Path, Simulation]] = field(default_factory=dict)

    def solver(
        self, protocol: Protocol, solver: Solver = "gauss-newton", threads: int = 1
    ) -> Figures:
        if (key := (protocol, solver, threads)) not in self.solvers:
            path, options = self._start(f"{solver}, threads={threads}", protocol)
            figures, t2_ms = in_fresh_process(
                speed_library.time_solver, solver, path, options, threads
            )
            self.solvers[key] = figures | asdict(t2_error(t2_ms, self._scans[protocol][1]))
        return self.solvers[key]

    def job(self, protocol: Protocol, workers: int = CORES) -> Figures:
        if (key := (protocol, workers)) not in self.jobs:
            scan = self._start(f"service, workers={workers}", protocol)
            self.jobs[key] = speed_service.time_jobs(*scan, workers)
        return self.jobs[key]

    def library_job(self, protocol: Protocol) -> Figures:
        scan = self._start("library, file to DICOM", protocol)
        return in_fresh_process(speed_library.time_file_to_dicom, *scan, CORES)

    def library_stages(self) -> Figures:
        return in_fresh_process(speed_library.time_stages, *self._start("library, stages", PAPER))

    def first_job(self) -> Figures:
        """After the paper's slice, a small job for each option that runs other kernels."""
        small = self._scan(_SMALL)[0]
        others = [
            Options(method="cg-descent"),
            Options(model="exponential"),
            Options(estimate_b1=True),
        ]
        scan = self._start("service, never compiled", PAPER)
        return speed_service.time_first_job(*scan, [(small, options) for options in others])

    def recon_command(self) -> Figures:
        path, _ = self._start("gfmartini recon", PAPER)
        return speed_service.time_command("recon", path, "-o", "maps")

    def _start(self, what: str, protocol: Protocol) -> tuple[Path, Options]:
        print(f"{what}: {protocol.describe()}", file=sys.stderr, flush=True)
        path, truth = self._scan(protocol)
        return path, truth.options

    def _scan(self, protocol: Protocol) -> tuple[Path, Simulation]:
        if protocol not in self._scans:
            truth = protocol.simulate()
            self._scans[protocol] = truth.write(self.folder / f"{len(self._scans)}.h5"), truth
        return self._scans[protocol]
