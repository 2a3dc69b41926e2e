"""Measure how true a map is from a sequence, and update docs/pulseq.md.

The section `outside` needs blochsimulator, which is no dependency of the project: see the page.
"""

import re
import subprocess
import sys
from pathlib import Path
from tempfile import TemporaryDirectory

import numpy as np
import pydicom

from api_schemas.sequence import SequenceSettings
from benchmarks.support.pages import update_page
from benchmarks.support.tables import table
from gfmartini import Options, read_scan, reconstruct
from gfmartini.pulseq.writer import write_sequence
from tests.support import playing
from tests.support.playing import PLACES, T1_MS, T2_MS, as_raw_file, vial_t2_ms

_FOV_M = 0.192
_SMALL = {"fov_mm": 1e3 * _FOV_M, "matrix": 48, "echoes": 12}
_SPINS_PER_M = 45_300  # no multiple of the crushers' area, which would bring back what they crush
_PITCH_M, _REACH_M = 0.024, 0.007  # between the slices, and of the spins on each side of one
_GFMARTINI = [sys.executable, "-m", "service.cli.main"]
_VIALS = [f"{t2:g} ms" for t2 in T2_MS]


def _errors(t2_ms):
    return [f"{error:+.1f}" for error in 100 * (vial_t2_ms(t2_ms) / T2_MS - 1)]


def _gfmartini(*arguments):
    return subprocess.run([*_GFMARTINI, *map(str, arguments)], capture_output=True, check=True)


def _column_signal(program, place_m, t2_ms):
    """[sample], of a column of spins through the three slices, by blochsimulator."""
    from blochsimulator import BlochSimulator
    from blochsimulator.phantom import Phantom

    count = round(2 * (_PITCH_M + _REACH_M) * _SPINS_PER_M)
    z_m = (np.arange(count) - (count - 1) / 2) / _SPINS_PER_M
    affine = np.diag([1e-3, 1e-3, 1 / _SPINS_PER_M, 1])
    affine[:3, 3] = *place_m, z_m[0]
    ones, near = np.ones((1, 1, count)), np.abs(z_m - _PITCH_M * np.rint(z_m / _PITCH_M)) < _REACH_M
    phantom = Phantom(
        ones.shape,
        (1e-3, 1e-3, count / _SPINS_PER_M),
        ones * T1_MS / 1e3,
        ones * t2_ms / 1e3,
        mask=near.reshape(ones.shape),
        affine_ijk_to_xyz_m=affine,
    )
    result = BlochSimulator(use_parallel=False).simulate_sequence(
        program, phantom, spoiler_mode="gradient", simulation_timestep_s=20e-6
    )
    return np.ravel(result.signal)


def _played_outside(path):
    from blochsimulator.sequence import load_pulseq

    program, vials = load_pulseq(path), zip(_FOV_M * PLACES, T2_MS, strict=True)
    signals = [_column_signal(program, *vial).reshape(-1, 2 * _SMALL["matrix"]) for vial in vials]
    return playing.received(np.stack(signals, axis=1), playing.load(path), _FOV_M)


def _t2_maps(folder):
    """By position along z, from the DICOM files."""
    files = [pydicom.dcmread(path) for path in folder.rglob("*.dcm")]
    maps = [file for file in files if file.ImageType[2] == "T2 MAP"]
    return {float(f.ImagePositionPatient[2]): f.pixel_array * float(f.RescaleSlope) for f in maps}


def outside():
    """The two commands that a user runs, with the simulator between them."""
    flags = [f"--{name.replace('_', '-')}={value}" for name, value in _SMALL.items()]
    flags += ["--slices=3", f"--gap-mm={1e3 * _PITCH_M - 4:g}"]
    rows = []
    for acceleration in (1, 6):
        with TemporaryDirectory() as name:
            sequence, scan, out = (Path(name, part) for part in ("t2.seq", "scan.mrd", "maps"))
            _gfmartini("sequence", "-o", sequence, "-R", acceleration, *flags)
            scan.write_bytes(as_raw_file(_played_outside(sequence)).stream())
            done = _gfmartini("recon", scan, "--sequence", sequence, "-o", out)
            maps = _t2_maps(out)
        middle, warnings = np.mean(list(maps)), done.stderr.count(b"Warning")
        rows += [
            [acceleration, f"{z - middle:+g}", *_errors(maps[z]), warnings] for z in sorted(maps)
        ]
    return table(["R", "Slice at, mm", *_VIALS, "Warnings"], rows)


def _middle_slice(edit=str, instant=False, offset_hz=0.0, **changes):
    settings = SequenceSettings(**_SMALL | {"slices": 1, "acceleration": 2} | changes)
    reach_m = 0.008 + (settings.slices - 1) * (4 + settings.slice_gap_mm) / 2e3
    with TemporaryDirectory() as name:
        sequence, path = Path(name, "t2.seq"), Path(name, "scan.mrd")
        write_sequence(settings, sequence)
        sequence.write_text(edit(sequence.read_text()))
        lines = playing.play(sequence, _FOV_M, reach_m, offset_hz=offset_hz)
        path.write_bytes(as_raw_file(lines).stream())
        scan = read_scan(path, sequence=sequence)
        waveforms = scan.pulses.waveforms.model_copy(update={"refocusing_duration_ms": 0})
        pulses = scan.pulses.model_copy(update={"waveforms": waveforms}) if instant else None
        maps = reconstruct(scan, Options(pulses=pulses))
    return *_errors(maps.slices[settings.slices // 2].t2_ms), len(maps.warnings)


def _off_phase(angle_deg):
    return lambda text: re.sub(" 1.5708 e", f" {np.radians(90 + angle_deg):.5f} e", text)


def effects():
    cases = {
        "None": {},
        "Pulses modelled as instant": {"instant": True},
        "170, 140, then 120 degrees": {"refocusing_deg": 120, "first_refocusing_deg": (170, 140)},
        "420 Hz off resonance": {"offset_hz": 420},
        **{f"Middle of 5 slices, gap {g} mm": {"slices": 5, "gap_mm": g} for g in (4, 3, 2, 0)},
        **{f"{a} degrees off CPMG": {"edit": _off_phase(a)} for a in (9, 20, 34)},
    }
    rows = [[name, *_middle_slice(**changes)] for name, changes in cases.items()]
    return table(["Change", *_VIALS, "Warnings"], rows)


if __name__ == "__main__":
    update_page("pulseq", {"outside": outside, "effects": effects}, __doc__)
