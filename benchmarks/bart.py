"""T2 maps by BART 0.8: linear subspace reconstruction with a dictionary match, or `moba`."""

import os
import subprocess
import tempfile
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from api_schemas.options import Options
from api_schemas.pulses import Pulses
from gfmartini.arrays import Complexes, Floats
from gfmartini.scan import Scan, ScanInfo, SliceLines
from gfmartini.simulation import bloch

_T2_MS = np.geomspace(20, 2000, 2048)
_SIMULATED_T2_MS = np.geomspace(20, 2000, 128)
_MATCH_BLOCKS = 64
_MOBA_LEVEL = 10  # moba converges only on data of about this size


@dataclass(frozen=True)
class Setting:
    rank: int
    wavelet_weight: float
    iterations: int

    def describe(self) -> str:
        return f"rank {self.rank}, wavelet {self.wavelet_weight:g}, {self.iterations} iterations"


# By acceleration, as `python -m benchmarks.bart_tuning` chose them with Debian's BART 0.8.00.
TUNED = {1: Setting(2, 0.04, 2), 6: Setting(4, 0.02, 40), 12: Setting(2, 0.02, 20)}


@dataclass(frozen=True)
class Dictionary:
    """Echo trains of the scan's own pulses. Made once per protocol, so outside the timed part."""

    trains: Floats  # [T2, echo], of unit norm
    basis: Floats  # [echo, coefficient], by falling singular value


def make_dictionary(info: ScanInfo, options: Options) -> Dictionary:
    """Uses the simulator's own physics, and the T1 that gfmartini assumes too."""
    response = bloch.slice_response(options.pulses or Pulses(), np.ones(1))
    simulated = np.concatenate(
        [
            bloch.echo_train(response, t2_ms, options.t1_ms, info.echo_spacing_ms, info.echoes)
            for t2_ms in _SIMULATED_T2_MS
        ]
    )
    trains = np.stack([np.interp(_T2_MS, _SIMULATED_T2_MS, echo) for echo in simulated.T], axis=1)
    trains /= np.linalg.norm(trains, axis=1, keepdims=True)
    return Dictionary(trains, np.linalg.svd(trains, full_matrices=False)[2].T)


def subspace_t2(scan: Scan, dictionary: Dictionary, setting: Setting, threads: int = 1) -> Floats:
    """T2 in ms [phase, read] of the first slice, by ESPIRiT, `pics` and a match."""
    lines = scan.load_slice(0)
    kspace = _on_grid(lines, scan.info)
    level = _signal_level(kspace)
    basis = dictionary.basis[:, : setting.rank]
    with _workspace(threads) as bart:
        bart.save("basis", basis, axes=(5, 6))
        bart.save("calibration", _echo_average(kspace) / level, axes=(3, 1, 0))
        bart.run("ecalib -m1 -c0 calibration coils")
        if scan.info.sampling.all():
            bart.save("kspace", kspace / level, axes=(5, 3, 1, 0))
            route = "-m -C1"
        else:
            _save_as_trajectory(bart, lines, scan.info, level)
            route = "-e -t trajectory"
        bart.run(
            f"pics -w1 {route} -i{setting.iterations} -R W:3:0:{setting.wavelet_weight} "
            "-B basis kspace coils coefficients"
        )
        return _match(bart.load("coefficients").T, dictionary.trains @ basis)


def moba_t2(scan: Scan, threads: int = 1) -> Floats:
    """T2 in ms [phase, read] by `moba`. Its decay is exponential, so the first echo is left out."""
    kspace = _on_grid(scan.load_slice(0), scan.info)[1:]
    seconds = np.arange(len(kspace)) * scan.info.echo_spacing_ms / 1000
    with _workspace(threads) as bart:
        bart.save("kspace", kspace * _MOBA_LEVEL / _signal_level(kspace), axes=(5, 3, 1, 0))
        bart.save("times", seconds, axes=(5,))
        bart.run("moba -F -l1 -i8 -C50 kspace times maps")
        t2_ms: Floats = 100 / bart.load("maps")[..., 1].real.T.clip(min=0.01)
        return t2_ms


