import io
from dataclasses import replace

import ismrmrd
import numpy as np
import pytest

from api_schemas.options import Options
from gfmartini.formats.mrd_images import image_messages
from tests.support.made_maps import OBLIQUE, made_maps, slice_at


def images(maps, index):
    sent = image_messages(maps.info, maps.options, maps.assumptions, index, maps.slices[index])
    return list(ismrmrd.ProtocolDeserializer(io.BytesIO(sent + b"\x04\x00")).deserialize())


@pytest.mark.parametrize("scale", [1e-8, 1, 1e8])
def test_rescaled_pixels_are_the_maps(scale):
    maps = made_maps(scale=scale, options=Options(estimate_b1=True, synthetic_te_ms=(60,)))
    one = maps.slices[1]
    wanted = [one.t2_ms, one.spin_density, one.t2_sd_ms, one.valid, 100 * one.b1, *one.synthetic]
    for image, values in zip(images(maps, 1), wanted, strict=True):
        assert image.data.dtype == np.uint16
        found = image.data[0, 0] * float(image.meta["RescaleSlope"])
        np.testing.assert_allclose(found, values, rtol=0, atol=1e-3 * values.max())


def test_a_scanner_can_place_and_show_the_t2_map():
    maps = made_maps(warnings=("Motion in <Zoë> & \x00 more.",))
    image = images(maps, 2)[0]
    assert tuple(image.matrix_size) == (30, 21, 1)
    np.testing.assert_allclose(list(image.field_of_view), (27, 35.7, 3), rtol=1e-6)
    np.testing.assert_allclose(list(image.position), maps.info.slices[2].centre, rtol=1e-6)
    directions = [list(d) for d in (image.read_dir, image.phase_dir, image.slice_dir)]
    np.testing.assert_allclose(directions, OBLIQUE, atol=1e-6)
    np.testing.assert_allclose(np.array(image.meta["ImageColumnDir"], float), OBLIQUE[1], atol=1e-6)
    assert (image.slice, image.image_type) == (2, ismrmrd.IMTYPE_MAGNITUDE)
    assert "Quantitative" in image.meta["DataRole"]
    assert image.meta["Keep_image_geometry"] == "1"
    assert (image.meta["WindowCenter"], image.meta["WindowWidth"]) == ("100", "200")
    assert image.meta["ImageComments"].startswith("WARNING: Motion in <Zoë> &   more.")


def test_each_map_and_repetition_is_a_series():
    maps = made_maps([slice_at(depth, repetition=rep) for rep in (0, 1) for depth in (0, 5)])
    sent = [images(maps, index) for index in range(4)]
    series = [[image.image_series_index for image in one] for one in sent]
    assert series == [[1, 2, 3, 4]] * 2 + [[5, 6, 7, 8]] * 2
    assert [(one[0].repetition, one[0].slice) for one in sent] == [(0, 0), (0, 1), (1, 0), (1, 1)]


def test_the_position_is_from_the_isocentre():
    moved = replace(slice_at(0), centre=(10, 20, -270), table_offset=(0, 0, -300))
    assert list(images(made_maps([moved]), 0)[0].position) == [10, 20, 30]


@pytest.mark.parametrize("bits", range(8, 17))
def test_fewer_bits_give_coarser_steps_and_clip_nothing(bits):
    maps = made_maps(options=Options(estimate_b1=True, synthetic_te_ms=(60,)), bits_stored=bits)
    one = maps.slices[0]
    one.t2_ms[5, 5], one.t2_sd_ms[5, 5] = 3900, 390
    wanted = [one.t2_ms, one.spin_density, one.t2_sd_ms, one.valid, 100 * one.b1, *one.synthetic]
    for image, values in zip(images(maps, 0), wanted, strict=True):
        step = float(image.meta["RescaleSlope"])
        assert 0 < image.data.max() < 2**bits
        np.testing.assert_allclose(image.data[0, 0] * step, values, rtol=0, atol=0.501 * step)


def test_openrecon_finds_its_own_names():
    meta = images(made_maps(warnings=("Motion.",)), 0)[0].meta
    assert meta["SequenceDescriptionAdditional"] == "T2 [ms]"
    assert meta["ImageProcessingHistory"] == ["GFMARTINI", "GAUSS-NEWTON"]
    assert meta["ImageComment"].startswith("WARNING: Motion.")
