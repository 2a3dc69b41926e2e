"""Siemens .dat files: the scanner's own sequences, and Pulseq scans."""

import tracemalloc

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from gfmartini import InputError, read_scan, reconstruct
from gfmartini.formats.raw import read_protocol_name
from gfmartini.pulseq.layout import read_sequence
from tests.support.playing import T2_MS, vial_t2_ms
from tests.support.raw_files import assert_shows, echo_images, fourier, kspace_of, warned
from tests.support.sequences import SIZE, other_sequence
from tests.support.twix_files import line, protocol, write_dat, write_vb

IMAGES = echo_images()  # with twice the columns of the field of view
KEPT = IMAGES[..., 6:18]
PULSEQ = {"tSequenceFileName": '"%CustomerSeq%\\pulseq"', "lContrasts": 1}


def product_lines(images=IMAGES, rows=range(32), flags=lambda row: (), **fields):
    """Siemens' samples give the image by the forward FFT."""
    kspace = fourier(images, (2, 3), inverse=True)
    return [
        line(kspace[echo, :, row], *flags(row), Lin=row, Eco=echo, centre=16, **fields)
        for row in rows
        for echo in range(len(kspace))
    ]


def noise_lines(sd, coils=2):
    noise = sd * np.random.default_rng(0).normal(size=(16, coils, 256, 2)) @ [1, 1j]
    return [line(samples, "NOISEADJSCAN") for samples in noise]


@pytest.mark.parametrize("is_vb", [True, False])
def test_a_product_scan_gives_its_images_timing_geometry_and_patient(tmp_path, is_vb):
    path, lines = tmp_path / "upload", product_lines(vb=is_vb)
    write_vb(path, protocol(), lines) if is_vb else write_dat(path, (protocol(), lines))
    scan = read_scan(path)
    assert_shows(scan, KEPT)
    info, geometry = scan.info, scan.info.slices[0]
    assert info.warnings == ()
    assert (info.echo_spacing_ms, info.repetition_time_ms) == (10, 3000)
    assert (info.grid.pixel_mm, info.grid.thickness_mm) == ((2, 2), 5)
    assert (info.protocol_name, read_protocol_name(path)) == ("se_mc", "se_mc")
    assert (info.patient_position, info.field_strength_t) == ("HFS", 2.89362)
    axes = geometry.centre, geometry.read_dir, geometry.phase_dir, geometry.slice_dir
    np.testing.assert_allclose(axes, [(1, 2, 3), (-1, 0, 0), (0, 1, 0), (0, 0, 1)], atol=1e-6)
    who = info.identity
    assert (who.patient_name, who.patient_id, who.sex) == ("Müller^Zoë", "00123", "F")
    assert (who.birth_date, who.study_date) == ("19700102", "20240102")


def test_details_that_the_export_overwrote_are_left_empty(tmp_path):
    hidden = dict.fromkeys(("tPatientName", "PatientID", "PatientBirthDay"), '"xxxxxxxx"')
    path = write_dat(tmp_path / "a.dat", (protocol(parameters=hidden), product_lines()))
    who = read_scan(path).info.identity
    assert (who.patient_name, who.patient_id, who.birth_date) == ("", "", "")


def test_interleaved_sagittal_slices_are_sorted_by_position(tmp_path):
    lines = [
        each
        for counter, x_mm in enumerate((10, -10, 0))
        for each in product_lines(
            (x_mm + 20) * IMAGES, Sli=counter, position=(x_mm, 0, 0), turn=[0.5] * 4
        )
    ]
    scan = read_scan(write_dat(tmp_path / "a.dat", (protocol({"sSliceArray.lSize": 3}), lines)))
    for index, geometry in enumerate(scan.info.slices):
        assert geometry.centre == (10 * index - 10, 0, 0)
        assert (geometry.phase_dir, geometry.read_dir) == ((0, 1, 0), (0, 0, 1))
        assert_shows(scan, (10 * index + 10) * KEPT, index)


def test_phase_oversampling_is_cropped_and_other_kinds_of_line_are_left_out(tmp_path):
    lines = product_lines() + product_lines(9 * IMAGES, [16], lambda row: ["PHASCOR"])
    changes = {"sSliceArray.asSlice[0].dPhaseFOV": 48, "sKSpace.dPhaseOversamplingForDialog": 1 / 3}
    scan = read_scan(write_dat(tmp_path / "a.dat", (protocol(changes), lines)))
    assert_shows(scan, KEPT[:, :, 4:28])


