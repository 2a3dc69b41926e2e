"""A scan in and maps out on one connection to the real service."""

import httpx
import numpy as np

from tests.support import mrd_client as mrd
from tests.support.mrd_client import CLOSE, ConfigFile, ConfigText, ismrmrd
from tests.support.scans import small_scan_file, small_simulation
from tests.support.service import eventually


def test_each_slice_returns_as_a_quantitative_map(service, tmp_path):
    simulation = small_simulation(size=48, slices=3)
    header, acquisitions = mrd.scan_parts(simulation.write(tmp_path / "scan.h5"))
    answer = mrd.exchange(service.mrd_port, ConfigFile("default.xml"), header, *acquisitions, CLOSE)

    assert answer.errors == []
    t2_images = [image for image in answer.images if image.image_series_index == 1]
    assert sorted(image.slice for image in t2_images) == [0, 1, 2]
    for image in t2_images:
        meta = ismrmrd.Meta.deserialize(image.attribute_string)
        t2_ms = image.data[0, 0] * float(meta["RescaleSlope"])
        gels = simulation.labels[image.slice] > 0
        assert "Quantitative" in meta["DataRole"]
        assert np.median(np.abs(t2_ms[gels] / simulation.t2_ms[image.slice][gels] - 1)) < 0.05

    job = httpx.get(f"{service.url}/v1/jobs/{answer.job_id}", trust_env=False).json()
    assert (job["state"], job["source"]) == ("succeeded", "mrd")


def test_the_warnings_of_a_scan_come_as_text(service, tmp_path):
    header, acquisitions = mrd.scan_parts(small_scan_file(tmp_path))
    for line in acquisitions:
        line.read_dir[:] = line.phase_dir[:] = line.slice_dir[:] = (0, 0, 0)
    answer = mrd.exchange(service.mrd_port, header, *acquisitions, CLOSE)
    assert answer.images
    assert [text for text in answer.texts if text.startswith("WRN") and "axial" in text]


def test_the_job_of_a_client_that_drops_succeeds(service, tmp_path):
    header, acquisitions = mrd.scan_parts(small_scan_file(tmp_path, protocol_name="hung_up_early"))
    with mrd.connect(service.mrd_port) as connection:
        connection.sendall(mrd.encode(ConfigText('{"t1_ms": 800}'), header, *acquisitions, CLOSE))

    with httpx.Client(base_url=service.url, trust_env=False) as http:
        query = {"search": "hung_up_early", "state": "succeeded"}
        (job,) = eventually(lambda: http.get("/v1/jobs", params=query).json()["jobs"])
    assert job["assumptions"]["t1_ms"] == 800
