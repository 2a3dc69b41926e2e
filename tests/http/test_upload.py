import io
import json
from pathlib import Path

import httpx
import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from service.http.multipart import FormReader
from tests.support.api import (
    connect,
    idle_service,
    job_folders,
    problem,
    raw_reply,
    raw_socket,
    upload_head,
)
from tests.support.service import eventually

PACS = {name: {"host": "127.0.0.1", "port": 1, "ae_title": "X"} for name in ("main", "lab")}
FORM_TYPE = "multipart/form-data; boundary=b"
FILE_PART = b'--b\r\nContent-Disposition: form-data; name="file"\r\n\r\n'


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    return tmp_path_factory.mktemp("uploads")


@pytest.fixture(scope="module")
def idle(folder):
    with idle_service(folder, pacs_destinations=PACS, pacs_default=["main"]) as running:
        yield running


@pytest.fixture
def api(idle):
    with connect(idle) as client:
        yield client
        for job in client.get("/v1/jobs").json()["jobs"]:
            client.delete(f"/v1/jobs/{job['id']}")


def npy(values):
    content = io.BytesIO()
    np.save(content, values)
    return content.getvalue()


def destinations(reply):
    return [delivery["destination"] for delivery in reply.json()["deliveries"]]


def test_a_form_carries_maps_options_priority_and_destinations(api, scan, folder):
    files = {
        "file": scan.read_bytes(),
        "b1_map": npy(np.full((8, 8), 0.9)),
        "t1_map": npy(np.full((8, 8), 900.0)),
    }
    fields = {"options": '{"prior_weight": 2}', "priority": "7", "pacs": ["lab", "main"]}
    reply = api.post("/v1/jobs", files=files, data=fields)
    job = reply.json()
    assert (reply.status_code, reply.headers["location"]) == (202, f"/v1/jobs/{job['id']}")
    assert (job["options"]["prior_weight"], job["priority"]) == (2, 7)
    assert (job["assumptions"]["b1"], job["assumptions"]["t1_ms"]) == ("map", None)
    assert destinations(reply) == ["lab", "main"]
    assert (job_folders(folder)[0] / "scan").read_bytes() == files["file"]


def test_a_chunked_body_takes_its_choices_from_the_url(api, scan, folder):
    content = scan.read_bytes()
    chunks = (content[start : start + 999] for start in range(0, len(content), 999))
    query = {"options": '{"t1_ms": 800}', "priority": -2}
    reply = api.post("/v1/jobs", content=chunks, params=query)
    assert (reply.json()["options"]["t1_ms"], reply.json()["priority"]) == (800, -2)
    assert destinations(reply) == ["main"]
    assert (job_folders(folder)[0] / "scan").read_bytes() == content


@pytest.mark.parametrize("where", ["params", "data"])
def test_an_empty_destination_overrides_the_default(api, scan, where):
    reply = api.post("/v1/jobs", files={"file": scan.read_bytes()}, **{where: {"pacs": ""}})
    assert destinations(reply) == []


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16"])
def test_options_may_be_a_file_that_windows_saved(api, scan, encoding):
    files = {"file": scan.read_bytes(), "options": '{\r\n"t1_ms": 700}\r\n'.encode(encoding)}
    assert api.post("/v1/jobs", files=files).json()["options"]["t1_ms"] == 700


def test_a_repeated_key_makes_one_job(api, scan):
    def send(**query):
        headers = {"Idempotency-Key": "exam 7"}
        return api.post("/v1/jobs", content=scan.read_bytes(), headers=headers, params=query)

    assert send().json()["id"] == send().json()["id"]
    assert "key" in problem(send(priority=1), 409)
    assert api.get("/v1/jobs").json()["total"] == 1


