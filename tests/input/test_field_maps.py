"""B1 and T1 maps: resampling against a known field, units, gaps and coverage."""

from dataclasses import replace

import nibabel
import numpy as np
import pytest
from scipy.spatial.transform import Rotation

from gfmartini.errors import InputError
from gfmartini.formats.field_maps import read_b1_map, read_t1_map
from gfmartini.scan import Grid, ScanInfo, SliceGeometry

AXES = Rotation.from_euler("xyz", (25, 40, -70), degrees=True).as_matrix()
CENTRES = [np.array([5.0, -8.0, 3.0]) + mm * AXES[2] for mm in (-6, 6)]
INFO = ScanInfo(
    grid=Grid((20, 32), (20, 16), (2.0, 3.0), 4.0),
    slices=tuple(SliceGeometry(tuple(centre), *map(tuple, AXES)) for centre in CENTRES),
    sampling=np.ones((2, 2, 20), bool),
    coils=1,
    echo_spacing_ms=10,
)
ON_GRID = np.random.default_rng(0).uniform(0.7, 1.2, (2, 20, 16)).astype(np.float32)


def npy(folder, values):
    with (folder / "upload").open("wb") as file:
        np.save(file, values)
    return folder / "upload"


def field(left, posterior, superior):
    return 1 + 0.002 * left - 0.003 * posterior + 0.001 * superior


def nifti(folder, name="b1.nii", kind=nibabel.Nifti1Image, corner=(45, -45, -45), mm_per_unit=1):
    """`field` on a grid that is coarser than the scan's, with swapped and flipped axes."""
    affine = nibabel.affines.from_matvec(np.array([[0, -4, 0], [5, 0, 0], [0, 0, 6]]), corner)
    points = nibabel.affines.apply_affine(affine, np.moveaxis(np.indices((20, 24, 16)), 0, -1))
    right, anterior, superior = np.moveaxis(points, -1, 0)
    image = kind(field(-right, -anterior, superior), np.diag([1 / mm_per_unit] * 3 + [1]) @ affine)
    image.header.set_xyzt_units("mm" if mm_per_unit == 1 else "meter")
    image.set_data_dtype(np.int16)  # so that it has a slope and an intercept
    image.to_filename(folder / name)
    return (folder / name).rename(folder / "upload")


@pytest.mark.parametrize("stored", [ON_GRID, np.asfortranarray(ON_GRID), ON_GRID.astype(">f8")])
def test_an_array_on_the_grid_is_unchanged(tmp_path, stored):
    found = read_b1_map(npy(tmp_path, stored), INFO)
    np.testing.assert_array_equal(found.values, ON_GRID, strict=True)
    assert not found.warnings


@pytest.mark.parametrize("shape", [(10, 8), (45, 33), (7, 40)])
def test_an_array_spans_the_field_of_view_at_any_resolution(tmp_path, shape):
    def ramp(rows, columns):
        down, across = ((np.arange(n) - n // 2) / n for n in (rows, columns))
        return 1 + 0.3 * down[:, None] - 0.2 * across

    found = read_b1_map(npy(tmp_path, ramp(*shape)), INFO)
    np.testing.assert_allclose(found.values[1, 2:-2, 2:-2], ramp(20, 16)[2:-2, 2:-2], atol=1e-6)
    assert "used for all 2" in found.warnings[0]


def test_repetitions_share_a_map(tmp_path):
    again = tuple(replace(geometry, repetition=1) for geometry in INFO.slices)
    found = read_b1_map(npy(tmp_path, ON_GRID), replace(INFO, slices=INFO.slices + again))
    np.testing.assert_array_equal(found.values[2:], ON_GRID)


@pytest.mark.parametrize(
    "how", [{}, {"name": "b1.nii.gz"}, {"kind": nibabel.Nifti2Image}, {"mm_per_unit": 1000}]
)
def test_nifti_is_resampled_by_its_geometry(tmp_path, how):
    found = read_b1_map(nifti(tmp_path, **how), INFO)
    for index, row, column in [(0, 0, 0), (0, 10, 8), (1, 19, 3), (1, 4, 15)]:
        point = CENTRES[index] + 2 * (row - 10) * AXES[1] + 3 * (column - 8) * AXES[0]
        assert found.values[index, row, column] == pytest.approx(field(*point), abs=1e-4)
    assert not found.warnings


def test_a_map_that_misses_the_slices_or_their_edge(tmp_path):
    with pytest.raises(InputError, match="does not cover slice 1"):
        read_b1_map(nifti(tmp_path, corner=(45, -45, 40)), INFO)
    assert "part of" in read_b1_map(nifti(tmp_path, corner=(45, -45, -6)), INFO).warnings[0]


@pytest.mark.parametrize(
    ("read", "stored", "meant", "unit"),
    [(read_b1_map, 100, 1, "percent"), (read_t1_map, 1, 1000, "seconds")],
)
def test_another_unit_is_converted_and_reported(tmp_path, read, stored, meant, unit):
    found = read(npy(tmp_path, stored * ON_GRID), INFO)
    np.testing.assert_allclose(found.values, meant * ON_GRID, rtol=1e-6)
    assert unit in found.warnings[0]


@pytest.mark.parametrize(
    ("read", "values", "cause"),
    [
        (read_b1_map, 180 * ON_GRID, "degrees"),
        (read_b1_map, 800 * ON_GRID, "tenths of a degree"),
        (read_b1_map, 12 * ON_GRID, "microtesla"),
        (read_t1_map, 1e6 * ON_GRID, "in ms"),
        (read_t1_map, 0 * ON_GRID, "no finite value"),
        (read_b1_map, np.ones((20, 16, 2)), "scan has 2 slice"),
        (read_b1_map, np.ones((16, 20)), "Transpose"),
        (read_b1_map, np.ones(5), "shape"),
        (read_b1_map, np.array([[{"pickled": 1}]]), "plain numbers"),
    ],
)
def test_unusable_arrays(tmp_path, read, values, cause):
    with pytest.raises(InputError, match=cause):
        read(npy(tmp_path, values), INFO)


@pytest.mark.parametrize("background", [0, np.nan, np.inf, -1, 1e-6, 1e9])
def test_the_background_neither_remains_nor_bleeds_into_the_object(tmp_path, background):
    coarse = np.full((2, 7, 7), float(background))
    coarse[:, 2:5, 2:5] = 900
    np.testing.assert_allclose(read_t1_map(npy(tmp_path, coarse), INFO).values, 900, rtol=1e-6)


def test_an_empty_slice_is_reported(tmp_path):
    found = read_t1_map(npy(tmp_path, np.array([0, 800])[:, None, None] * np.ones((9, 9))), INFO)
    assert (found.values == 800).all()
    assert "empty in some slices" in found.warnings[0]


@pytest.mark.parametrize(
    ("content", "cause"),
    [
        (nibabel.Nifti1Image(np.ones((4, 4, 4)), None).to_bytes(), "no usable geometry"),
        (nibabel.Nifti1Image(np.ones((4, 4, 4, 2)), np.eye(4)).to_bytes(), "2 volumes"),
        (nibabel.Nifti1Image(np.ones((4, 4, 4)), np.eye(4)).to_bytes()[:-8], "cut off"),
        (b"PK\3\4 an archive", "neither"),
    ],
    ids=lambda value: value if isinstance(value, str) else "",
)
def test_unusable_files(tmp_path, content, cause):
    (tmp_path / "upload").write_bytes(content)
    with pytest.raises(InputError, match=cause):
        read_b1_map(tmp_path / "upload", INFO)