def test_a_3d_scan_becomes_slices(tmp_path):
    weights = fourier(np.array([1.0, 2, 3, 4]), (0,), inverse=True)
    lines = [each for n, w in enumerate(weights) for each in product_lines(w * IMAGES, Par=n)]
    slab = {"sKSpace.ucDimension": "0x4", "sKSpace.lPartitions": 4}
    scan = read_scan(write_dat(tmp_path / "a.dat", (protocol(slab), lines)))
    assert (len(scan.info.slices), scan.info.grid.thickness_mm) == (4, 1.25)
    for index in range(4):
        assert_shows(scan, (index + 1) * KEPT, index)


def test_embedded_reference_lines_are_data_and_separate_ones_a_reference(tmp_path):
    def flags(row):
        return ["PATREFSCAN", "PATREFANDIMASCAN"][: 2 - row % 2] if 12 <= row < 20 else []

    rows = sorted({*range(0, 32, 2), *range(12, 20)})
    lines = product_lines(rows=rows, flags=flags)
    scan = read_scan(write_dat(tmp_path / "a.dat", (protocol({"sPat.ucRefScanMode": 2}), lines)))
    assert np.flatnonzero(scan.info.sampling[0, 0]).tolist() == rows

    lines = product_lines(IMAGES[:1], range(10, 22), lambda row: ["PATREFSCAN"])
    lines += product_lines(rows=range(0, 32, 2))
    scan = read_scan(write_dat(tmp_path / "b.dat", (protocol({"sPat.ucRefScanMode": 4}), lines)))
    assert scan.load_slice(0).reference.samples.shape == (12, 2, 24)


def test_the_noise_comes_from_the_adjustment_with_the_scans_coils(tmp_path):
    adjustment = protocol({"sRXSPEC.alDwellTime[0]": 5000}), noise_lines(3) + noise_lines(50, 5)
    path = write_dat(tmp_path / "a.dat", adjustment, (protocol(), product_lines()))
    scan = read_scan(path)
    assert_shows(scan, KEPT)
    expected = 2 * 3**2 * 5 / 7.5 / 0.793
    np.testing.assert_allclose(np.diag(scan.load_slice(0).noise_covariance), expected, rtol=0.05)


def test_shots_keep_their_order_through_midnight(tmp_path):
    lines = product_lines()
    for number, each in enumerate(lines):
        each.mdh.TimeStamp = (34_559_900 + 4 * number) % 34_560_000
    found = read_scan(write_dat(tmp_path / "a.dat", (protocol(), lines))).load_slice(0)
    assert np.array_equal(found.shot, found.row)


def test_a_scan_that_was_stopped_or_has_lines_of_another_gain_is_warned_of(tmp_path):
    stopped = write_dat(tmp_path / "a.dat", (protocol(), product_lines(rows=range(21))))
    assert warned(read_scan(stopped), "may be incomplete")
    lines = product_lines(flags=lambda row: ["RAWDATACORRECTION"] * (row == 16))
    assert warned(read_scan(write_dat(tmp_path / "b.dat", (protocol(), lines))), "another gain")


@pytest.fixture(scope="module")
def intact(tmp_path_factory):
    folder = tmp_path_factory.mktemp("intact")
    later = write_dat(folder / "ve", (protocol(), product_lines())).read_bytes()
    unsized = later[:24] + bytes(8) + later[32:]  # as some exports leave it
    return later, unsized, write_vb(folder / "vb", protocol(), product_lines(vb=True)).read_bytes()


@settings(derandomize=True, deadline=None, max_examples=60)
@given(st.integers(0, 2), st.floats(0.001, 0.985), st.booleans())
def test_a_file_that_is_cut_off_anywhere_is_refused(intact, tmp_path_factory, kind, share, padded):
    whole, path = intact[kind], tmp_path_factory.getbasetemp() / "cut.dat"
    path.write_bytes(whole[: int(share * len(whole))].ljust(len(whole) * padded, b"\0"))
    with pytest.raises(InputError, match="cut off|damaged" if padded else "cut off"):
        read_scan(path)