@dataclass(frozen=True)
class _Workspace:
    folder: Path
    threads: int

    def run(self, command: str) -> None:
        limits = dict.fromkeys(("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS"), str(self.threads))
        done = subprocess.run(
            ["bart", *command.split()],
            cwd=self.folder,
            env=os.environ | limits,
            capture_output=True,
            text=True,
        )
        if done.returncode:
            raise RuntimeError(f"bart {command} failed: {done.stderr[-500:]}")

    def save(self, name: str, values: Floats | Complexes, axes: tuple[int, ...]) -> None:
        """`axes` gives BART's dimension for each axis of `values`."""
        sizes = np.ones(max(axes) + 1, int)
        sizes[list(axes)] = values.shape
        (self.folder / f"{name}.hdr").write_text(f"# Dimensions\n{' '.join(map(str, sizes))}\n")
        values.transpose(np.argsort(axes)[::-1]).astype("c8").tofile(self.folder / f"{name}.cfl")

    def load(self, name: str) -> Complexes:
        """In BART's order, without the dimensions of size 1."""
        sizes = (self.folder / f"{name}.hdr").read_text().splitlines()[1].split()
        values = np.fromfile(self.folder / f"{name}.cfl", "c8")
        return values.reshape([int(size) for size in sizes], order="F").squeeze()


@contextmanager
def _workspace(threads: int) -> Iterator[_Workspace]:
    with tempfile.TemporaryDirectory() as folder:
        yield _Workspace(Path(folder), threads)


def _on_grid(lines: SliceLines, info: ScanInfo) -> Complexes:
    """Zero-filled k-space [echo, coil, phase, read]."""
    kspace = np.zeros((info.echoes, info.coils, *info.grid.encoded), np.complex64)
    kspace[lines.echo, :, lines.row] = lines.samples
    return kspace


def _echo_average(kspace: Complexes) -> Complexes:
    """Each sample's mean over the echoes that hold it, [coil, phase, read]."""
    average: Complexes = kspace.sum(axis=0) / np.maximum((kspace != 0).sum(axis=0), 1)
    return average


def _signal_level(kspace: Complexes) -> float:
    coil_images = np.fft.ifft2(_echo_average(kspace), norm="ortho")
    return float(np.percentile(np.linalg.norm(coil_images, axis=0), 95))


def _save_as_trajectory(bart: _Workspace, lines: SliceLines, info: ScanInfo, level: float) -> None:
    """`pics` is several times faster on a list of lines than on a zero-filled grid."""
    order = np.argsort(lines.echo, kind="stable").reshape(info.echoes, -1)
    rows, columns = info.grid.encoded
    kx, ky = np.arange(columns) - columns // 2, lines.row[order, None] - rows // 2
    bart.save("trajectory", np.stack(np.broadcast_arrays(kx, ky, 0.0)), axes=(0, 5, 2, 1))
    bart.save("kspace", lines.samples[order] / level, axes=(5, 2, 3, 1))


def _match(coefficients: Complexes, atoms: Floats) -> Floats:
    """The T2 whose atom [T2, coefficient] is closest to each pixel [coefficient, phase, read]."""
    atoms = (atoms / np.linalg.norm(atoms, axis=1, keepdims=True)).astype(np.float32)
    real = (coefficients * coefficients[0].conj()).real.reshape(len(coefficients), -1).T
    real *= np.sign(atoms[0, 0])
    best = [(block @ atoms.T).argmax(axis=1) for block in np.array_split(real, _MATCH_BLOCKS)]
    t2_ms: Floats = _T2_MS[np.concatenate(best)].reshape(coefficients.shape[1:])
    return t2_ms
