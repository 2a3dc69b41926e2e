import io
import subprocess
import sys
import time
import zipfile
from datetime import UTC, datetime, timedelta
from email.utils import format_datetime

import httpx
import pytest

from api_schemas.options import Options
from gfmartini.errors import InputError
from service.client import Client, ServiceError, UnavailableError
from tests.support.relay import CUT_REPLY, LOSE_REPLY, count_jobs, relay
from tests.support.scans import small_scan_file
from tests.support.service import free_port


@pytest.fixture(scope="module")
def scan(tmp_path_factory):
    return small_scan_file(tmp_path_factory.mktemp("scan"), "Doe_Jane.h5")


@pytest.fixture(scope="module")
def job(service, scan):
    with Client(service.url) as client:
        return client.wait(client.submit(scan).id)


def busy(retry_after):
    return httpx.Response(429, json={"detail": "Full."}, headers={"Retry-After": retry_after})


def saved(folder):
    return {p.relative_to(folder): p.read_bytes() for p in folder.rglob("*") if p.is_file()}


def test_a_lost_answer_makes_one_job(service, tmp_path):
    scan, reasons = small_scan_file(tmp_path, protocol_name="lost-answer"), []
    with (
        relay(service.url, jobs=[LOSE_REPLY, CUT_REPLY]) as link,
        Client(link.url, on_retry=reasons.append) as client,
    ):
        client.submit(scan)
    assert (len(link.requests), len(reasons), count_jobs(service, "lost-answer")) == (3, 2, 1)


def test_an_upload_reports_its_bytes_and_sends_only_what_was_given(service, scan):
    steps = []
    with relay(service.url) as link, Client(link.url) as client:
        client.submit(scan, Options(t1_ms=900), on_upload=lambda *step: steps.append(step))
    ((_, _, body),) = link.requests
    assert steps[-1] == (len(body), len(body))
    assert len(steps) > scan.stat().st_size // 2**16
    assert b'\r\n{"t1_ms":900.0}\r\n' in body
    assert b"Doe_Jane" not in body


def test_retry_after_is_obeyed(service, scan):
    with relay(service.url, jobs=[busy("1")]) as link, Client(link.url) as client:
        started = time.monotonic()
        client.submit(scan)
        assert time.monotonic() - started >= 1


@pytest.mark.parametrize(
    "retry_after",
    ["3600", format_datetime(datetime.now(UTC) + timedelta(days=1), usegmt=True)],
    ids=["seconds", "date"],
)
def test_a_wait_beyond_the_patience_is_not_begun(service, scan, retry_after):
    with (
        relay(service.url, jobs=[busy(retry_after)]) as link,
        Client(link.url) as client,
        pytest.raises(UnavailableError, match="Full"),
    ):
        client.submit(scan)


def test_a_dead_service_is_given_up_on(scan):
    with (
        Client(f"http://127.0.0.1:{free_port()}", retry_for_s=0.1) as client,
        pytest.raises(UnavailableError, match="No answer"),
    ):
        client.submit(scan)


def test_a_refusal_is_not_retried(service, tmp_path):
    (text := tmp_path / "notes.txt").write_text("not a scan")
    with relay(service.url) as link, Client(link.url) as client, pytest.raises(InputError):
        client.submit(text)
    assert len(link.requests) == 1


def test_a_file_that_grows_during_its_upload_is_refused(service, tmp_path):
    scan = small_scan_file(tmp_path)

    def grow(*_):
        with scan.open("ab") as file:
            file.write(b"more")

    with Client(service.url) as client, pytest.raises(InputError, match="changed during"):
        client.submit(scan, on_upload=grow)


def test_waiting_outlasts_a_broken_event_stream(service, scan):
    seen = []
    with relay(service.url, events=[CUT_REPLY]) as link, Client(link.url) as client:
        job = client.wait(client.submit(scan).id, seen.append)
        client.delete(job.id)
        with pytest.raises(ServiceError, match="no such job"):
            client.job(job.id)
    assert job.state == "succeeded"
    assert seen[-1].columns_done == seen[-1].columns_total == 32


def test_a_cut_download_is_repeated(service, job, tmp_path):
    with Client(service.url) as client:
        client.download(job.id, tmp_path / "direct")
    with relay(service.url, dicom=[CUT_REPLY]) as link, Client(link.url) as client:
        client.download(job.id, tmp_path / "relayed")
    assert saved(tmp_path / "relayed") == saved(tmp_path / "direct")
    assert (tmp_path / "direct" / "preview.png").read_bytes().startswith(b"\x89PNG")


def test_an_archive_cannot_write_outside_the_folder(service, job, tmp_path):
    with zipfile.ZipFile(content := io.BytesIO(), "w") as archive:
        archive.writestr("../../../escaped", "text")
    with (
        relay(service.url, nifti=[httpx.Response(200, content=content.getvalue())]) as link,
        Client(link.url) as client,
        pytest.raises(ServiceError, match="unsafe"),
    ):
        client.download(job.id, tmp_path / "a" / "b")
    assert saved(tmp_path) == {}


def test_a_newer_service_can_be_read_and_another_program_cannot(service, job):
    newer = job.model_dump(mode="json")
    newer["options"]["invented_later"] = True
    answers = [httpx.Response(200, json=newer), httpx.Response(200, text="<html>")]
    with relay(service.url, **{job.id: answers}) as link, Client(link.url) as client:
        assert client.job(job.id) == job
        with pytest.raises(ServiceError, match="check the URL"):
            client.job(job.id)


@pytest.mark.parametrize(
    ("arguments", "words"),
    [
        ({"url": "localhost:8000"}, "must look like"),
        ({"url": "http://127.0.0.1:99999"}, "must look like"),
        ({"url": "http://127.0.0.1", "token": "sécret"}, "token"),
        ({"url": "https://127.0.0.1", "ca_file": __file__}, "PEM"),
    ],
)
def test_bad_arguments_are_named(arguments, words):
    with pytest.raises(InputError, match=words):
        Client(**arguments)


def test_the_client_loads_nothing_heavy():
    code = "import sys, service.client; print({'numpy', 'fastapi', 'redis'} & set(sys.modules))"
    assert subprocess.check_output([sys.executable, "-c", code], text=True) == "set()\n"
