import gzip
import json

import numpy as np
import pytest
from nibabel import Nifti1Image

from api_schemas.options import Options
from gfmartini.formats.nifti import nifti_files
from gfmartini.scan import Identity
from tests.support.made_maps import OBLIQUE, made_maps, read_in_patient_space, slice_at

ACROSS = OBLIQUE[[1, 2, 0]]
LEFT_HANDED = OBLIQUE[[1, 0, 2]]


def load(content):
    return Nifti1Image.from_bytes(gzip.decompress(content))


def test_names_units_and_values_follow_bids():
    maps = made_maps(scale=1e-8, options=Options(estimate_b1=True, synthetic_te_ms=(80.5,)))
    files, last = dict(nifti_files(maps)), maps.slices[2]
    expected = {
        "anat/sub-01_T2map": ("s", last.t2_ms / 1000),
        "anat/sub-01_T2sd": ("s", last.t2_sd_ms / 1000),
        "anat/sub-01_M0map": ("arbitrary", last.spin_density),
        "anat/sub-01_desc-valid_mask": (None, last.valid),
        "anat/sub-01_desc-synthetic80p5ms_T2w": ("arbitrary", last.synthetic[0]),
        "fmap/sub-01_TB1map": ("percent", last.b1 * 100),
    }
    assert len(files) == 2 * len(expected) + 2
    assert json.loads(files["dataset_description.json"])["DatasetType"] == "derivative"
    for stem, (units, values) in expected.items():
        assert json.loads(files[f"sub-01/{stem}.json"]).get("Units") == units
        found = read_in_patient_space(load(files[f"sub-01/{stem}.nii.gz"]), maps, 2)
        np.testing.assert_allclose(found, values, rtol=1e-6)


@pytest.mark.parametrize(
    ("geometries", "volumes"),
    [
        ([slice_at(0)], {"": [0]}),
        ([slice_at(d, LEFT_HANDED) for d in (0, 2, 4)], {"": [0, 1, 2]}),
        ([slice_at(d) for d in (0, 4, 8, 20, 25)], {"chunk-1_": [0, 1, 2], "chunk-2_": [3, 4]}),
        ([slice_at(0), slice_at(1, ACROSS), slice_at(5)], {"chunk-1_": [0, 2], "chunk-2_": [1]}),
        ([slice_at(0), slice_at(0)], {"chunk-1_": [0], "chunk-2_": [1]}),
        ([slice_at(0), slice_at(0, repetition=1)], {"run-1_": [0], "run-2_": [1]}),
    ],
    ids=["one", "left-handed", "uneven", "not parallel", "coincident", "repetitions"],
)
def test_every_slice_lies_where_it_was_measured(geometries, volumes):
    maps = made_maps(geometries)
    files = dict(nifti_files(maps))
    assert sum(name.endswith("T2map.nii.gz") for name in files) == len(volumes)
    for entities, indices in volumes.items():
        image = load(files[f"sub-01/anat/sub-01_{entities}T2map.nii.gz"])
        assert image.shape == (30, 21, len(indices))
        np.testing.assert_allclose(image.get_qform(), image.get_sform(), atol=1e-4)
        for index in indices:
            found = read_in_patient_space(image, maps, index)
            np.testing.assert_allclose(1000 * found, maps.slices[index].t2_ms, rtol=1e-6)


def test_sidecar_has_settings_and_warnings_but_no_patient():
    options = Options(pulses={"refocusing_deg": 150}, t1_ms=700)
    patient = Identity(patient_name="Secret^Name", patient_id="Secret7")
    maps = made_maps(options=options, warnings=("Moved.",), identity=patient)
    files = dict(nifti_files(maps))
    sidecar = json.loads(files["sub-01/anat/sub-01_T2map.json"])
    assert Options(**sidecar["Options"]) == options
    assert sidecar["Warnings"] == ["Moved."]
    for name, content in files.items():
        assert b"Secret" not in (gzip.decompress(content) if name.endswith(".gz") else content)
    assert files == dict(nifti_files(maps))