@pytest.mark.parametrize(
    ("parts", "query", "words"),
    [
        ([("b1map", b"x")], {}, "'b1map'"),
        ([("file", b"x")], {}, "two parts named 'file'"),
        ([("b1_map", b"")], {}, "B1"),
        ([("options", b'{"t1": 900}')], {}, "'t1'"),
        ([("options", b"{t1_ms")], {}, "JSON"),
        ([("priority", b"high")], {}, "'priority'"),
        ([("priority", b"101")], {}, "priority"),
        ([("pacs", b"10.0.0.1:104")], {}, "no PACS destination"),
        ([("pacs", b"lab")] * 70, {}, "limit"),
        ([("options", b"{}")], {"options": '{"t1_ms": 900}'}, "both"),
        ([], {"echo_spacing_ms": 10}, "'echo_spacing_ms'"),
    ],
)
def test_what_would_be_ignored_is_refused_by_name(api, scan, folder, parts, query, words):
    reply = api.post("/v1/jobs", files=[("file", scan.read_bytes()), *parts], params=query)
    assert words in problem(reply, 422)
    assert job_folders(folder) == []


@pytest.mark.parametrize(
    ("content_type", "body", "status", "words"),
    [
        ("application/octet-stream", b"", 422, "empty"),
        ("application/octet-stream", bytes(128) + b"DICM" + bytes(99), 422, "DICOM"),
        ("multipart/form-data", b"x", 400, "boundary"),
        (FORM_TYPE, b"--b\r\nno colon\r\n\r\n", 400, "broken"),
        (FORM_TYPE, FILE_PART + b"half", 400, "cut off"),
        (FORM_TYPE, FILE_PART.replace(b"file", b"options") + b"{}\r\n--b--", 422, "no scan"),
        (FORM_TYPE, FILE_PART.replace(b"file", b"options") + bytes(2**21), 413, "'options'"),
    ],
    ids=range(7),
)
def test_a_bad_body_is_explained_and_leaves_nothing(api, folder, content_type, body, status, words):
    reply = api.post("/v1/jobs", content=body, headers={"Content-Type": content_type})
    assert words in problem(reply, status)
    assert job_folders(folder) == []


@pytest.mark.parametrize("content_type", [FORM_TYPE, "application/octet-stream"])
def test_an_upload_goes_to_disk_as_it_arrives_and_is_removed_if_cut(idle, folder, content_type):
    head = upload_head(f"Content-Type: {content_type}", "Content-Length: 100000000")
    with raw_socket(idle, head) as connection:
        connection.sendall(FILE_PART + bytes(4 * 2**20))
        eventually(lambda: sum(f.stat().st_size for f in folder.glob("data/jobs/*/scan")) > 2**21)
    eventually(lambda: not job_folders(folder), what="the removal")


@pytest.mark.skipif(not Path("/dev/full").exists(), reason="needs /dev/full")
def test_a_full_disk_is_named_and_leaves_nothing(idle, folder):
    with raw_socket(idle, upload_head("Content-Length: 4")) as connection:
        (staged,) = eventually(lambda: job_folders(folder))
        (staged / "scan").symlink_to("/dev/full")
        connection.sendall(b"scan")
        assert "full" in problem(raw_reply(connection), 507)
    assert job_folders(folder) == []


class Collected(dict):
    def write(self, part, chunk):
        self[part] = self.get(part, b"") + chunk


LIKE_A_BOUNDARY = st.lists(st.sampled_from([b"\r\n", b"--", b"cut", b"her", b"\0", b"\r"]))


@settings(derandomize=True, deadline=None, database=None)
@given(LIKE_A_BOUNDARY, st.binary(), st.integers(1, 80))
def test_a_form_is_read_the_same_however_it_is_split(pieces, b1_map, step):
    files, options = {"file": b"".join(pieces), "b1_map": b1_map}, json.dumps({"é": 1})
    headers = {"Content-Type": "multipart/form-data; boundary=cuthere"}
    request = httpx.Request("POST", "/", files=files, data={"options": options}, headers=headers)
    body, upload = request.read(), Collected()
    form = FormReader(headers["Content-Type"], upload)
    for start in range(0, len(body), step):
        form.write(body[start : start + step])
    assert form.finish() == [("options", options.encode())]
    assert upload == {"scan": files["file"], "b1_map": b1_map}
