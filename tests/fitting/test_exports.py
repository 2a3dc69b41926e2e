"""Exports as they come. Each must give the true T2, and a sound one no warning."""

import io
import json
import shutil
import struct
import subprocess
import zipfile

import nibabel
import numpy as np
import pytest
from hypothesis import example, given, settings
from hypothesis import strategies as st
from PIL import Image
from pydicom import Dataset, uid
from pydicom.encaps import encapsulate

import gfmartini
from gfmartini import InputError
from gfmartini.fitting.clipping import on_plateau
from tests.support.exports import (
    LABELS,
    SPACING_MS,
    T2_MS,
    TIMES_MS,
    assert_true_t2,
    echo_images,
    medians,
    mr_image,
    picture,
    save,
    series,
)
from tests.support.tools import require_tool


def changed(change):
    files = series()
    for file in files:
        change(file)
    return files


def no_echo_numbers():
    return series(EchoNumbers=None, SoftwareVersions="syngo MR XA30")


def numbers_from_zero():
    return changed(lambda f: f.update({"EchoNumbers": f.EchoNumbers - 1}))


def series_per_echo():
    def own(file):
        file.SeriesNumber, file.SeriesInstanceUID = file.EchoNumbers, f"1.2.{file.EchoNumbers}"

    return changed(own)


def with_scanner_map():
    kind = ["ORIGINAL", "PRIMARY", "T2 MAP", "T2", "UNSPECIFIED"]
    maps = [mr_image(picture(T2_MS, 0), 0, z, ImageType=kind, EchoNumbers=1) for z in (0, 4)]
    return series() + maps


def with_untyped_map():
    return series() + [mr_image(picture(T2_MS, 0), 0, z, EchoNumbers=11) for z in (0, 4)]


def with_derived_image_at_an_echo_time():
    kind = ["DERIVED", "PRIMARY", "T2"]
    return series() + [mr_image(picture(T2_MS, 0), SPACING_MS, z, ImageType=kind) for z in (0, 4)]


def whole_study():
    own = {"SeriesInstanceUID": "1.2.8", "SeriesNumber": 8, "ScanningSequence": "GR"}
    survey = mr_image(picture(T2_MS, 0), 90, SeriesInstanceUID="1.2.9", PixelSpacing=[1, 1])
    return [*series(), *series(1, (20, 20, 20), **own), survey]


def uid_per_image():
    return changed(lambda f: f.update({"SeriesInstanceUID": uid.generate_uid()}))


def uid_and_number_per_slice():
    def own(file):
        file.SeriesNumber = int(file.ImagePositionPatient[2])
        file.SeriesInstanceUID = f"1.2.{file.SeriesNumber}"

    return changed(own)


def exported_twice():
    return series() + series(SeriesInstanceUID="1.2.9", SeriesNumber=105)


def one_time_empty():
    return changed(lambda f: f.EchoNumbers == 1 and f.update({"EchoTime": None}))


def ge_with_phase():
    groups = [series(n, Manufacturer="GE MEDICAL SYSTEMS") for n in (0, 1)]
    for kind, files in enumerate(groups):
        for file in files:
            file.ImageType = ["ORIGINAL", "PRIMARY", "OTHER"]
            file.add_new(0x0043102F, "UN", struct.pack("<h", kind))
    return groups[1] + groups[0]


def scaled(note):
    def scale(file):
        gain = 1 + file.EchoNumbers / 3
        file.PixelData = np.rint(gain * file.pixel_array).astype("u2").tobytes()
        note(file, gain)

    return changed(scale)


def real_world_scale():
    def note(file, gain):
        mapping = Dataset()
        mapping.RealWorldValueSlope, mapping.RealWorldValueIntercept = 1 / gain, 0.0
        file.RealWorldValueMappingSequence = [mapping]

    return scaled(note)


def philips_scale_without_creator():
    def note(file, gain):
        file.Manufacturer, file.RescaleSlope, file.RescaleIntercept = "Philips", 1.7, 0
        file.file_meta.TransferSyntaxUID = uid.ImplicitVRLittleEndian
        file.add_new(0x2005100E, "FL", gain)

    return scaled(note)


