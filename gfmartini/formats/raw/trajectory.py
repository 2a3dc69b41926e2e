"""Is the scan Cartesian? Some converters say `other` even when it is."""

from pathlib import Path

import numpy as np

from gfmartini.arrays import Floats
from gfmartini.errors import InputError
from gfmartini.formats.raw.energy import Energy
from gfmartini.formats.raw.header import Node
from gfmartini.formats.raw.records import Flag, Records, flagged

_KNOWN = ("epi", "radial", "goldenangle", "spiral")
_LINES_CHECKED = 256
_WAY_OUT = "Only Cartesian scans with one numbered line per readout can be reconstructed."


def is_declared_cartesian(encoding: Node) -> bool:
    """False if the header leaves it open; a trajectory known to be another is refused."""
    name = encoding.text("trajectory").lower()
    if name in _KNOWN:
        raise InputError(f"The trajectory is {name}. {_WAY_OUT}")
    return name in ("cartesian", "")


def check_looks_cartesian(path: Path, lines: Records, energy: Energy, warnings: list[str]) -> None:
    if lines["trajectory_dimensions"].min() >= 2:
        cartesian = _follows_the_counter(path, lines[:: len(lines) // _LINES_CHECKED + 1])
    else:  # spokes and spirals all cross the centre, so none of them stands out
        cartesian = bool(np.nanmax(energy.by_step) > 10 * np.nanmedian(energy.by_step))
    if not cartesian:
        raise InputError(
            f"The header's trajectory is not `cartesian`, and nor are the data. {_WAY_OUT}"
        )
    warnings.append("The header's trajectory is not `cartesian`, but the data are read as such.")


def _follows_the_counter(path: Path, lines: Records) -> bool:
    """Every readout runs evenly along +kx, at a ky that rises evenly with its line number."""
    paths = [_stored_points(path, line) for line in lines]
    steps = lines["kspace_encode_step_1"].astype(float)
    if not (np.ptp(steps) and all(len(p) > 1 and np.isfinite(p).all() for p in paths)):
        return False
    spacing, origin = np.polyfit(steps, [points[0, 1] for points in paths], 1)
    signs = np.where(flagged(lines, Flag.REVERSE), -1, 1)
    return all(
        np.abs(points[:, 1] - origin - spacing * step).max() < 0.1 * spacing
        and np.ptp(strides := sign * np.diff(points[:, 0])) < 0.1 * strides.mean()
        for points, step, sign in zip(paths, steps, signs, strict=True)
    )


def _stored_points(path: Path, line: np.void) -> Floats:
    """[kept sample, (kx, ky)]."""
    samples, dimensions = int(line["number_of_samples"]), int(line["trajectory_dimensions"])
    stored = np.fromfile(path, "<f4", samples * dimensions, offset=int(line["trajectory_at"]))
    kept = slice(int(line["discard_pre"]), samples - int(line["discard_post"]))
    with np.errstate(invalid="ignore"):
        return stored.reshape(samples, dimensions)[kept, :2].astype(np.float64)
