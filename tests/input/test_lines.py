"""Noise, calibration and other lines that are not the image; averages; unusable samples."""

from concurrent.futures import ThreadPoolExecutor

import ismrmrd
import numpy as np
import pytest

from gfmartini.errors import InputError
from tests.support.raw_files import (
    acquisition,
    acquisitions,
    assert_shows,
    echo_images,
    raw_file,
    replace_samples,
    warned,
)

MIXING = np.array([[1, 0], [0.5j, 2]])


def noise_lines(count=40, dwell_us=5, mixing=MIXING):
    rng = np.random.default_rng(0)
    white = rng.normal(size=(count, len(mixing), 1000)).view(complex) / np.sqrt(2)
    lines = [acquisition(mixing @ one, ismrmrd.ACQ_IS_NOISE_MEASUREMENT) for one in white]
    for line in lines:
        line.sample_time_us = dwell_us
    return lines


@pytest.mark.parametrize("flag", [19, 20, 23, 24, 26, 27, 28, 29, 30, 31])
def test_other_lines_are_left_out_whatever_their_size(tmp_path, flag):
    raw = raw_file()
    raw.lines.insert(9, acquisition(np.full((3, 7), 50), flag, kspace_encode_step_1=16, slice=4))
    assert_shows(raw.read(tmp_path))


@pytest.mark.parametrize("flags", [(21,), (20, 21), (8,), (7, 8, 25)])
def test_flags_that_image_lines_may_carry(tmp_path, flags):
    raw = raw_file()
    raw.lines = acquisitions(echo_images(), *flags)
    assert_shows(raw.read(tmp_path))


def test_the_encoding_space_with_the_echoes_is_used(tmp_path):
    raw = raw_file().edit(
        "<encoding>", "<encoding><trajectory>spiral</trajectory></encoding><encoding>"
    )
    for line in raw.lines:
        line.encoding_space_ref = 1
    raw.lines += [acquisition(np.ones((1, 9))) for _ in range(200)]
    assert_shows(raw.read(tmp_path))


def test_averages_are_counted_line_by_line(tmp_path):
    raw = raw_file()
    for line in raw.lines[::3]:
        line.data[:] *= 0.5
    raw.lines += acquisitions(1.5 * echo_images(), average=1)[::3]
    np.random.default_rng(0).shuffle(raw.lines)
    scan = raw.read(tmp_path)
    assert_shows(scan)
    lines = scan.load_slice(0)
    np.testing.assert_allclose(lines.averages, 1 + ((4 * lines.row + lines.echo) % 3 == 0))


@pytest.mark.parametrize(
    ("vendor", "dwell_us", "scale"), [("Acme", 10, 2 / 0.8), ("Acme", 0, 1), ("SIEMENS", 4, 1)]
)
def test_noise_is_scaled_to_the_dwell_time_of_the_data(tmp_path, vendor, dwell_us, scale):
    bandwidth = "<relativeReceiverNoiseBandwidth>0.8</relativeReceiverNoiseBandwidth>"
    raw = raw_file(vendor=vendor).edit("</systemVendor>", "</systemVendor>" + bandwidth)
    raw.lines[:0] = noise_lines(dwell_us=dwell_us)
    expected = scale * MIXING @ MIXING.conj().T
    found = raw.read(tmp_path).load_slice(0).noise_covariance
    np.testing.assert_allclose(
        found, expected.conj() if vendor == "SIEMENS" else expected, atol=0.15
    )


@pytest.mark.parametrize("mixing", [np.eye(3), np.zeros((2, 2)), np.full((2, 2), np.nan)])
def test_an_unusable_noise_scan_is_set_aside(tmp_path, mixing):
    raw = raw_file()
    raw.lines += noise_lines(2, mixing=mixing)
    scan = raw.read(tmp_path)
    assert scan.load_slice(0).noise_covariance is None
    assert warned(scan, "noise scan")


@pytest.mark.parametrize(
    ("lines", "cause"),
    [
        (noise_lines(2), "noise.*siemens_to_ismrmrd -z"),
        (acquisitions(echo_images(), 20), "only calibration"),
        ([], "no acquisitions"),
        (acquisitions(0 * echo_images()), "zero"),
    ],
)
def test_files_without_image_data(tmp_path, lines, cause):
    raw = raw_file()
    raw.lines = lines
    with pytest.raises(InputError, match=cause):
        raw.read(tmp_path)


@pytest.mark.parametrize(
    ("samples", "cause"),
    [
        (np.full((2, 24), np.nan), "not finite"),
        (np.full((2, 24), np.inf), "not finite"),
        (np.ones((3, 24)), "between 2 and 3 coils"),
        (np.ones((2, 2)), "share only 2 of the 24"),
    ],
)
def test_one_bad_line_is_refused(tmp_path, samples, cause):
    raw = raw_file()
    replace_samples(raw.lines[-1], samples, center_sample=samples.shape[1] // 2)
    with pytest.raises(InputError, match=cause):
        raw.read(tmp_path)


@pytest.mark.parametrize("scale", [1e-25, 1e25])
def test_the_scale_of_the_samples_does_not_matter(tmp_path, scale):
    scan = raw_file(scale * echo_images()).read(tmp_path)
    assert scan.info.sampling.all()
    assert not scan.info.warnings


def test_a_stream_that_was_closed_early_is_reported(tmp_path):
    raw = raw_file()
    raw.lines = raw.lines[:90]
    assert warned(raw.read(tmp_path), "announces 32 lines, but the data span 23")
    raw.lines = raw_file().lines + acquisitions(echo_images(), slice=1, position=(0, 0, 9))[:90]
    assert warned(raw.read(tmp_path), "between 90 and 128 lines")


def test_slices_load_from_several_threads(tmp_path):
    raw = raw_file()
    raw.lines += acquisitions(3 * echo_images(), slice=1, position=(1, 2, 9))
    scan = raw.read(tmp_path)
    with ThreadPoolExecutor(4) as pool:
        checks = [
            pool.submit(assert_shows, scan, (1 + 2 * i) * echo_images(), i) for i in (0, 1) * 8
        ]
    for check in checks:
        check.result()
