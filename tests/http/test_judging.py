"""The residual, long T2 and decay curves through the API, and in a job that lacks them."""

import io
from pathlib import Path

import nibabel
import numpy as np
import pydicom
import pytest

from tests.support.api import connect, idle_service, problem, unzipped, values, with_job_of_format_1
from tests.support.decays import distance, true_decay
from tests.support.scans import small_simulation

BATH = 0


def test_a_region_and_a_pixel_follow_the_true_train(api, finished):
    simulation = small_simulation(size=(32, 40), slices=2)
    pixels = np.argwhere(simulation.labels[0] == BATH).tolist()
    url, (row, column) = f"{finished}/slices/0/decay", pixels[0]
    region = api.post(url, json={"runs": [[*pixel, 1] for pixel in pixels]}).json()
    assert region["pixels"] == len(pixels)
    truth = true_decay(simulation, BATH)
    for name in ("model", "data"):
        curve = np.array([echo[name] for echo in region["echoes"]])
        assert distance(curve / curve.mean(), truth / truth.mean()) < 0.02
    pixel = api.get(url, params={"row": row, "column": column}).json()
    assert pixel == api.post(url, json={"runs": [[row, column, 1]] * 2}).json()
    assert pixel["residual_percent"] == values(api, finished, "residual", 0)[row, column]


@pytest.mark.parametrize("runs", [[[32, 0, 1]], [[0, 39, 2]], [[0, -1, 1]], [[0, 0, 0]], []])
def test_pixels_outside_the_maps_are_refused(api, finished, runs):
    problem(api.post(f"{finished}/slices/0/decay", json={"runs": runs}), 422)


def test_dicom_gains_its_series_only_on_request_and_the_others_stay(api, finished):
    usual = unzipped(api.get(f"{finished}/dicom").content)
    more = unzipped(api.get(f"{finished}/dicom?diagnostics=true").content)
    assert {Path(name).parent.name for name in usual} == {"t2", "spin_density", "t2_sd", "valid"}
    assert usual.items() <= more.items()
    for name in ("residual", "long_t2"):
        image = pydicom.dcmread(io.BytesIO(more[f"{name}/0001.dcm"]))
        stored = image.pixel_array * float(image.RescaleSlope)
        np.testing.assert_allclose(stored, values(api, finished, name, 0), atol=0.006)


def test_nifti_holds_both_maps(api, finished, tmp_path):
    files = unzipped(api.get(f"{finished}/nifti").content)
    for name, ending in (("residual", "residual"), ("long_t2", "T2long")):
        (path := tmp_path / f"{name}.nii.gz").write_bytes(
            files[f"sub-01/anat/sub-01_{ending}.nii.gz"]
        )
        assert values(api, finished, name, 0).any()
        assert (values(api, finished, name, 0) == nibabel.load(path).get_fdata()[..., 0].T).all()
    layout = api.get(f"{finished}/slices/0").json()
    assert {"residual", "long_t2"} < set(layout["maps"])
    assert layout["long_t2_above_ms"] == 80


def test_a_job_of_an_earlier_version_says_what_it_lacks(tmp_path):
    job = f"/v1/jobs/{with_job_of_format_1(tmp_path).name}"
    lacking = ("residual.npy", "long_t2.npy", "decay?row=8&column=8")
    with idle_service(tmp_path, expire_after_hours=1e9) as idle, connect(idle) as api:
        assert api.get(f"{job}/slices/0").json()["maps"] == ["t2", "spin_density", "t2_sd", "valid"]
        for path in (*(f"slices/0/{name}" for name in lacking), "dicom?diagnostics=true"):
            assert "earlier version" in problem(api.get(f"{job}/{path}"), 404)
        assert not any("residual" in name for name in unzipped(api.get(f"{job}/nifti").content))
        assert api.get(f"{job}/preview.png").status_code == 200
