import io
import json
import subprocess
import tempfile
from dataclasses import fields, replace
from datetime import datetime

import nibabel
import numpy as np
import pydicom
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from PIL import Image

from api_schemas.options import Options
from api_schemas.version import __version__
from gfmartini.formats.dicom import dicom_files
from gfmartini.scan import Identity
from tests.support.made_maps import OBLIQUE, made_maps, read_in_patient_space, slice_at
from tests.support.tools import require_tool

CREATED = datetime(2031, 2, 3, 4, 5, 6)
EVERYTHING = Options(estimate_b1=True, synthetic_te_ms=(0, 80.5))
PATIENT = Identity(
    patient_name="Müller^Zoë=山田^太郎",
    patient_id="A-17",
    birth_date="19700102",
    sex="F",
    study_uid="1.2.826.0.1.77",
    study_id="9",
    study_date="20310203",
    study_time="101112",
    study_description="Genou gauche, contrôle",
    accession_number="4711",
    referring_physician="Öz^Ali",
    frame_of_reference_uid="1.2.826.0.1.78",
    body_part="KNEE",
)


def encoded(maps, seed="job"):
    return dict(dicom_files(maps, seed, CREATED))


def datasets(maps, seed="job"):
    return {name: pydicom.dcmread(io.BytesIO(data)) for name, data in encoded(maps, seed).items()}


def first_t2(maps):
    return next(dicom_files(maps, "job", CREATED))[1]


def save(maps, folder):
    for name, content in encoded(maps).items():
        (folder / name).parent.mkdir(exist_ok=True)
        (folder / name).write_bytes(content)


def validator_errors(content):
    with tempfile.NamedTemporaryFile() as file:
        file.write(content)
        file.flush()
        done = subprocess.run([require_tool("dciodvfy"), file.name], capture_output=True)
    lines = done.stderr.decode(errors="replace").splitlines()
    assert "MRImage" in lines
    return [line for line in lines if "Error" in line]


def test_the_validator_finds_a_missing_attribute():
    image, buffer = pydicom.dcmread(io.BytesIO(first_t2(made_maps()))), io.BytesIO()
    del image.ImageLaterality
    image.save_as(buffer)
    assert "Laterality" in " ".join(validator_errors(buffer.getvalue()))


@pytest.mark.parametrize("scale", [0, 1e-8, 1e8])
def test_every_series_is_valid(scale):
    files = encoded(made_maps([slice_at(0)], scale=scale, options=EVERYTHING, identity=PATIENT))
    assert len(files) == 7
    assert {name: validator_errors(data) for name, data in files.items()} == {n: [] for n in files}


def test_the_diagnostic_series_are_valid():
    maps = made_maps([slice_at(0)])
    judged = replace(maps.slices[0], residual=maps.t2_sd_ms[0], long_t2=~maps.valid[0])
    files = dict(dicom_files(replace(maps, slices=(judged,)), "job", CREATED, diagnostics=True))
    assert validator_errors(files["residual/0001.dcm"]) == []
    assert validator_errors(files["long_t2/0001.dcm"]) == []


@pytest.mark.parametrize("part", ["", "BRAIN", "KNEE", "Left knee (post-op), twice", "膝"])
def test_any_body_part_is_valid(part):
    assert validator_errors(first_t2(made_maps(identity=Identity(body_part=part)))) == []


AWKWARD = [
    "x" * 300,
    "山" * 70,
    "a\\b\\c",
    "a\x00b\x1b[2Jc\r\nd\te\x7f\x85\ud800",
    "a^b^c^d^e^f^g=h=i=j=k",
    "1.02.3",
    "0.0",
    "3.1.2",
    "2.999.1",
    "1.2",
    "20310230",
    "00010101",
    "246161",
    "235961",
    "२०३१०२०३",
    " ",
]


def with_text_everywhere(text):
    return made_maps(
        [slice_at(0)],
        identity=Identity(**{field.name: text for field in fields(Identity)}),
        protocol_name=text,
        patient_position=text,
        warnings=(text * 100,),
    )


@pytest.mark.parametrize("text", AWKWARD, ids=lambda text: ascii(text[:9]))
def test_awkward_header_text_is_valid(text):
    assert validator_errors(first_t2(with_text_everywhere(text))) == []


@settings(derandomize=True, max_examples=25, deadline=None)
@given(st.text(max_size=80) | st.text("0129.^=\\ ", max_size=12))
def test_any_header_text_is_valid(text):
    assert validator_errors(first_t2(with_text_everywhere(text))) == []


def test_a_changed_identifier_is_reported():
    image = datasets(made_maps(identity=replace(PATIENT, patient_id="7\\8")))["t2/0001.dcm"]
    assert image.PatientID == "7/8"
    assert "cannot hold the header's value: PatientID." in image.ImageComments


def test_patient_and_study_carry_over():
    for image in datasets(made_maps([slice_at(0)], identity=PATIENT)).values():
        assert str(image.PatientName) == PATIENT.patient_name
        assert (image.PatientID, image.PatientBirthDate) == ("A-17", "19700102")
        assert (image.StudyDate, image.StudyTime) == ("20310203", "101112")
        assert image.StudyDescription == PATIENT.study_description
        assert image.AccessionNumber == "4711"
        assert image.StudyInstanceUID == PATIENT.study_uid
        assert image.FrameOfReferenceUID == PATIENT.frame_of_reference_uid
        assert "WARNING" not in image.ImageComments


