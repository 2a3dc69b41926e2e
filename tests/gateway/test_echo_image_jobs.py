"""Echo images through the real service, by each way in."""

import json
import shutil

import numpy as np
import pytest

import gfmartini
from api_schemas.options import Options
from gfmartini.formats.options_file import Protocols
from service.cli.main import main
from service.jobs.folder import JobFolder
from service.jobs.planning import first_plan, plan_again
from tests.support import mrd_client as mrd
from tests.support.engine import Api
from tests.support.exports import (
    SPACING_MS,
    TIMES_MS,
    assert_true_t2,
    echo_images,
    save,
    saved_t2,
    series,
)
from tests.support.mrd_client import CLOSE, ismrmrd
from tests.support.raw_files import text_message


def zipped(folder, files):
    shutil.make_archive(folder / "images", "zip", save(folder / "dicom", files))
    return folder / "images.zip"


def test_a_zip_gives_the_librarys_maps_and_can_be_run_again(service, tmp_path):
    api, path = Api(service), zipped(tmp_path, series(level=6000, bits=12))
    job = api.finished(api.submit(path))
    assert (job["state"], job["progress"]["slices_done"]) == ("succeeded", 2)
    assert ["clipped" in warning for warning in job["warnings"]] == [True]
    assert "Zyxwv" not in json.dumps(job)
    t2_ms = np.array([api.t2_ms(job["id"], index) for index in (0, 1)])
    np.testing.assert_array_equal(t2_ms, gfmartini.fit(path).t2_ms)
    assert_true_t2(t2_ms)

    change = {"options": {"model": "exponential"}}
    again = api.request("POST", f"/v1/jobs/{job['id']}/rerun", json=change).json()
    assert api.finished(again["id"])["assumptions"]["model"] == "exponential"
    assert np.median(api.t2_ms(again["id"], 0)[t2_ms[0] > 0] / t2_ms[0][t2_ms[0] > 0]) > 1.03


def test_what_cannot_be_fitted_is_refused_at_once(service, tmp_path):
    api = Api(service)
    whole, cut = zipped(tmp_path / "whole", series()), zipped(tmp_path / "cut", series()[1:])
    for reply, cause in (
        (api.upload(cut), "Slice 1 has 9 images"),
        (api.upload(whole, estimate_b1=True), "estimate_b1"),
    ):
        assert (reply.status_code, cause in reply.json()["detail"]) == (422, True)


def test_submit_takes_a_folder(service, tmp_path):
    folder = save(tmp_path / "dicom", series())
    with pytest.raises(SystemExit, match="0"):
        main(["submit", str(folder), "--url", service.url, "-o", str(tmp_path / "out")])
    assert_true_t2(saved_t2(tmp_path / "out"))


def image_message(pixels, z, **fields):
    axes = {"read_dir": (0, 1, 0), "phase_dir": (1, 0, 0), "slice_dir": (0, 0, -1)}
    place = {
        "position": (5, 6, z),
        "field_of_view": (96, 36, 3),
        "patient_table_position": (0, 0, -900),
    }
    return ismrmrd.Image.from_array(pixels, transpose=False, **axes | place | fields)


@pytest.mark.parametrize("listed", [len(TIMES_MS), 2, 0])
def test_mrd_images_come_back_as_maps(service, listed):
    times = "".join(f"<TE>{time}</TE>" for time in TIMES_MS[:listed])
    xml = f"<ismrmrdHeader><sequenceParameters>{times}</sequenceParameters></ismrmrdHeader>"
    messages = []
    for z in (0, 4):
        for echo, pixels in reversed(list(enumerate(echo_images(z)))):
            stored = np.rint(pixels * (echo + 1)).astype("u2")
            image = image_message(stored, z, contrast=echo, image_type=1)
            own = {} if listed else {"EchoTime": SPACING_MS * (echo + 1)}
            image.attribute_string = ismrmrd.Meta(
                {"RescaleSlope": 1 / (echo + 1)} | own
            ).serialize()
            messages += [image, image_message(stored // 2, z, contrast=echo, image_type=2)]
    answer = mrd.exchange(service.mrd_port, text_message(3, xml.encode()), *messages, CLOSE)

    assert len(answer.texts) == 1 + (listed == 2), answer.texts
    maps = [image for image in answer.images if image.image_series_index == 1]
    assert_true_t2(0.1 * np.array([image.data[0, 0] for image in maps]))
    assert sorted(tuple(image.position) for image in maps) == [(5, 6, 0), (5, 6, 4)]
    assert {tuple(image.field_of_view) for image in maps} == {(96, 36, 3)}
    assert {image.patient_table_position[2] for image in maps} == {-900}


@pytest.mark.parametrize(("stored", "t1_ms", "warned"), [("SE_MC ", 700, 0), ("se_mc2", 1000, 1)])
def test_a_stored_job_is_planned_again_as_it_was_accepted(tmp_path, stored, t1_ms, warned):
    zipped(tmp_path, series()).rename(tmp_path / "scan")
    folder, protocols = JobFolder(tmp_path), Protocols()
    protocols[stored] = Options(t1_ms=700, estimate_b1=True)
    first = first_plan(folder, Options(), protocols, "http")
    folder.write_info(first.info)
    again = plan_again(folder, first.options)
    assert (again.assumptions.t1_ms, len(again.info.warnings)) == (t1_ms, warned)
    np.testing.assert_array_equal(again.run().t2_ms, first.run().t2_ms)


def test_fit_and_the_service_both_take_options_from_an_image_streams_header(tmp_path):
    times = "".join(f"<TE>{time}</TE>" for time in TIMES_MS)
    angle = "<name>refocusingdeg</name><value>150</value>"
    xml = (
        f"<ismrmrdHeader><sequenceParameters>{times}</sequenceParameters><userParameters>"
        f"<userParameterDouble>{angle}</userParameterDouble></userParameters></ismrmrdHeader>"
    )
    with (path := tmp_path / "scan").open("wb") as file:
        file.write(text_message(3, xml.encode()))
        with ismrmrd.ProtocolSerializer(file) as stream:
            for echo, pixels in enumerate(echo_images(0)):
                stream.serialize(image_message(pixels.astype("f4"), 0, contrast=echo))

    served = first_plan(JobFolder(tmp_path), Options(), Protocols(), "http")
    assert served.assumptions.pulses.refocusing_deg == 150
    assert gfmartini.fit(path).assumptions.pulses.refocusing_deg == 150
    given = {"pulses": {"refocusing_deg": 170}}
    assert gfmartini.fit(path, given).assumptions.pulses.refocusing_deg == 170
