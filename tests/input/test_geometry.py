"""Slice order and position, missing geometry, and 3D scans."""

import numpy as np
import pytest
from scipy.spatial.transform import Rotation

from gfmartini.errors import InputError
from tests.support.raw_files import (
    acquisitions,
    assert_shows,
    echo_images,
    fourier,
    raw_file,
    warned,
)

AXES = Rotation.from_euler("xyz", (50, -15, 110), degrees=True).as_matrix()


def with_slices(*fields):
    raw = raw_file()
    raw.lines = [
        line
        for number, own in enumerate(fields)
        for line in acquisitions((number + 1) * echo_images(), slice=number, **own)
    ]
    return raw


def test_interleaved_oblique_slices_are_sorted_by_position(tmp_path):
    raw = with_slices(*({"position": 7 + mm * AXES[2], "axes": AXES} for mm in (6, -6, 0)))
    scan = raw.read(tmp_path)
    for index, (mm, scale) in enumerate([(-6, 2), (0, 3), (6, 1)]):
        found = scan.info.slices[index]
        np.testing.assert_allclose(found.centre, 7 + mm * AXES[2], atol=1e-5)
        np.testing.assert_allclose(
            [found.read_dir, found.phase_dir, found.slice_dir], AXES, atol=1e-6
        )
        assert_shows(scan, scale * echo_images(), index)
    assert scan.info.identity.frame_of_reference_uid == "1.2.3"


@pytest.mark.parametrize("axes", [np.zeros((3, 3)), AXES * [1, 1, 0], np.full((3, 3), np.nan)])
def test_slices_without_geometry_are_stacked_axially(tmp_path, axes):
    scan = with_slices({"axes": axes}, {"axes": axes}).read(tmp_path)
    assert [geometry.centre for geometry in scan.info.slices] == [(0, 0, 0), (0, 0, 5)]
    assert scan.info.slices[1].read_dir == (1, 0, 0)
    assert warned(scan, "axial at the origin")
    assert not scan.info.identity.frame_of_reference_uid


def test_directions_without_positions(tmp_path):
    scan = with_slices(*[{"axes": AXES, "position": (0, 0, 0)}] * 2).read(tmp_path)
    np.testing.assert_allclose(scan.info.slices[1].centre, 5 * AXES[2], atol=1e-5)
    assert warned(scan, "no positions")


def test_slices_that_share_a_counter_are_not_averaged(tmp_path):
    raw = raw_file()
    raw.lines += acquisitions(echo_images(), position=(1, 2, 11))
    with pytest.raises(InputError, match="8 mm apart"):
        raw.read(tmp_path)


def test_only_the_relative_table_position_moves_the_slices(tmp_path):
    table = "<relativeTablePosition><x>0</x><y>0</y><z>-40</z></relativeTablePosition>"
    raw = raw_file().edit("</protocolName>", "</protocolName>" + table)
    for line in raw.lines:
        line.patient_table_position[:] = 0, 0, -933995
    assert raw.read(tmp_path).info.slices[0].centre == (1, 2, -37)


def volume_file(partitions, kept, vendor="Acme"):
    """Plane p of the encoded slab holds the object at p + 1 times its brightness."""
    encoded = (24, 32, partitions), (48, 64, 3 * partitions)
    raw = raw_file(vendor=vendor, encoded=encoded, recon=((24, 32, kept), (48, 64, 3 * kept)))
    raw.lines = [
        line
        for step, weight in enumerate(fourier(np.arange(1.0, partitions + 1), (0,)))
        for line in acquisitions(weight * echo_images(), kspace_encode_step_2=step)
    ]
    for line in raw.lines if vendor == "SIEMENS" else ():
        line.data[:] = line.data.conj()
    return raw


@pytest.mark.parametrize(("partitions", "kept", "vendor"), [(6, 4, "Acme"), (5, 5, "SIEMENS")])
def test_a_3d_scan_becomes_slices(tmp_path, partitions, kept, vendor):
    scan = volume_file(partitions, kept, vendor).read(tmp_path)
    assert (len(scan.info.slices), scan.info.grid.thickness_mm) == (kept, 3)
    for index, geometry in enumerate(scan.info.slices):
        plane = index - kept // 2
        assert geometry.centre == (1, 2, 3 + 3 * plane)
        assert_shows(scan, (partitions // 2 + plane + 1) * echo_images(), index)
    np.testing.assert_allclose(scan.load_slice(0).averages, 1, rtol=1e-5)
    assert warned(scan, '"ideal"')


def test_a_3d_scan_with_gaps_along_the_partitions_is_refused(tmp_path):
    raw = volume_file(4, 4)
    assert not raw.read(tmp_path, pulses={"shape": "ideal"}).info.warnings
    del raw.lines[200]
    with pytest.raises(InputError, match="not fully sampled along the partition"):
        raw.read(tmp_path)
