"""Lines and samples land where the known image needs them, however a converter labels them."""

import ismrmrd
import numpy as np
import pytest

from gfmartini.errors import InputError
from tests.support.raw_files import (
    COLUMNS,
    ROWS,
    assert_shows,
    echo_images,
    fourier,
    kspace_of,
    line_limits,
    raw_file,
    replace_samples,
    warned,
)

LIMITS = line_limits(0, ROWS - 1, ROWS // 2)
PLAIN = (COLUMNS, ROWS, 1), (2 * COLUMNS, 2 * ROWS, 5)
KSPACE = fourier(echo_images(), (2, 3))


def assert_holds(scan, rows=slice(None), columns=slice(None)):
    expected = np.zeros_like(KSPACE)
    expected[:, :, rows, columns] = KSPACE[:, :, rows, columns]
    np.testing.assert_allclose(kspace_of(scan), expected, atol=1e-4)
    assert (scan.info.sampling[0] == expected.any(axis=(1, 3))).all()


def renumbered(raw, start, stop=ROWS):
    raw.lines = [line for line in raw.lines if start <= line.idx.kspace_encode_step_1 < stop]
    for line in raw.lines:
        line.idx.kspace_encode_step_1 -= start
    return raw


@pytest.mark.parametrize("shape", [(32, 24), (31, 25)])
def test_a_plain_file(tmp_path, shape):
    scan = raw_file(echo_images(*shape)).read(tmp_path)
    assert_shows(scan, echo_images(*shape))
    assert (scan.info.grid.pixel_mm, scan.info.grid.thickness_mm) == ((2, 2), 5)
    assert not scan.info.warnings


def test_the_fourier_sign_follows_the_vendor_unless_told(tmp_path):
    def conjugated(vendor):
        raw = raw_file(vendor=vendor)
        for line in raw.lines:
            line.data[:] = line.data.conj()
        return raw

    assert_shows(conjugated("Siemens Healthineers").read(tmp_path))
    assert_shows(conjugated("Philips").read(tmp_path, fourier_transform="forward"))
    assert_shows(raw_file(vendor="SIEMENS").read(tmp_path, fourier_transform="inverse"))
    assert warned(raw_file(vendor="GE MEDICAL SYSTEMS").read(tmp_path), "fourier_transform")


@pytest.mark.parametrize(("centre", "corrected"), [(6, False), (11, True), (16, True), (90, True)])
def test_partial_fourier_with_a_right_or_wrong_header(tmp_path, centre, corrected):
    scan = renumbered(raw_file(), 10).edit(LIMITS, line_limits(0, 21, centre)).read(tmp_path)
    assert_holds(scan, rows=slice(10, None))
    assert warned(scan, "peaks at line 6") == corrected


def test_siemens_keeps_the_true_centre_in_a_user_counter(tmp_path):
    raw = renumbered(raw_file(vendor="SIEMENS"), 4, 30).edit(LIMITS, line_limits(0, 25, 13))
    for line in raw.lines:
        line.idx.user[5] = 12
    scan = raw.read(tmp_path, fourier_transform="inverse")
    assert_holds(scan, rows=slice(4, 30))
    assert not scan.info.warnings


@pytest.mark.parametrize("limits", [line_limits(0, ROWS - 1, ROWS // 2 - 1), ""])
def test_a_centre_rounded_down_or_missing_loses_no_line(tmp_path, limits):
    scan = raw_file().edit(LIMITS, limits).read(tmp_path)
    assert_holds(scan)
    assert not scan.info.warnings


def test_a_gap_at_the_centre_does_not_move_it(tmp_path):
    raw = raw_file()
    raw.lines = [line for line in raw.lines if line.idx.kspace_encode_step_1 in (*range(4, 12), 22)]
    assert np.flatnonzero(raw.read(tmp_path).info.sampling[0, 0]).tolist() == [*range(4, 12), 22]


def test_reduced_resolution(tmp_path):
    raw = renumbered(raw_file(), 6, 26).edit(LIMITS, line_limits(0, 19, 10))
    assert_holds(raw.read(tmp_path), rows=slice(6, 26))


def test_a_surplus_line_is_dropped_but_many_are_refused(tmp_path):
    raw = raw_file()
    extra = raw_file().lines[0]
    extra.idx.kspace_encode_step_1 = ROWS
    raw.lines.append(extra)
    assert_holds(raw.read(tmp_path))
    extra.idx.kspace_encode_step_1 = ROWS + 9
    with pytest.raises(InputError, match=r"span 42 lines.*matrix has 32"):
        raw.read(tmp_path)


@pytest.mark.parametrize("centre", [5, 9, 0])
def test_an_asymmetric_echo_with_a_right_wrong_or_unset_centre(tmp_path, centre):
    raw = raw_file()
    for line in raw.lines:
        replace_samples(line, line.data[:, 7:].copy(), center_sample=centre)
    scan = raw.read(tmp_path)
    assert_holds(scan, columns=slice(7, None))
    assert scan.load_slice(0).read_range == (7, COLUMNS)


def test_discarded_samples(tmp_path):
    raw = raw_file()
    for line in raw.lines:
        padded = np.pad(line.data, ((0, 0), (3, 1)), constant_values=np.nan)
        replace_samples(line, padded, discard_pre=3, discard_post=1, center_sample=15)
    assert_holds(raw.read(tmp_path))


@pytest.mark.parametrize("centre", [COLUMNS // 2 - 1, COLUMNS // 2])
@pytest.mark.parametrize("which", [slice(1, None, 2), slice(None)])
def test_reversed_readouts(tmp_path, centre, which):
    raw = raw_file()
    for line in raw.lines[which]:
        replace_samples(line, line.data[:, ::-1].copy(), center_sample=centre)
        line.set_flag(ismrmrd.ACQ_IS_REVERSE)
    assert_holds(raw.read(tmp_path))


@pytest.mark.parametrize(
    ("shape", "encoded", "recon"),
    [
        ((32, 48), ((48, 32, 1), (96, 64, 5)), PLAIN),
        ((41, 24), ((24, 41, 1), (48, 82, 5)), PLAIN),
        ((32, 24), PLAIN, ((64, 64, 1), (48, 64, 7.5))),
        ((40, 48), ((48, 40, 1), (96, 80, 5)), ((48, 64, 1), (48, 64, 5))),
        ((32, 48), ((48, 32, 1), (48, 64, 5)), PLAIN),
        ((32, 48), PLAIN, PLAIN),
        ((32, 24), ((24, 32, 1), (0.048, 0.064, 0.005)), ((24, 32, 1), (0.048, 0.064, 0.005))),
    ],
    ids=["read", "phase", "interpolated", "all at once", "Pulseq", "undeclared", "metres"],
)
def test_oversampling_and_fields_of_view(tmp_path, shape, encoded, recon):
    scan = raw_file(echo_images(*shape), encoded=encoded, recon=recon).read(tmp_path)
    assert_shows(scan)
    assert (*scan.info.grid.pixel_mm, scan.info.grid.thickness_mm) == pytest.approx((2, 2, 5))


def test_a_missing_field_of_view(tmp_path):
    blank = (COLUMNS, ROWS, 1), (0, 0, "")
    scan = raw_file(encoded=blank, recon=blank).read(tmp_path)
    assert_shows(scan)
    assert warned(scan, "field of view")


@pytest.mark.parametrize("name", ["radial", "Spiral", "epi", "goldenangle"])
def test_other_trajectories_are_named(tmp_path, name):
    with pytest.raises(InputError, match=name.lower()):
        raw_file().edit("cartesian", name).read(tmp_path)


def test_an_unnamed_trajectory_is_judged_by_the_data(tmp_path):
    raw = raw_file().edit("cartesian", "other")
    assert_shows(raw.read(tmp_path))
    for line in raw.lines:
        line.data[:] = KSPACE[line.idx.contrast, :, ROWS // 2]  # every spoke crosses the centre
    with pytest.raises(InputError, match="Only Cartesian"):
        raw.read(tmp_path)


@pytest.mark.parametrize(("tilt", "cartesian"), [(0, True), (0.3, False)])
def test_a_stored_trajectory_decides(tmp_path, tilt, cartesian):
    raw, along = raw_file().edit("cartesian", "other"), np.arange(COLUMNS) - COLUMNS // 2
    for line in raw.lines:
        samples = line.data.copy()
        line.resize(COLUMNS, len(samples), 2)
        line.data[:] = samples
        line.traj[:] = np.stack([along, line.idx.kspace_encode_step_1 + tilt * along], axis=1)
    if cartesian:
        assert_shows(raw.read(tmp_path))
    else:
        with pytest.raises(InputError, match="Only Cartesian"):
            raw.read(tmp_path)


def test_partial_fourier_in_a_matrix_of_the_acquired_lines_alone(tmp_path):
    short = (COLUMNS, 22, 1), PLAIN[1]
    raw = renumbered(raw_file(encoded=short, recon=short), 10).edit(LIMITS, line_limits(0, 21, 6))
    scan = raw.read(tmp_path)
    assert_holds(scan, rows=slice(10, None))
    assert scan.info.grid.shape == (ROWS, COLUMNS)
    assert scan.info.grid.pixel_mm == pytest.approx((2, 2))


def test_a_recon_matrix_coarser_along_both_axes_is_no_oversampling(tmp_path):
    assert_shows(raw_file(recon=((COLUMNS // 2, ROWS // 2, 1), PLAIN[1])).read(tmp_path))


def test_lines_of_zeros_count_as_not_measured(tmp_path):
    raw = raw_file()
    for line in raw.lines:
        line.data[:] *= line.idx.kspace_encode_step_1 >= 10
    empty_average = raw_file().lines[-1]
    empty_average.data[:], empty_average.idx.average = 0, 1
    raw.lines.append(empty_average)
    scan = raw.read(tmp_path)
    assert_holds(scan, rows=slice(10, None))
    assert (scan.load_slice(0).averages == 1).all()
    assert warned(scan, "41 line(s) hold only zeros")


def test_oversampling_that_the_header_may_hide_is_reported(tmp_path):
    squeezed = PLAIN[0], (COLUMNS, 2 * ROWS, 5)
    assert warned(raw_file(encoded=squeezed, recon=squeezed).read(tmp_path), "half their width")
    interpolated = (COLUMNS, 2 * ROWS, 1), squeezed[1]
    assert not raw_file(encoded=squeezed, recon=interpolated).read(tmp_path).info.warnings
