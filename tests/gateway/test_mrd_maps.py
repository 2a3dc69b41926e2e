"""A scan in and maps out on one connection to the real service."""

import httpx
import numpy as np

from tests.support import mrd_client as mrd
from tests.support.mrd_client import CLOSE, ConfigFile, ConfigText, ismrmrd
from tests.support.raw_files import text_message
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


def test_an_openrecon_scan_by_the_mrd_port_and_as_a_file(service, tmp_path):
    header, acquisitions = mrd.scan_parts(small_scan_file(tmp_path))
    table = "<relativeTablePosition><x>0</x><y>0</y><z>-300</z></relativeTablePosition>"
    parameters = "".join(
        f"<userParameterLong><name>{name}</name><value>{value}</value></userParameterLong>"
        for name, value in {"BitsStored": 12, "refocusingdeg": 170}.items()
    )
    xml = header[6:].decode().replace("<patientPosition>", f"{table}<patientPosition>")
    xml = xml.replace("</ismrmrdH", f"<userParameters>{parameters}</userParameters></ismrmrdH")
    scan = mrd.encode(text_message(3, xml.encode()), *acquisitions, CLOSE)
    answer = mrd.exchange(service.mrd_port, ConfigText('{"parameters": {"t1ms": "900"}}'), scan)

    assert answer.errors == []
    assert "170 deg" in answer.texts[0] and "T1 900 ms" in answer.texts[0]
    assert all(text.endswith("\0") for text in answer.texts)
    assert max(image.data.max() for image in answer.images) <= 4095
    assert list(answer.images[0].position) == list(acquisitions[0].position)
    with httpx.Client(base_url=service.url, trust_env=False, timeout=60) as http:
        assert http.get(f"/v1/jobs/{answer.job_id}/slices/0").json()["centre_mm"][2] == -300
        uploaded = http.post("/v1/jobs", content=scan).json()
    assert uploaded["assumptions"]["pulses"]["refocusing_deg"] == 170