@settings(derandomize=True, deadline=None, max_examples=120)
@given(
    st.integers(0, 2), st.lists(st.tuples(st.integers(0, 3000), st.integers(0, 255)), max_size=9)
)
def test_changed_bytes_give_a_scan_or_a_refusal(intact, tmp_path_factory, kind, changes):
    data, path = bytearray(intact[kind]), tmp_path_factory.getbasetemp() / "fuzzed.dat"
    for place, value in changes:
        data[place + 10240 * (kind < 2 and place > 40)] = value
    path.write_bytes(data)
    try:
        assert np.isfinite(kspace_of(read_scan(path))).all()
    except InputError as refusal:
        assert "Müller" not in str(refusal)


def test_a_file_is_never_held_whole_in_memory(tmp_path):
    lines = [
        each
        for n in range(24)
        for each in product_lines(IMAGES.repeat(16, 1), Sli=n, position=(0, 0, 9 * n))
    ]
    path = write_dat(tmp_path / "a.dat", (protocol(), lines))
    tracemalloc.start()
    read_scan(path).load_slice(5)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < path.stat().st_size / 3


def pulseq_dat(path, samples, signature, fields=lambda number: {}):
    lines = [line(each, "REFLECT", Lin=n, **fields(n)) for n, each in enumerate(samples)]
    return write_dat(path, (protocol(PULSEQ, {"tSequenceVariant": f'"{signature}"'}), lines))


def test_a_pulseq_scan_needs_its_sequence_and_then_reads_true(played, tmp_path):
    path = pulseq_dat(tmp_path / "a.dat", played.lines, read_sequence(played.sequence).signature)
    with pytest.raises(InputError, match="This is a Pulseq scan"):
        read_scan(path)
    maps = reconstruct(read_scan(path, sequence=played.sequence))
    assert (maps.warnings, maps.info.identity.patient_id) == ([], "00123")
    np.testing.assert_allclose(vial_t2_ms(maps.slices[0].t2_ms), T2_MS, rtol=0.015)


def test_the_hash_shows_another_or_an_edited_sequence(played, tmp_path):
    with pytest.raises(InputError, match="does not belong to the scan: its hash"):
        read_scan(pulseq_dat(tmp_path / "a.dat", played.lines, "0" * 32), sequence=played.sequence)
    path = pulseq_dat(tmp_path / "b.dat", played.lines, read_sequence(played.sequence).signature)
    text, copy = played.sequence.read_text(), tmp_path / "copy.seq"
    copy.write_bytes(text.replace("\n", "\r\n").encode("utf-8-sig"))
    assert read_scan(path, sequence=copy).info.warnings == ()
    copy.write_text(text.replace("SliceThickness 0.004", "SliceThickness 0.0045"))
    assert warned(read_scan(path, sequence=copy), "was edited")


@pytest.mark.parametrize(("spacing_ms", "is_other"), [(12, False), (13, True)])
def test_the_clock_shows_another_echo_spacing(played, tmp_path, spacing_ms, is_other):
    def fields(number):
        shot, echo = divmod(max(number - 64, 0), 10)
        return {"stamp": int((3000.7 * shot + spacing_ms * echo) / 2.5)}

    scan = read_scan(
        pulseq_dat(tmp_path / "a.dat", played.lines, "", fields), sequence=played.sequence
    )
    assert warned(scan, "time stamps") == is_other


@pytest.mark.parametrize("stated_mm", [None, (5, 25), (25, 5)])
def test_slices_lie_where_the_interpreter_says_or_else_against_z(tmp_path, stated_mm):
    rows = np.arange(-12, 12)[:, None] * np.ones(3)
    sequence = other_sequence(tmp_path / "a.seq", (180,) * 3, (0.0, 0.02), rows)
    second = np.arange(2 * rows.size) // 3 % 2
    samples = (1 + second)[:, None, None] * np.ones((1, SIZE))

    def fields(number):
        return {"position": (0, 0, stated_mm[second[number]] if stated_mm else 25)}

    scan = read_scan(pulseq_dat(tmp_path / "a.dat", samples, "", fields), sequence=sequence)
    found = {
        scan.load_slice(index).samples.real.max(): geometry.centre[2]
        for index, geometry in enumerate(scan.info.slices)
    }
    assert (found[1], found[2]) == pytest.approx(stated_mm or (25, 5), abs=1e-3)
