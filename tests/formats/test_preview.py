import io
import itertools
import subprocess
import sys
from dataclasses import replace

import numpy as np
import pytest
from PIL import Image

from gfmartini.formats.preview import navia_table, preview_png
from gfmartini.scan import Grid
from tests.support.made_maps import made_maps, slice_at


def pixels(maps):
    return np.array(Image.open(io.BytesIO(preview_png(maps))))


def uniform_maps(t2_ms):
    """Bands of 170 ms, so that the scale ends at 200 ms, around a block of `t2_ms`."""
    maps = made_maps([slice_at(0)])
    maps.slices[0].t2_ms[:], maps.slices[0].valid[:] = 170, True
    maps.slices[0].t2_ms[5:15, 10:20] = t2_ms
    return maps


def count(picture, colour):
    return int((picture == colour).all(axis=2).sum())


def test_the_table_is_navia_and_needs_no_matplotlib():
    code = "import sys, gfmartini.formats.preview as p; p.navia_table(); print(*sys.modules)"
    loaded = subprocess.run([sys.executable, "-c", code], capture_output=True, check=True).stdout
    assert b"matplotlib" not in loaded
    assert navia_table().shape == (256, 3)
    assert navia_table()[[0, -1]].tolist() == [[3, 19, 39], [252, 244, 217]]


@pytest.mark.parametrize(
    ("t2_ms", "entry"), [(0.01, 0), (100 / np.e, 64), (200 / np.e**0.5, 191), (900, 255)]
)
def test_the_scale_is_linear_then_logarithmic(t2_ms, entry):
    assert count(pixels(uniform_maps(t2_ms)), navia_table()[entry]) > 30_000


def test_the_map_has_the_shape_of_the_field_of_view():
    rows, columns = np.nonzero(
        (pixels(uniform_maps(100 / np.e))[:, :600] == navia_table()[64]).all(2)
    )
    assert np.ptp(rows) / np.ptp(columns) == pytest.approx(1.7 / 0.9, rel=0.02)


def test_no_valid_fit_is_black():
    maps = uniform_maps(50)
    before = pixels(maps)
    maps.slices[0].valid[5:15, 10:20] = False
    after = pixels(maps)
    changed = (before != after).any(axis=2)
    assert changed.sum() > 30_000
    assert not after[changed].any()


def test_many_empty_slices_and_warnings_stay_one_small_page():
    maps = made_maps([slice_at(d) for d in range(40)], scale=0, warnings=("山\x1b " * 900,) * 30)
    for one in maps.slices:
        one.valid[:] = False
    assert max(pixels(maps).shape) < 1400


@pytest.mark.parametrize(
    ("right", "down"), [((1, 0, 0), (0, 1, 0)), ((1, 0, 0), (0, 0, -1)), ((0, 1, 0), (0, 0, -1))]
)
def test_the_patient_is_upright_however_the_pixels_are_stored(right, down):
    grid = Grid((20, 20), (20, 20), (1, 1), 3)
    marked = np.full((20, 20), 170.0)
    marked[2:5, 12:19] = 100 / np.e  # towards the top right
    for transposed, row_step, column_step in itertools.product((False, True), (1, -1), (1, -1)):
        phase, read = np.multiply(row_step, down), np.multiply(column_step, right)
        phase, read = (read, phase) if transposed else (phase, read)
        maps = made_maps([slice_at(0, np.array([read, phase, np.cross(read, phase)]))], grid=grid)
        stored = marked[::row_step, ::column_step]
        maps.slices[0].t2_ms[:], maps.slices[0].valid[:] = stored.T if transposed else stored, True
        rows, columns = np.nonzero((pixels(maps)[48:624, 20:596] == navia_table()[64]).all(2))
        assert (rows.mean(), columns.mean()) == pytest.approx((3.5 * 28.8, 15.5 * 28.8), abs=2)


def test_long_t2_is_white_and_other_invalid_t2_black():
    maps = uniform_maps(6000)
    (one,) = maps.slices
    one.valid[5:15, 10:20] = False
    marked = replace(maps, slices=(replace(one, long_t2=~one.valid, train_ms=80),))
    assert count(pixels(marked), (255,) * 3) - count(pixels(maps), (255,) * 3) > 30_000
    assert count(pixels(marked), navia_table()[-1]) == count(pixels(maps), navia_table()[-1])
