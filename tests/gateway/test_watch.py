import os
import shutil
import signal
import sys
import time
import uuid

import h5py
import httpx
import pytest

from api_schemas.options import Options
from service.cli.gateway import Notices, TerminalGateway
from service.client import Client, UnavailableError, finished_files
from service.client.finished_files import FinishedFiles
from service.client.watch import Watcher
from tests.support.relay import LOSE_REPLY, count_jobs, relay
from tests.support.scans import small_scan_file
from tests.support.service import GFMARTINI, Program, environment, eventually


@pytest.fixture
def inbox(tmp_path):
    (tmp_path / "inbox").mkdir()
    return tmp_path / "inbox"


@pytest.fixture
def protocol():
    """Tells a test's jobs from the others on the shared service."""
    return uuid.uuid4().hex


def finished(files):
    return [path.name for path, version in files.look() if files.is_finished(path, version)]


def test_a_file_must_stay_unchanged_for_the_settling_time(inbox):
    files, started = FinishedFiles(inbox, 0.2), time.monotonic()
    for name in ("scan", ".scan", "scan.part", "scan.TMP"):
        (inbox / name).write_text("content")
    (inbox / "empty").touch()
    (inbox / "folder").mkdir()
    assert eventually(lambda: finished(files)) == ["scan"]
    assert time.monotonic() - started >= 0.2
    (inbox / "scan").write_text("other content")
    assert finished(files) == []


@pytest.mark.parametrize("kind", ["hdf5", "newest hdf5", "stream"])
def test_a_paused_copy_is_not_finished(inbox, tmp_path, kind, monkeypatch):
    source = small_scan_file(tmp_path, stream=kind == "stream")
    if kind == "newest hdf5":
        with h5py.File(source, "w", libver="latest") as file:
            file["values"] = range(1000)
    content, files = source.read_bytes(), FinishedFiles(inbox, 0)
    for unfinished in (bytes(len(content)), content[:3], content[:2000], content[:-1]):
        (inbox / "scan").write_bytes(unfinished)
        assert finished(files) == []
    (inbox / "whole").write_bytes(content)
    assert finished(files) == ["whole"]
    monkeypatch.setattr(finished_files, "_CUT_OFF_PATIENCE_S", 0)
    assert finished(files) == ["scan", "whole"]


@pytest.mark.skipif(sys.platform != "linux", reason="other systems do not show open files")
def test_a_readable_file_is_not_finished_while_its_writer_has_it_open(inbox):
    scan, files = small_scan_file(inbox), FinishedFiles(inbox, 0)
    with h5py.File(scan, "r+") as file:
        file.flush()
        assert finished(files) == []
    with scan.open("rb"):
        assert finished(files) == ["scan.h5"]


def watch_until(url, inbox, condition):
    """One life of a watcher."""
    with Client(url, retry_for_s=0) as client:
        gateway = TerminalGateway(client, Notices(), Options())
        watcher = Watcher(gateway, inbox, inbox.parent / "out", settle_s=0)
        eventually(lambda: watcher.step() or condition())


def results(inbox):
    return sorted(path.parent.name for path in inbox.parent.glob("out/*/preview.png"))


def test_no_file_is_sent_twice_and_no_new_one_is_missed(service, inbox, protocol):
    scan = small_scan_file(inbox, protocol_name=protocol)
    watch_until(service.url, inbox, lambda: True)  # stopped before it had the maps
    watch_until(service.url, inbox, lambda: results(inbox) == ["scan"])

    with relay(service.url) as link:
        for change in (lambda: None, scan.touch, lambda: scan.rename(inbox / "renamed.h5")):
            change()
            watch_until(link.url, inbox, lambda: True)
    assert link.requests == []

    renamed, before = inbox / "renamed.h5", (inbox / "renamed.h5").stat()
    renamed.write_bytes(small_scan_file(inbox.parent, protocol_name=protocol, seed=1).read_bytes())
    os.utime(renamed, ns=(before.st_atime_ns, before.st_mtime_ns))
    shutil.copy(renamed, inbox / "scan.h5")
    watch_until(service.url, inbox, lambda: results(inbox) == ["renamed", "scan", "scan-2"])
    assert count_jobs(service, protocol) == 3


def test_a_watcher_that_dies_before_it_hears_of_the_job_makes_no_second(service, inbox, protocol):
    small_scan_file(inbox, protocol_name=protocol)
    with relay(service.url, jobs=[LOSE_REPLY]) as link, pytest.raises(UnavailableError):
        watch_until(link.url, inbox, lambda: True)
    assert count_jobs(service, protocol) == 1
    watch_until(service.url, inbox, lambda: results(inbox))
    assert count_jobs(service, protocol) == 1


def test_a_deleted_job_is_reported_once(service, inbox, capsys):
    small_scan_file(inbox)
    watch_until(service.url, inbox, lambda: True)
    job_id = capsys.readouterr().out.split("is job ")[1][:32]
    with Client(service.url) as client:
        client.delete(job_id)
    for _ in range(2):
        watch_until(service.url, inbox, lambda: True)
    assert capsys.readouterr().err.count("no such job") == 1


def test_the_command_outlasts_a_bad_file_and_an_outage(service, inbox, tmp_path, protocol):
    (inbox / "notes.txt").write_text("not a scan")
    with relay(service.url, jobs=[httpx.Response(503)], dicom=[httpx.Response(502)]) as link:
        flags = ["--url", link.url, "-o", "out", "--settle-s", 0.1, "--retry-for-s", 0]
        command = [*GFMARTINI, "submit", "--watch", inbox, *flags]
        with Program(tmp_path, command, environment()) as watcher:
            eventually(lambda: "Error: notes.txt" in watcher.log())
            small_scan_file(inbox, protocol_name=protocol)
            eventually(lambda: "Saved the maps" in watcher.log())
            watcher.stop(signal.SIGINT)
    assert (results(inbox), count_jobs(service, protocol)) == (["scan"], 1)
    assert watcher.log().count("Error") == 1