@pytest.mark.parametrize("handedness", [1, -1])
def test_values_and_geometry_survive_dcm2niix(tmp_path, handedness):
    axes = OBLIQUE * np.array([1, 1, handedness])[:, None]
    maps = made_maps([slice_at(d, axes) for d in (0, 4.5, 9)], scale=1e-8, options=EVERYTHING)
    save(maps, tmp_path)
    command = [require_tool("dcm2niix"), "-f", "%s", "-z", "n", "-o", tmp_path, tmp_path]
    subprocess.run(command, check=True, capture_output=True)
    volumes = [nibabel.load(path) for path in sorted(tmp_path.glob("*.nii"))]
    for index, one in enumerate(maps.slices):
        wanted = [one.t2_ms, one.spin_density / 1e-12, one.t2_sd_ms, one.valid, 100 * one.b1]
        wanted += list(one.synthetic / 1e-12)
        steps = (0.1, 1, 0.01, 0, 0.1, 1, 1)
        for volume, values, step in zip(volumes, wanted, steps, strict=True):
            found = read_in_patient_space(volume, maps, index)
            np.testing.assert_allclose(found, values, rtol=0, atol=0.51 * step)


@pytest.mark.parametrize("scale", [1e-8, 1, 1e8])
def test_spin_density_is_visible_and_recoverable_at_any_scale(tmp_path, scale):
    maps = made_maps([slice_at(0)], scale=scale)
    save(maps, tmp_path)
    path = tmp_path / "spin_density/0001.dcm"
    image = pydicom.dcmread(path)
    values = image.pixel_array * image.RealWorldValueMappingSequence[0].RealWorldValueSlope
    np.testing.assert_allclose(values, maps.slices[0].spin_density, rtol=2e-4)
    subprocess.run([require_tool("dcmj2pnm"), "+Wi", "1", path, tmp_path / "shown.pgm"], check=True)
    with Image.open(tmp_path / "shown.pgm") as picture:
        shown = np.array(picture)[1:]
    assert 100 < shown.min() < 140 and 220 < shown.max() < 255


def test_extreme_values_neither_wrap_nor_coarsen_the_rest():
    maps = made_maps([slice_at(0)])
    maps.slices[0].t2_ms[5, 5], maps.slices[0].spin_density[5, 5:7] = 9000, (1e9, -1)
    files = datasets(maps)
    assert files["t2/0001.dcm"].pixel_array[5, 5] == 65535
    density = files["spin_density/0001.dcm"].pixel_array
    assert density[5, 5:7].tolist() == [65535, 0]
    assert density[6:].min() >= 500


def test_each_map_and_repetition_is_a_series():
    geometries = [slice_at(depth, repetition=rep) for rep in (0, 3) for depth in (0, 5)]
    files = datasets(made_maps(geometries, options=Options(synthetic_te_ms=(80, 80))))
    series = {
        (name.split("/")[0], f.SeriesInstanceUID, f.SeriesNumber) for name, f in files.items()
    }
    assert [len(set(column)) for column in zip(*series, strict=True)] == [10, 10, 10]
    assert len(series) == 10
    assert len({image.SOPInstanceUID for image in files.values()}) == 20
    assert [name for name, image in files.items() if image.ImageType[2] == "T2 MAP"] == [
        "t2_rep1/0001.dcm",
        "t2_rep1/0002.dcm",
        "t2_rep2/0003.dcm",
        "t2_rep2/0004.dcm",
    ]
    assert files["synthetic_80ms_rep2/0003.dcm"].EchoTime == 80


def test_uids_repeat_for_one_seed_and_differ_between_seeds():
    maps = made_maps([slice_at(0)])
    assert encoded(maps) == encoded(maps)
    one, other = (datasets(maps, seed)["t2/0001.dcm"] for seed in "ab")
    for uid in ("SOPInstanceUID", "SeriesInstanceUID", "StudyInstanceUID", "FrameOfReferenceUID"):
        assert one[uid].value != other[uid].value


def test_version_and_settings_are_recorded_even_with_long_waveforms():
    samples = np.hanning(4000).tolist()
    waveforms = {"excitation": samples, "refocusing": samples}
    waveforms |= {"excitation_time_bandwidth": 2, "refocusing_time_bandwidth": 2}
    options = Options(pulses={"waveforms": waveforms}, prior_weight=0.25)
    image = datasets(made_maps([slice_at(0)], options=options))["t2/0001.dcm"]
    assert __version__ in image.SoftwareVersions
    assert json.loads(image.DerivationDescription.partition("Options: ")[2])["prior_weight"] == 0.25
    assert "RF waveforms" in image.ImageComments


def test_a_slice_shows_its_own_warning_first():
    maps = made_maps(warnings=("No geometry.",))
    warned = [replace(s, warnings=(f"Residual {i}.",)) for i, s in enumerate(maps.slices, 1)]
    comment = datasets(replace(maps, slices=tuple(warned)))["t2/0003.dcm"].ImageComments
    assert comment.startswith("WARNING: No geometry. WARNING: Slice 3: Residual 3.")
    assert "Slice 1: Residual 1." in comment
