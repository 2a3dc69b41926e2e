"""Maps made by hand on an awkward grid, to test the output formats without a solver."""

import numpy as np
from scipy.spatial.transform import Rotation

from api_schemas.options import Assumptions, Options
from api_schemas.pulses import Pulses
from gfmartini.maps import Maps, SliceMaps
from gfmartini.scan import Grid, ScanInfo, SliceGeometry

OBLIQUE = Rotation.from_euler("zxy", (25, -50, 10), degrees=True).as_matrix()
GRID = Grid(encoded=(21, 60), shape=(21, 30), pixel_mm=(1.7, 0.9), thickness_mm=3)


def slice_at(depth_mm, axes=OBLIQUE, repetition=0):
    centre = np.array([12.5, -31.0, 7.25]) + depth_mm * axes[2]
    return SliceGeometry(*(tuple(v.tolist()) for v in (centre, *axes)), repetition)


def made_maps(geometries=None, *, grid=GRID, scale=1.0, options=None, **info_fields):
    """Random values, so that a flip or shift shows. Row 0 is empty and row 1 invalid."""
    geometries = tuple(geometries or [slice_at(depth) for depth in (0, 4.5, 9)])
    options, rng = options or Options(), np.random.default_rng(0)
    sampling = np.ones((len(geometries), 8, grid.encoded[0]), bool)
    info = ScanInfo(grid, geometries, sampling, coils=2, echo_spacing_ms=10, **info_fields)
    assumptions = Assumptions(
        echo_spacing_ms=10,
        pulses=options.pulses or Pulses(),
        pulses_are_default=options.pulses is None,
        b1="estimated" if options.estimate_b1 else "nominal",
        t1_ms=1000,
    )
    slices = tuple(_slice_maps(grid.shape, scale, options, rng) for _ in geometries)
    return Maps(info, options, assumptions, slices)


def _slice_maps(shape, scale, options, rng):
    row = np.indices(shape)[0]

    def draw(low, high, *leading):
        return (rng.uniform(low, high, (*leading, *shape)) * (row > 0)).astype(np.float32)

    return SliceMaps(
        t2_ms=draw(20, 170),
        spin_density=draw(0.5 * scale, scale),
        t2_sd_ms=draw(0.3, 9),
        valid=row > 1,
        synthetic=draw(0.1 * scale, 0.5 * scale, len(options.synthetic_te_ms)),
        b1=draw(0.7, 1.2) if options.estimate_b1 else None,
    )


def read_in_patient_space(nifti, maps, index):
    """A nibabel image's voxels at the pixel centres of one slice, placed by its affine alone."""
    geometry, grid = maps.info.slices[index], maps.info.grid
    down, across = (
        (np.arange(size) - size // 2)[:, None] * step * np.array(direction)
        for size, step, direction in zip(
            grid.shape, grid.pixel_mm, (geometry.phase_dir, geometry.read_dir), strict=True
        )
    )
    ras = (geometry.centre + down[:, None] + across) * (-1, -1, 1)
    voxels = (ras - nifti.affine[:3, 3]) @ np.linalg.inv(nifti.affine[:3, :3]).T
    nearest = np.rint(voxels).astype(int)
    assert np.abs(voxels - nearest).max() < 0.01
    assert nearest.min() >= 0
    return np.atleast_3d(nifti.get_fdata())[tuple(np.moveaxis(nearest, -1, 0))]