CONVERTIBLE = [series, no_echo_numbers, numbers_from_zero, series_per_echo, with_scanner_map]
CONVERTIBLE += [whole_study]
DICOM_ONLY = [with_untyped_map, uid_per_image, uid_and_number_per_slice, exported_twice]
DICOM_ONLY += [with_derived_image_at_an_echo_time]
DICOM_ONLY += [one_time_empty, ge_with_phase, real_world_scale, philips_scale_without_creator]


def assert_sound(maps):
    assert_true_t2(maps.t2_ms)
    assert (maps.info.echoes, maps.warnings) == (10, [])


def to_nifti(folder):
    (out := folder.with_name("nifti")).mkdir()
    command = [require_tool("dcm2niix"), "-f", "%p_%s", "-o", out, folder]
    subprocess.run(command, check=True, capture_output=True)
    return out


@pytest.mark.parametrize("export", CONVERTIBLE + DICOM_ONLY)
def test_dicom(tmp_path, export):
    assert_sound(gfmartini.fit(save(tmp_path / "dicom", export())))


@pytest.mark.parametrize("export", CONVERTIBLE)
def test_dcm2niix_whatever_the_names(tmp_path, export):
    folder = to_nifti(save(tmp_path / "dicom", export()))
    for number, image in enumerate(sorted(folder.glob("*.nii"))):
        sidecar = image.with_suffix(".json").rename(folder / f"x{7 * number % 23}_e1.json")
        image = image.rename(sidecar.with_suffix(".nii"))
        facts = json.loads(sidecar.read_text())
        if facts.get("EchoTime") == 0.044 and facts["ScanningSequence"] == "SE":
            one_echo = image
    for source in (folder, one_echo, shutil.make_archive(tmp_path / "all", "zip", folder)):
        maps = gfmartini.fit(source)
        assert_true_t2(maps.t2_ms[:, ::-1])  # dcm2niix stores the rows from the bottom
        assert (maps.info.echoes, maps.warnings) == (10, [])


@pytest.mark.parametrize(
    "tool",
    [
        ["dcmcjpeg"],
        ["dcmcjpeg", "+el"],
        ["dcmcjpls"],
        ["dcmcrle"],
        ["dcmconv", "+td"],
        ["dcmconv", "+tb"],
    ],
)
def test_compressed_by_dcmtk(tmp_path, tool):
    folder = save(tmp_path / "dicom", series(bits=12)[:4])
    plain = gfmartini.fit(folder).t2_ms
    for path in folder.iterdir():
        subprocess.run([require_tool(tool[0]), *tool[1:], path, path], check=True)
    np.testing.assert_array_equal(gfmartini.fit(folder).t2_ms, plain)


def test_jpeg_2000_and_a_stream_that_is_cut_off(tmp_path):
    files = series()
    for file in files:
        Image.fromarray(file.pixel_array).save(stream := io.BytesIO(), "JPEG2000", no_jp2=True)
        file.PixelData = encapsulate([stream.getvalue()])
        file.file_meta.TransferSyntaxUID = uid.JPEG2000Lossless
    assert_sound(gfmartini.fit(save(tmp_path / "whole", files)))
    files[-1].PixelData = encapsulate([stream.getvalue()[:500]])
    with pytest.raises(InputError, match="cut off"):
        gfmartini.fit(save(tmp_path / "cut", files))


def test_repetitions_and_slices_at_an_angle(tmp_path):
    files = series(1, (50, 50, 50), AcquisitionNumber=2) + series(AcquisitionNumber=1)
    for file in files:
        if file.ImagePositionPatient[2]:
            file.ImageOrientationPatient = [1, 0, 0, 0, 0.8, 0.6]
    maps = gfmartini.fit(save(tmp_path / "dicom", files))
    np.testing.assert_allclose(medians(maps.t2_ms), [T2_MS] * 2 + [[50] * 3] * 2, rtol=0.01)
    assert [place.repetition for place in maps.info.slices] == [0, 0, 1, 1]
    assert {place.phase_dir for place in maps.info.slices} == {(0, 1, 0), (0, 0.8, 0.6)}
    gfmartini.write_maps(maps, tmp_path / "maps")
    assert len(list(tmp_path.glob("maps/dicom/t2_rep*/*.dcm"))) == 4


