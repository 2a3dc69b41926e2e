"""Figure 3: what the number of frequency samples and the validity mask do to a long T2."""

from collections.abc import Iterator
from pathlib import Path

import numpy as np
from scipy import ndimage

from api_schemas.options import CgDescentOptions, Options
from api_schemas.pulses import Pulses
from benchmarks.paper_pictures import Row, percent_error, save_grid
from benchmarks.support.tables import table
from gfmartini.arrays import Bools, Floats
from gfmartini.fitting.fit import fit
from gfmartini.fitting.series import as_series
from gfmartini.physics.slice_profile import slice_profile
from gfmartini.published.unit_circle import SampledTrains
from gfmartini.recon.pipeline import reconstruct
from gfmartini.simulation import Simulation, simulate

_GAUSSIAN = Pulses(shape="gaussian")
_SAMPLES = (128, 512)
_ORDER = (1, 0, 2, 3)  # the phantom's tissues, by T2
_LONG = 3


def figure3(picture: Path) -> str:
    circles = simulate("circles", 1, size=160, echoes=17, coils=1, snr=np.inf, pulses=_GAUSSIAN)
    names, t2_maps, densities = zip(*_results(circles), strict=True)
    labels = circles.labels[0]
    relative = [density / np.median(density[labels == 0]) for density in densities]
    errors = [percent_error(t2_ms, circles.t2_ms[0]) for t2_ms in t2_maps]
    rows = [Row("Spin density", relative, "relative"), Row("T2", t2_maps, "T2, ms")]
    titles = [name.replace(", ", "\n", 1) for name in names]
    save_grid(picture, titles, [*rows, Row("T2 error", errors, "error, %")])
    remote = _remote_pixels(labels)
    cells = [
        [
            name,
            *(f"{t2_ms[labels == label].mean():.1f}" for label in _ORDER),
            f"{density[labels == _LONG].mean():.2f}",
            f"{np.abs(error[remote]).max():.1f}%",
        ]
        for name, t2_ms, density, error in zip(names, t2_maps, relative, errors, strict=True)
    ]
    true = [f"{circles.tissues[label].t2_ms:g} ms" for label in _ORDER]
    return table(["Method", *true, "Density at 800 ms", "Worst remote error"], cells)


def _results(circles: Simulation) -> Iterator[tuple[str, Floats, Floats]]:
    """Names, with maps of T2 and spin density."""
    for samples in _SAMPLES:
        yield f"Pixel-wise, {samples} samples", *_sampled_fit(circles, samples)
    for mask in (False, True):
        for samples in _SAMPLES:
            settings = CgDescentOptions(frequency_samples=samples, validity_mask=mask)
            options = Options(method="cg-descent", pulses=_GAUSSIAN, cg_descent=settings)
            (maps,) = reconstruct(circles.scan, options).slices
            name = f"cg-descent, {samples}, {'mask' if mask else 'no mask'}"
            yield name, maps.t2_ms, maps.spin_density
    for name, method in (("Pixel-wise, series", fit), ("gauss-newton, series", reconstruct)):
        (maps,) = method(circles.scan, circles.options).slices
        yield name, maps.t2_ms, maps.spin_density


def _sampled_fit(circles: Simulation, samples: int) -> tuple[Floats, Floats]:
    """The least-squares fit with the paper's sampled model, by a search over T2 in 0.2% steps."""
    images = as_series(circles.scan, circles.options, None, None).magnitudes(0)
    t2_ms, profile = np.geomspace(10, 4000, 3000), slice_profile(_GAUSSIAN)
    k1, k2 = np.exp(-circles.scan.info.echo_spacing_ms / np.array([0 * t2_ms + 1000, t2_ms]))
    cosines = np.outer(np.cos(profile.refocusing_rad), np.ones_like(t2_ms))
    weights = np.outer(profile.weights, np.ones_like(t2_ms))
    trains, _ = SampledTrains(k1, cosines, weights, samples, len(images))(k2)
    lengths = np.linalg.norm(trains, axis=0)
    best = np.array([(row.T @ (trains / lengths)).argmax(axis=1) for row in images.swapaxes(0, 1)])
    density = (images * trains[:, best]).sum(axis=0) / lengths[best] ** 2
    inside = circles.t2_ms[0] > 0
    return t2_ms[best] * inside, density * inside


def _remote_pixels(labels: Floats) -> Bools:
    """The surround, clear of any border's ringing, in the columns that cross the 800 ms circle."""
    return np.asarray(ndimage.binary_erosion(labels == 0, iterations=5) & (labels == _LONG).any(0))
