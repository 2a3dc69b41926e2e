"""Delivery to real DICOM receivers on loopback."""

import io
import json
import shutil
import socket
import time
import zipfile
from contextlib import ExitStack, contextmanager

import httpx
import pydicom
import pytest
from pydicom.uid import CTImageStorage, ImplicitVRLittleEndian, MRImageStorage
from pynetdicom import AE, DEFAULT_TRANSFER_SYNTAXES, evt

from gfmartini.scan import Identity
from service.client import Client
from service.jobs import Jobs
from service.pacs import PacsSender
from service.settings import Settings
from tests.support.scans import small_scan_file
from tests.support.service import Service, eventually, free_port

# pynetdicom leaves the closing of a refused or reset socket to the garbage collector.
pytestmark = pytest.mark.filterwarnings("ignore:unclosed <socket:ResourceWarning")

PATIENT = Identity(patient_name="Größe^山田", patient_id="ID-7741")


@contextmanager
def archive(port, answers=(), sop_class=MRImageStorage, syntaxes=DEFAULT_TRANSFER_SYNTAXES):
    """Yields every image it is offered. It replies with `answers`, and then with success."""
    offered, statuses = [], iter(answers)

    def on_store(event):
        offered.append(event.dataset)
        reply = pydicom.Dataset()
        reply.Status, reply.ErrorComment = next(statuses, 0), event.dataset.PatientID
        return reply

    entity = AE("ARCHIVE")
    entity.require_called_aet = True
    entity.add_supported_context(sop_class, syntaxes)
    entity.start_server(("127.0.0.1", port), False, evt_handlers=[(evt.EVT_C_STORE, on_store)])
    try:
        yield offered
    finally:
        entity.shutdown()


def destination(port, ae_title="ARCHIVE"):
    return {"host": "127.0.0.1", "port": port, "ae_title": ae_title}


def by_uid(images):
    return {image.SOPInstanceUID: image.PixelData for image in images}


def test_delivery_outlasts_an_outage_and_a_kill_and_waits_for_no_other(tmp_path):
    scan = small_scan_file(tmp_path, slices=2, identity=PATIENT)
    ports = {name: free_port() for name in ("silent", "late", "healthy")}
    with ExitStack() as stack:
        stack.enter_context(socket.create_server(("127.0.0.1", ports["silent"])))
        healthy = stack.enter_context(archive(ports["healthy"]))
        destinations = {name: destination(port) for name, port in ports.items()}
        service = Service(tmp_path, 1, pacs_destinations=destinations, pacs_retry_s=0.02)
        client = stack.enter_context(Client(stack.enter_context(service).url))
        job = client.submit(scan, pacs=list(ports))

        def delivery(name):
            return next(d for d in client.job(job.id).deliveries if d.destination == name)

        eventually(lambda: delivery("healthy").state == "delivered" and delivery("late").attempts)
        assert (delivery("silent").state, delivery("silent").attempts) == ("pending", 0)
        assert "could not be reached" in delivery("late").error

        service.kill_all()
        late = stack.enter_context(
            archive(ports["late"], [0, 0xA700], syntaxes=ImplicitVRLittleEndian)
        )
        service.env["GFMARTINI_WORKERS"] = "0"
        service.start(until="/healthz")
        eventually(lambda: delivery("late").state == "delivered")
        assert delivery("late").error is None
        download = httpx.get(f"{service.url}/v1/jobs/{job.id}/dicom", trust_env=False).content
        service.stop()  # while the silent archive keeps an attempt waiting

    with zipfile.ZipFile(io.BytesIO(download)) as files:
        expected = by_uid(pydicom.dcmread(io.BytesIO(files.read(n))) for n in files.namelist())
    assert by_uid(healthy) == by_uid(late) == expected
    assert (len(healthy), len(late)) == (len(expected), len(expected) + 1)
    assert {str(image.PatientName) for image in late} == {PATIENT.patient_name}
    assert "0xA700" in service.log()
    assert not [word for word in ("7741", "Gr\\u00f6", "Größe") if word in service.log()]


@pytest.fixture(scope="module")
def finished_job(service, tmp_path_factory):
    with Client(service.url) as client:
        job = client.wait(client.submit(small_scan_file(tmp_path_factory.mktemp("scan"))).id)
    return service.data_dir / "jobs" / job.id


@pytest.fixture
def sending(finished_job, tmp_path):
    """Runs a sender on a copy of that job, now bound for "pacs"; yields a reader of its state."""
    record_path = shutil.copytree(finished_job, tmp_path / "jobs" / finished_job.name) / "job.json"
    record = json.loads(record_path.read_text())
    record["job"]["deliveries"] = [{"destination": "pacs", "state": "pending"}]
    record_path.write_text(json.dumps(record))

    @contextmanager
    def run(destinations, **overrides):
        settings = Settings(data_dir=tmp_path, pacs_destinations=destinations, **overrides)
        with Jobs(settings) as jobs, PacsSender(jobs, settings):
            yield lambda: jobs.get(finished_job.name).deliveries[0]

    return run


@pytest.mark.parametrize(
    ("receiver", "called", "words"),
    [
        ({}, "OTHER", "rejected the connection; check that it is called OTHER"),
        ({"sop_class": CTImageStorage}, "ARCHIVE", "does not accept MR Image Storage"),
        ({"answers": [0xC000]}, "ARCHIVE", "status 0xC000"),
    ],
)
def test_the_reason_shows_on_the_job_when_its_time_is_up(sending, receiver, called, words):
    port = free_port()
    destinations = {"pacs": destination(port, called)}
    with archive(port, **receiver), sending(destinations, pacs_give_up_hours=1e-9) as delivery:
        eventually(lambda: delivery().state == "failed")
        assert words in delivery().error


@pytest.mark.parametrize(("status", "words"), [(0x0111, None), (0xB006, "warning 0xB006")])
def test_a_duplicate_counts_as_stored_and_a_warning_is_shown(sending, status, words):
    port = free_port()
    with archive(port, [0, status]), sending({"pacs": destination(port)}) as delivery:
        eventually(lambda: delivery().attempts)
        assert (delivery().state, delivery().attempts) == ("delivered", 1)
        assert words in delivery().error if words else delivery().error is None


def test_a_refused_image_blocks_no_other_and_only_a_passing_refusal_is_repeated(sending):
    port = free_port()
    with archive(port, [0, 0xA900, 0xA700]) as offered:
        with sending({"pacs": destination(port)}, pacs_retry_s=600) as delivery:
            eventually(lambda: delivery().attempts)
            assert (delivery().state, len(offered)) == ("pending", 4)
        with sending({"pacs": destination(port)}) as delivery:  # as after a restart
            eventually(lambda: delivery().state == "failed")
            assert "1 of 4 images with DICOM status 0xA900" in delivery().error
            assert delivery().error.endswith("spin_density/0001.dcm.")
    uids = [image.SOPInstanceUID for image in offered]
    assert len(set(uids)) == 4 and uids[4:] == [uids[2]]


def test_a_destination_missing_from_the_settings_is_served_once_it_is_back(sending):
    with sending({}) as delivery:
        assert "no longer in the service's settings" in eventually(lambda: delivery().error)
    port = free_port()
    with archive(port), sending({"pacs": destination(port)}) as delivery:
        eventually(lambda: delivery().state == "delivered")


def test_the_pause_between_attempts_doubles(sending):
    started = time.monotonic()
    with sending({"pacs": destination(free_port())}, pacs_retry_s=0.5) as delivery:
        eventually(lambda: delivery().attempts >= 3)
        assert time.monotonic() - started > 0.5 + 1.0