@pytest.mark.parametrize("convert", [lambda folder: folder, to_nifti])
def test_clipped_echoes_are_left_out(tmp_path, convert):
    files = series(level=7000, t2_ms=(45, 90, 400), bits=12)
    maps = gfmartini.fit(convert(save(tmp_path / "dicom", files)))
    rows = slice(None, None, -1 if convert is to_nifti else 1)
    np.testing.assert_allclose(medians(maps.t2_ms[:, rows]), [[45, 90, 0]] * 2, rtol=0.01)
    assert not maps.valid[:, rows][:, LABELS == 3].any()
    (warning,) = maps.warnings
    assert "clipped" in warning and "too few" in warning


@settings(derandomize=True, deadline=None, max_examples=20)
@example(seed=0, share=0.92, power=1, is_clipped=True)  # whole discs, in one echo
@given(st.integers(0, 999), st.floats(0.6, 0.98), st.floats(-6, 6), st.booleans())
def test_clipping_is_found_at_any_level_and_scale(seed, share, power, is_clipped):
    images = np.rint(echo_images(seed))
    ceiling = np.rint(share * np.median(images[1][LABELS == 3])) if is_clipped else np.inf
    maps = gfmartini.fit(10**power * images.clip(0, ceiling), {"echo_spacing_ms": SPACING_MS})
    assert maps.valid[0, LABELS == 1].all()
    true_ms = np.array([0, *T2_MS])[LABELS]
    valid = maps.valid[0] & (LABELS > 0)
    errors = np.abs(maps.t2_ms[0, valid] - true_ms[valid]) / maps.t2_sd_ms[0, valid]
    assert errors.mean() < 1.5
    assert ["clipped" in warning for warning in maps.warnings] == [True] * is_clipped


@pytest.mark.parametrize("kept", [range(2, 11), [1, 2, 3, 5, 6, 9, 10], range(2, 11, 2)])
def test_a_train_that_lacks_echoes(tmp_path, kept):
    maps = gfmartini.fit(save(tmp_path / "dicom", [f for f in series() if f.EchoNumbers in kept]))
    assert_true_t2(maps.t2_ms)
    assert "lacks echo" in maps.warnings[0]


def separate_spin_echoes(times_ms):
    return [
        mr_image(
            picture(2000 * np.exp(-time / np.array(T2_MS)), n),
            time,
            SeriesNumber=n,
            SeriesInstanceUID=f"1.2.{n}",
            ProtocolName=f"se_{time}",
            EchoNumbers=1,
        )
        for n, time in enumerate(times_ms)
    ]


@pytest.mark.parametrize("times_ms", [(11, 30, 95), (12, 24, 48, 96), (60, 65, 70, 140, 400)])
def test_separate_spin_echoes_at_any_times(tmp_path, times_ms):
    folder = save(tmp_path / "dicom", separate_spin_echoes(times_ms))
    maps = gfmartini.fit(folder, {"model": "exponential"})
    assert_true_t2(maps.t2_ms, slices=1)
    np.testing.assert_allclose(medians(maps.spin_density), 2000, rtol=0.01)
    assert maps.warnings == []
    with pytest.raises(InputError, match="model=exponential") as refusal:
        gfmartini.fit(folder)
    assert "echo_spacing_ms" not in str(refusal.value)


def test_separate_spin_echoes_that_look_like_a_train_are_reported(tmp_path):
    maps = gfmartini.fit(save(tmp_path / "dicom", separate_spin_echoes((15, 30, 45, 60))))
    assert "series of its own" in maps.warnings[0]


@pytest.mark.parametrize("numbers", [{}, {"EchoNumbers": None}])
def test_the_advice_for_empty_echo_times_gives_the_true_t2(tmp_path, numbers):
    folder = save(tmp_path / "dicom", series(EchoTime=None, **numbers))
    with pytest.raises(InputError, match="echo_spacing_ms"):
        gfmartini.fit(folder)
    assert_sound(gfmartini.fit(folder, {"echo_spacing_ms": SPACING_MS}))


