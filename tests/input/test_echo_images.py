"""Echo images from DICOM and NIfTI; dcm2niix stands in for a second opinion on geometry."""

import json
import subprocess

import nibabel
import numpy as np
import pytest
from pydicom import Dataset, uid
from pydicom.dataset import FileMetaDataset
from pydicom.encaps import encapsulate

from api_schemas.options import Options
from gfmartini.errors import InputError
from gfmartini.formats.echo_images import holds_images, read_echo_images
from tests.support.raw_files import raw_file
from tests.support.tools import require_tool

IMAGES = np.random.default_rng(0).integers(1, 2000, (3, 4, 6, 8), np.uint16)
ACROSS, DOWN, NORMAL = np.array([[0.8, 0.6, 0], [-0.6, 0.8, 0], [0, 0, 1]])


def corner(index):
    return (np.array([-10, 20, 5]) + 6 * index * NORMAL).tolist()


def item(**values):
    dataset = Dataset()
    dataset.update(values)
    return dataset


def mr_file(pixels, **values):
    dataset = item(
        SOPClassUID=uid.MRImageStorage,
        SOPInstanceUID=uid.generate_uid(),
        SpecificCharacterSet="ISO_IR 100",
        PatientName="Müller^Zoë",
        StudyInstanceUID="1.2.3",
        SeriesInstanceUID="1.2.3.4",
        SeriesNumber=4,
        Modality="MR",
        ImageType=["ORIGINAL", "PRIMARY", "M", "ND"],
    )
    dataset.file_meta = FileMetaDataset()
    dataset.set_pixel_data(pixels, "MONOCHROME2", 16)
    dataset.update(values)
    return dataset


def classic(index, echo, **values):
    own = {
        "EchoTime": 9 * (echo + 1),
        "EchoNumbers": echo + 1,
        "InstanceNumber": 1 + index + 3 * echo,
        "ImagePositionPatient": corner(index),
        "ImageOrientationPatient": [*ACROSS, *DOWN],
        "PixelSpacing": [2, 3],
        "SliceThickness": 4,
    }
    return mr_file(IMAGES[index, echo], **own | values)


def series(**values):
    return [classic(index, echo, **values) for index, echo in np.ndindex(3, 4)]


def other_scan(**values):
    return series(PixelData=np.full(48, 7, np.uint16).tobytes(), **values)


def save(folder, datasets):
    folder.mkdir(exist_ok=True)
    for name, dataset in zip(np.random.default_rng(1).permutation(99), datasets, strict=False):
        dataset.save_as(folder / f"IM{name}", enforce_file_format=True)
    return folder


def assert_is_the_series(found):
    np.testing.assert_allclose(found.images, IMAGES, rtol=1e-6)
    assert (found.info.echo_spacing_ms, found.info.grid.thickness_mm) == (9, 4)
    assert found.info.grid.pixel_mm == pytest.approx((2, 3))
    for index, geometry in enumerate(found.info.slices):
        np.testing.assert_allclose(
            geometry.centre, corner(index) + 12 * ACROSS + 6 * DOWN, atol=1e-4
        )
        np.testing.assert_allclose(
            [geometry.read_dir, geometry.phase_dir], [ACROSS, DOWN], atol=1e-6
        )


def test_a_classic_series_among_other_things(tmp_path):
    wanted = series()
    phases = series(ImageType=["ORIGINAL", "PRIMARY", "P", "ND"])
    scanner_map = classic(0, 0, ImageType=["DERIVED", "PRIMARY", "T2 MAP"])
    other = classic(0, 0, SeriesInstanceUID="1.2.3.5", PixelSpacing=[1, 1])
    save(tmp_path / "DICOM", [*wanted, wanted[0], *phases, scanner_map, other])
    (tmp_path / "README.TXT").write_text("Burned on a scanner")
    found = read_echo_images(tmp_path)
    assert_is_the_series(found)
    assert found.info.identity.patient_name == "Müller^Zoë"
    assert found.info.warnings == ()


def test_each_image_is_rescaled(tmp_path):
    datasets = series()
    for step, dataset in enumerate(datasets, 1):
        dataset.PixelData = (dataset.pixel_array * np.uint16(step)).tobytes()
        dataset.Manufacturer, dataset.RescaleSlope, dataset.RescaleIntercept = "Philips", 1.5, 0
        dataset.private_block(0x2005, "Philips MR Imaging DD 001", True).add_new(0x0E, "FL", step)
    assert_is_the_series(read_echo_images(save(tmp_path, datasets)))


