"""What `gfmartini calibrate` gains: calibrate on the gels, then reconstruct a head."""

import numpy as np

from api_schemas.options import Options
from api_schemas.pulses import Pulses
from benchmarks.support.tables import table
from gfmartini.fitting.calibration import calibrate
from gfmartini.fitting.regions import Region
from gfmartini.recon.pipeline import reconstruct
from gfmartini.simulation import Simulation, simulate

_CASES = (  # the scanner's pulses, and the acceleration of the phantom scan
    (Pulses(width_ratio=0.85), 1),
    (Pulses(width_ratio=2, time_bandwidth=4), 1),
    (Pulses(refocusing_deg=120), 1),
    (Pulses(shape="gaussian"), 1),
    (Pulses(width_ratio=0.85), 6),
)
_HEAD_TISSUES = ("white matter", "nucleus", "lesion")


def vials(phantom: Simulation, index: int = 0) -> list[Region]:
    """A disc within each insert of a simulated phantom's slice, as a physicist would draw it."""
    regions = []
    for label, tissue in enumerate(phantom.tissues[1:], 1):
        y, x = np.nonzero(phantom.labels[index] == label)
        place = x.mean(), y.mean(), max(0.8 * np.sqrt(len(x) / np.pi), 1)
        regions.append(Region(tissue.name, *place, tissue.t2_ms, tissue.t1_ms, index))
    return regions


def calibration_table() -> str:
    rows = []
    for true, acceleration in _CASES:
        phantom = simulate("gels", acceleration, pulses=true, seed=1)
        found = calibrate(phantom.scan, vials(phantom), Options())
        head = simulate("head", 6, pulses=true, seed=2)
        errors = (_worst_error(head, pulses) for pulses in (None, found.pulses, true))
        rows.append([true.describe(), acceleration, found.pulses.describe(), *errors])
    return table(["Scanner's pulses", "R", "Calibration", "Defaults", "Calibrated", "True"], rows)


def _worst_error(head: Simulation, pulses: Pulses | None) -> str:
    t2_ms = reconstruct(head.scan, Options(pulses=pulses)).slices[0].t2_ms
    errors = [
        np.median(t2_ms[head.labels[0] == label]) / tissue.t2_ms - 1
        for label, tissue in enumerate(head.tissues)
        if tissue.name in _HEAD_TISSUES
    ]
    return f"{max(errors, key=abs):+.1%}"
