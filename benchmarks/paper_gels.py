"""Tables 1 and 2: six gels, by pixel-wise fits and at each undersampling factor."""

from collections.abc import Callable, Iterator
from contextlib import contextmanager
from pathlib import Path
from tempfile import TemporaryDirectory

import numpy as np

from api_schemas.options import Options
from api_schemas.pulses import Pulses
from benchmarks.paper_pictures import Row, percent_error, save_grid
from benchmarks.support.tables import table
from gfmartini.arrays import Floats
from gfmartini.fitting.fit import fit
from gfmartini.maps import Maps
from gfmartini.recon.pipeline import reconstruct
from gfmartini.simulation import Simulation, simulate

_B1_RANGE = (0.85, 1.05)
_GAUSSIAN, _SINC = Pulses(shape="gaussian"), Pulses()
_HEADINGS = [f"{t2_ms} ms" for t2_ms in (46, 81, 101, 132, 138, 166)]

# Means and standard deviations in ms, from Sumpf et al., IEEE Trans Med Imaging 33 (2014).
_PUBLISHED_FITS = {
    "Exponential": ((59, 101, 117, 161, 170, 205), (4, 5, 4, 5, 4, 7)),
    "GF": ((46, 81, 100, 131, 137, 165), (3, 4, 3, 4, 3, 5)),
    "GF, constant T1": ((44, 79, 93, 130, 138, 168), (3, 4, 3, 4, 3, 6)),
}
_PUBLISHED_BY_FACTOR = {
    1: ((45, 81, 97, 132, 138, 166), (3, 4, 3, 4, 3, 5)),
    2: ((46, 82, 97, 132, 138, 166), (4, 4, 4, 4, 3, 5)),
    4: ((46, 82, 98, 133, 139, 168), (4, 4, 4, 5, 3, 6)),
    6: ((46, 82, 98, 132, 139, 167), (5, 5, 4, 5, 4, 6)),
    8: ((46, 82, 98, 132, 139, 167), (4, 4, 4, 6, 4, 6)),
    12: ((46, 82, 98, 133, 139, 168), (4, 6, 7, 8, 5, 7)),
}
_RECONSTRUCTIONS = {
    "cg-descent": Options(method="cg-descent", pulses=_GAUSSIAN),
    "gauss-newton": Options(pulses=_GAUSSIAN),
}


def table1(picture: Path) -> str:
    gels = simulate("gels", 1, pulses=_SINC, b1_range=_B1_RANGE)
    t2_maps = [
        _t2_map(fit, gels, Options(model="exponential")),
        _t2_map(fit, gels, gels.options, "b1_map", "t1_map"),
        _t2_map(fit, gels, gels.options, "b1_map"),
    ]
    errors = [percent_error(t2_ms, gels.t2_ms[0]) for t2_ms in t2_maps]
    pictured = [Row("T2", t2_maps, "T2, ms"), Row("T2 error", errors, "error, %")]
    save_grid(picture, list(_PUBLISHED_FITS), pictured)
    rows = []
    for (name, published), t2_ms in zip(_PUBLISHED_FITS.items(), t2_maps, strict=True):
        rows.append([name, "published", *_cells(gels, np.array(published), 0)])
        rows.append(["", "`fit`", *_cells(gels, _statistics(gels, t2_ms), 1)])
    return table(["Model", "Source", *_HEADINGS, "Worst"], rows)


def table2(picture: Path) -> str:
    rows, t2_maps = [], {name: [] for name in _RECONSTRUCTIONS}
    for factor, published in _PUBLISHED_BY_FACTOR.items():
        gels = simulate("gels", factor, pulses=_GAUSSIAN, b1_range=_B1_RANGE)
        rows.append([factor, "published", *_cells(gels, np.array(published), 0)])
        for name, options in _RECONSTRUCTIONS.items():
            t2_maps[name].append(t2_ms := _t2_map(reconstruct, gels, options, "b1_map", "t1_map"))
            rows.append(["", name, *_cells(gels, _statistics(gels, t2_ms), 1)])
    pictured = [Row(name, maps, "T2, ms") for name, maps in t2_maps.items()]
    save_grid(picture, [f"R = {factor}" for factor in _PUBLISHED_BY_FACTOR], pictured)
    return table(["R", "Source", *_HEADINGS, "Worst"], rows)


def _t2_map(method: Callable[..., Maps], gels: Simulation, options: Options, *maps: str) -> Floats:
    with _true_maps(gels) as paths:
        return method(gels.scan, options, **{name: paths[name] for name in maps}).slices[0].t2_ms


@contextmanager
def _true_maps(gels: Simulation) -> Iterator[dict[str, Path]]:
    with TemporaryDirectory() as folder:
        paths = {name: Path(folder, f"{name}.npy") for name in ("b1_map", "t1_map")}
        np.save(paths["b1_map"], gels.b1)
        np.save(paths["t1_map"], gels.t1_ms)
        yield paths


def _statistics(gels: Simulation, t2_ms: Floats) -> Floats:
    """[mean or SD, gel]."""
    regions = [t2_ms[gels.labels[0] == label] for label in range(1, len(gels.tissues))]
    return np.array([(values.mean(), values.std()) for values in regions]).T


def _cells(gels: Simulation, statistics: Floats, decimals: int) -> list[str]:
    errors = statistics[0] / [tissue.t2_ms for tissue in gels.tissues[1:]] - 1
    cells = [f"{mean:.{decimals}f} ± {sd:.{decimals}f}" for mean, sd in statistics.T]
    return [*cells, f"{max(errors, key=abs):+.1%}"]