def test_enhanced_multi_frame(tmp_path):
    order = [(index, echo) for echo in range(4) for index in (2, 0, 1)]
    shared = item(
        PlaneOrientationSequence=[item(ImageOrientationPatient=[*ACROSS, *DOWN])],
        PixelMeasuresSequence=[item(PixelSpacing=[2, 3], SliceThickness=4)],
        PixelValueTransformationSequence=[item(RescaleSlope=0.5, RescaleIntercept=0)],
    )
    frames = [
        item(
            MREchoSequence=[item(EffectiveEchoTime=9.0 * (echo + 1))],
            PlanePositionSequence=[item(ImagePositionPatient=corner(index))],
        )
        for index, echo in order
    ]
    dataset = mr_file(
        np.stack([2 * IMAGES[place] for place in order]),
        SOPClassUID=uid.EnhancedMRImageStorage,
        SharedFunctionalGroupsSequence=[shared],
        PerFrameFunctionalGroupsSequence=frames,
    )
    assert_is_the_series(read_echo_images(next(save(tmp_path, [dataset]).iterdir())))


@pytest.mark.parametrize(
    ("datasets", "cause"),
    [
        (lambda: series()[1:], "Slice 1 has 3 images"),
        (lambda: series() + other_scan(), "no tag says"),
        (lambda: series() + other_scan(AcquisitionNumber=2)[1:], "Slice 1 has 7 images"),
        (lambda: series()[::4], "one echo"),
        (lambda: series() + other_scan(SeriesInstanceUID="1.2.9", SeriesNumber=9), "2 multi-echo"),
        (lambda: [*series()[1:], classic(0, 0, PixelSpacing=[1, 1])], "Slice 1 has 3 images"),
        (lambda: series(PixelData=b"\0\0"), "damaged or cut off"),
        (lambda: series(Rows=60_000), "limit is 1,024"),
        (lambda: series(EchoTime=None), "no echo times"),
        (lambda: series(ImageType=["DERIVED", "PRIMARY", "T2 MAP"]), "no magnitude MR images"),
        (list, "no DICOM or NIfTI"),
    ],
)
def test_unusable_folders(tmp_path, datasets, cause):
    with pytest.raises(InputError, match=cause):
        read_echo_images(save(tmp_path, datasets()))


def test_a_compression_without_a_decoder_is_named(tmp_path):
    datasets = series(PixelData=encapsulate([b"\xff\xd8"]))
    for dataset in datasets:
        dataset.file_meta.TransferSyntaxUID = uid.MPEG2MPML
    with pytest.raises(InputError, match="cannot be decoded"):
        read_echo_images(save(tmp_path, datasets))


@pytest.mark.parametrize("pattern", ["se_mc", "sub-01_echo-%e_MESE"])
def test_the_files_of_dcm2niix(tmp_path, pattern):
    folder = tmp_path / "nifti"
    folder.mkdir()
    flags = ["-y", "n", "-z", "i", "-f", pattern, "-o", folder, save(tmp_path / "dicom", series())]
    subprocess.run([require_tool("dcm2niix"), *flags], check=True, capture_output=True)
    assert_is_the_series(read_echo_images(folder))
    assert_is_the_series(read_echo_images(max(folder.glob("*.nii.gz"))))


def four_dimensional(path):
    """With its slices stored from the last to the first."""
    lps = np.column_stack([3 * ACROSS, 2 * DOWN, -6 * NORMAL, corner(2)])
    affine = np.vstack([lps * [[-1], [-1], [1]], [0, 0, 0, 1]])
    nibabel.Nifti1Image(IMAGES[::-1].transpose(3, 2, 0, 1), affine).to_filename(path)
    return path


@pytest.mark.parametrize("times", [[0.009, 0.018, 0.027, 0.036], [9, 18, 27, 36]])
def test_a_4d_nifti_with_a_sidecar(tmp_path, times):
    (tmp_path / "a.b.json").write_text(
        json.dumps({"EchoTime": times, "SliceThickness": 4}), "utf-16"
    )
    assert_is_the_series(read_echo_images(four_dimensional(tmp_path / "a.b.nii.gz")))


def test_a_nifti_without_a_sidecar_needs_the_spacing(tmp_path):
    path = four_dimensional(tmp_path / "echoes.nii")
    with pytest.raises(InputError, match="echo_spacing_ms"):
        read_echo_images(path)
    assert read_echo_images(path, Options(echo_spacing_ms=9)).info.echo_spacing_ms == 9


def test_numbered_files_are_in_numeric_order_and_complete(tmp_path):
    for echo in range(1, 12):
        image = nibabel.Nifti1Image(np.full((4, 4, 1), float(echo)), np.eye(4))
        image.to_filename(tmp_path / f"sub-1_echo-{echo}_MESE.nii")
    options = Options(echo_spacing_ms=9)
    assert read_echo_images(tmp_path, options).images[0, :, 0, 0].tolist() == [*range(1, 12)]
    (tmp_path / "sub-1_echo-5_MESE.nii").unlink()
    with pytest.raises(InputError, match="every echo"):
        read_echo_images(tmp_path, options)


def test_images_are_told_from_raw_data(tmp_path):
    assert holds_images(four_dimensional(tmp_path / "echoes.nii.gz"))
    assert not holds_images(raw_file().write_hdf5(tmp_path / "scan.h5"))