@pytest.mark.parametrize("times", [[*TIMES_MS, 0], [*TIMES_MS], [SPACING_MS], None])
def test_a_last_volume_that_is_the_scanners_map(tmp_path, times):
    volumes = np.array([*echo_images(), picture(T2_MS, 0)], np.float32)
    nibabel.save(nibabel.Nifti1Image(volumes.T[:, :, None], np.eye(4)), tmp_path / "a.nii")
    if times:
        (tmp_path / "a.json").write_text(json.dumps({"EchoTime": [t / 1000 for t in times]}))
    options = {} if times and len(times) > 1 else {"echo_spacing_ms": SPACING_MS}
    maps = gfmartini.fit(tmp_path / "a.nii", options)
    assert_true_t2(maps.t2_ms, slices=1)
    assert maps.info.echoes == 10


def test_a_gap_in_a_sidecars_times_is_named(tmp_path):
    nibabel.save(nibabel.Nifti1Image(echo_images().T[:, :, None], np.eye(4)), tmp_path / "A.NII")
    (tmp_path / "A.JSON").write_text(json.dumps({"EchoTime": [None, *TIMES_MS[1:] / 1000]}))
    for source in (tmp_path, tmp_path / "A.NII"):
        with pytest.raises(InputError, match="EchoTime in the sidecar"):
            gfmartini.fit(source)


@pytest.mark.parametrize(("encoding", "warned"), [("utf-8", 0), ("utf-16", 0), ("cp1251", 1)])
def test_a_protocol_name_in_an_unknown_code_page_is_reported(tmp_path, encoding, warned):
    nibabel.save(nibabel.Nifti1Image(echo_images().T[:, :, None], np.eye(4)), tmp_path / "a.nii")
    sidecar = {"EchoTime": [*TIMES_MS / 1000], "ProtocolName": "колено"}
    (tmp_path / "a.json").write_text(json.dumps(sidecar, ensure_ascii=False), encoding)
    assert ["UTF-8" in text for text in gfmartini.fit(tmp_path).warnings] == [True] * warned


def test_volumes_that_do_not_decay_are_reported():
    repeated = [picture((900, 900, 900), seed, noise=1) for seed in range(6)]
    assert (
        "in no pixel"
        in gfmartini.fit(repeated, {"echo_spacing_ms": 10, "model": "exponential"}).warnings[-1]
    )


def test_names_in_an_archive_are_never_paths(tmp_path):
    folder = save(tmp_path / "dicom", series())
    with zipfile.ZipFile(tmp_path / "a.zip", "w", zipfile.ZIP_DEFLATED) as archive:
        for number, path in enumerate(folder.iterdir()):
            start = ["../", f"{tmp_path}/", "C:\\x\\", "__MACOSX/._"]
            archive.writestr(f"{start[number % 3]}escaped{number}", path.read_bytes())
            archive.writestr(f"{start[3]}{number}", path.read_bytes()[:200])
    assert_sound(gfmartini.fit(tmp_path / "a.zip"))
    assert not [*tmp_path.glob("escaped*"), *tmp_path.parent.glob("escaped*")]


def test_archives_past_a_limit_or_damaged(tmp_path, monkeypatch):
    path = tmp_path / "a.zip"
    with zipfile.ZipFile(path, "w") as archive:
        for number in range(3):
            archive.writestr(f"{number}", b"text")
            archive.filelist[-1].file_size = 2**31 - 1
    with pytest.raises(InputError, match="when it is unpacked, and the limit"):
        gfmartini.fit(path)
    monkeypatch.setattr("gfmartini.formats.files.MAX_FILES", 2)
    with pytest.raises(InputError, match="3 files"):
        gfmartini.fit(path)
    path.write_bytes(path.read_bytes()[:-30])
    with pytest.raises(InputError, match="cut off"):
        gfmartini.fit(path)


@pytest.mark.parametrize("noise", [0, 0.3, 1, 3])
def test_coarse_or_noise_free_images_are_not_taken_for_clipped(noise):
    rng = np.random.default_rng(1)
    for level in (60, 250, 3000):
        decay = level * np.exp(-TIMES_MS[:, None, None] / np.repeat([80, 2000], 100))
        images = np.rint(np.abs(decay + rng.normal(0, noise, (10, 200, 200))))
        assert not on_plateau(images).any()
