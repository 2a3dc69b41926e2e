"""The `Jobs` facade in this process. With no Redis, its jobs stay queued."""

import io
import json
import shutil
import stat
import threading
import time
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager
from datetime import timedelta
from pathlib import Path

import numpy as np
import pydicom
import pytest

from api_schemas.jobs import Delivery, JobState
from api_schemas.options import Options
from gfmartini.errors import InputError
from gfmartini.formats.dicom import dicom_files
from gfmartini.formats.raw import read_scan
from service.jobs import (
    ConflictError,
    JobNotFoundError,
    Jobs,
    QueueFullError,
    StorageError,
    UploadTooLargeError,
)
from service.settings import load_settings
from tests.support.api import FORMAT_1, with_job_of_format_1
from tests.support.service import eventually

PACS = {"archive": {"host": "127.0.0.1", "port": 1, "ae_title": "NEVER_CALLED"}}


def open_jobs(folder, **settings):
    return Jobs(load_settings(data_dir=folder / "data", **settings))


def submit(jobs, exam, key=None, options=None, **arguments):
    with jobs.stage(key) as upload:
        upload.write("scan", exam.path.read_bytes())
        return jobs.submit(upload, options or Options(), **arguments)


def folders(folder):
    return sorted(path.name for path in (folder / "data" / "jobs").iterdir())


@pytest.fixture
def stored(tmp_path):
    """The folder of a job that version 0.1.0 finished, in a fresh data directory."""
    return with_job_of_format_1(tmp_path)


def edit_record(folder, edit):
    record = json.loads((folder / "job.json").read_text())
    edit(record)
    (folder / "job.json").write_text(json.dumps(record))


def test_a_job_of_format_1_opens_without_its_scan_being_read(tmp_path, stored):
    (stored / "scan").write_bytes(b"")
    with open_jobs(tmp_path, expire_after_hours=1e9) as jobs:
        job, maps = jobs.get(stored.name), jobs.maps(stored.name)
    assert (job.state, job.scan.slices, job.priority) == (JobState.SUCCEEDED, 1, 3)
    assert job.deliveries == [Delivery(destination="archive", state="pending")]
    assert maps.info.identity.patient_name == "Fantôme^Gel"
    assert maps.info.sampling.shape == (1, 6, 16)
    assert maps.slices[0].synthetic.shape == (1, 16, 16)
    assert float(maps.slices[0].t2_ms[8, 8]) == pytest.approx(554.50, abs=0.01)
    assert len(list(dicom_files(maps, job.id, job.created_at))) >= 5


def test_a_job_of_format_1_can_be_run_again(tmp_path, stored):
    with open_jobs(tmp_path, expire_after_hours=1e9) as jobs:
        again = jobs.run_again(stored.name, Options(t1_ms=1400))
        jobs.delete(stored.name)
    assert (again.options.t1_ms, again.options.synthetic_te_ms, again.priority) == (1400, (50,), 3)
    assert read_scan(stored.with_name(again.id) / "scan").info.echoes == 6


@pytest.mark.parametrize("destinations", [[], ["archive"]])
def test_a_job_that_is_run_again_goes_where_the_first_went(tmp_path, exam, destinations):
    with open_jobs(tmp_path, pacs_destinations=PACS, pacs_default="archive") as jobs:
        again = jobs.run_again(submit(jobs, exam, destinations=destinations).id, Options())
    assert [delivery.destination for delivery in again.deliveries] == destinations


@pytest.mark.parametrize(("software", "kept"), [(None, 1), ("0.0.1", 0)])
def test_slices_of_two_versions_are_never_mixed(tmp_path, exam, software, kept):
    with open_jobs(tmp_path) as jobs:
        folder = tmp_path / "data" / "jobs" / submit(jobs, exam).id
    shutil.copytree(next(FORMAT_1.iterdir()) / "slices", folder / "slices")
    if software:
        edit_record(folder, lambda record: record.update(software=software))
    with open_jobs(tmp_path) as jobs:
        assert jobs.progress(folder.name).slices_done == kept


def test_records_that_cannot_be_read_are_left_and_remains_are_cleared(tmp_path, stored, caplog):
    later, damaged, cut = (stored.with_name(digit * 32) for digit in "123")
    for copy in (later, damaged, cut, stored.with_name("notes")):
        shutil.copytree(stored, copy)
    edit_record(later, lambda record: record.update(format=2))
    (damaged / "job.json").write_text("{")
    (cut / "job.json").unlink()
    with open_jobs(tmp_path) as jobs:
        assert [job.id for job in jobs.page().jobs] == [stored.name]
    assert folders(tmp_path) == sorted([later.name, damaged.name, stored.name, "notes"])
    assert {record.job for record in caplog.records} == {later.name, damaged.name}


def test_damaged_results_are_named(tmp_path, stored):
    (stored / "slices" / "0.npz").write_bytes(b"PK\x03\x04 cut off")
    with open_jobs(tmp_path) as jobs, pytest.raises(StorageError, match="cannot be read"):
        jobs.maps(stored.name)


def test_scan_info_survives_storage(tmp_path, exam):
    with open_jobs(tmp_path) as jobs:
        found, expected = (
            vars(jobs.scan_info(submit(jobs, exam).id)),
            vars(read_scan(exam.path).info),
        )
    np.testing.assert_array_equal(found.pop("sampling"), expected.pop("sampling"))
    assert found == expected


def test_concurrent_repeats_of_a_key_make_one_job_even_in_a_full_queue(tmp_path, exam):
    with open_jobs(tmp_path, max_queued_jobs=1) as jobs, ThreadPoolExecutor(6) as pool:
        (job_id,) = set(pool.map(lambda _: submit(jobs, exam, "key").id, range(12)))
    assert folders(tmp_path) == [job_id]
    with open_jobs(tmp_path) as jobs:
        assert submit(jobs, exam, "key").id == job_id
        with pytest.raises(ConflictError, match="new key"):
            submit(jobs, exam, "key", Options(t1_ms=900))
        with jobs.stage("key") as upload, pytest.raises(ConflictError):
            upload.write("scan", exam.path.read_bytes()[::-1])
            jobs.submit(upload, Options())
        jobs.delete(job_id)
        assert sum(jobs.status().jobs.values()) == 0
        assert submit(jobs, exam, "key").id != job_id


def test_the_queue_limit_holds_under_concurrent_uploads(tmp_path, exam):
    with open_jobs(tmp_path, max_queued_jobs=3) as jobs:
        with ThreadPoolExecutor(8) as pool:
            errors = [f.exception() for f in [pool.submit(submit, jobs, exam) for _ in range(8)]]
        assert sum(isinstance(error, QueueFullError) for error in errors) == 5
        assert len(folders(tmp_path)) == 3
        with pytest.raises(QueueFullError):
            jobs.stage()
        jobs.cancel(folders(tmp_path)[0])
        assert submit(jobs, exam).progress.queue_position == 3


@pytest.mark.parametrize(
    ("settings", "arguments", "error", "words"),
    [
        ({"max_upload_bytes": 1000}, {}, UploadTooLargeError, "1,000 bytes"),
        ({}, {"priority": 101}, InputError, "priority"),
        ({"pacs_destinations": PACS}, {"destinations": ["other"]}, InputError, "'archive'"),
        ({}, {"options": Options(model="exponential", estimate_b1=True)}, InputError, "B1"),
    ],
)
def test_a_refusal_leaves_nothing(tmp_path, exam, settings, arguments, error, words):
    with open_jobs(tmp_path, **settings) as jobs, pytest.raises(error, match=words):
        submit(jobs, exam, **arguments)
    assert folders(tmp_path) == []


@pytest.mark.skipif(not Path("/dev/full").exists(), reason="needs Linux")
def test_no_space_left_is_named(tmp_path):
    with open_jobs(tmp_path) as jobs, jobs.stage() as upload:
        upload.path("scan").symlink_to("/dev/full")
        with pytest.raises(StorageError, match="disk is full"):
            upload.write("scan", b"data")
    assert folders(tmp_path) == []


def test_stored_protocol_options_yield_to_those_given(tmp_path, exam):
    protocols = tmp_path / "protocols.json"
    protocols.write_text(json.dumps({"simulated": {"t1_ms": 700, "prior_weight": 2}}))
    with open_jobs(tmp_path, protocols_file=protocols) as jobs:
        options = submit(jobs, exam, options=Options(t1_ms=1000)).options
    assert (options.t1_ms, options.prior_weight) == (1000, 2)


def test_finished_jobs_expire_once_delivered_and_queued_ones_never(tmp_path, stored, exam):
    settings = {"pacs_destinations": PACS, "pacs_default": "archive"}
    with open_jobs(tmp_path, expire_after_hours=1e-6, **settings) as jobs:
        queued, cancelled = submit(jobs, exam), jobs.cancel(submit(jobs, exam).id)
        assert [delivery.state for delivery in cancelled.deliveries] == ["failed"]
        eventually(lambda: folders(tmp_path) == sorted([queued.id, stored.name]))
        assert [job.id for job in jobs.pending_deliveries()] == [stored.name]
        jobs.set_delivery(stored.name, Delivery(destination="archive", state="delivered"))
        eventually(lambda: folders(tmp_path) == [queued.id])
        with pytest.raises(JobNotFoundError):
            jobs.get(stored.name)


def test_cancelling_wakes_waiters_and_watchers_and_outlasts_a_restart(tmp_path, exam):
    changes = []
    with open_jobs(tmp_path) as jobs, jobs.watch(changes.append):
        job = submit(jobs, exam)
        assert jobs.wait(job.id, job.progress, 0.01) == job.progress
        assert np.isnan(jobs.live_t2(job.id, 3)).all()
        threading.Timer(0.05, jobs.cancel, [job.id]).start()
        assert jobs.wait(job.id, job.progress, 200).state is JobState.CANCELLED
        assert changes == [job.id, job.id]
    with open_jobs(tmp_path) as jobs:
        assert jobs.cancel(job.id).state is JobState.CANCELLED
        with pytest.raises(ConflictError, match="cancelled"):
            jobs.maps(job.id)


def test_five_thousand_jobs_are_filtered_searched_and_paged(tmp_path, stored):
    record = json.loads((stored / "job.json").read_text())
    shutil.rmtree(stored)
    for n in range(5000):
        record["job"] |= {"id": f"{n:032x}", "state": "failed" if n % 10 == 0 else "succeeded"}
        record["job"]["created_at"] = f"2026-01-01T00:00:00.{n:06}Z"
        record["job"]["scan"]["protocol_name"] = "Knie Groß" if n % 4 == 0 else "brain"
        (folder := stored.with_name(f"{n:032x}")).mkdir()
        (folder / "job.json").write_text(json.dumps(record))
    with open_jobs(tmp_path, expire_after_hours=1e9) as jobs:
        page = jobs.page([JobState.FAILED], "GROSS knie", offset=2, limit=3)
        assert (page.total, [int(job.id, 16) for job in page.jobs]) == (250, [4940, 4920, 4900])
        assert jobs.page(search="Fantôme").total == 0
        assert jobs.status().jobs[JobState.SUCCEEDED] == 4500


@pytest.mark.parametrize(("shared", "mode"), [(False, 0o700), (True, 0o755)])
def test_an_open_directory_is_closed_unless_it_has_other_uses(tmp_path, shared, mode):
    (data := tmp_path / "data").mkdir()
    data.chmod(0o755)
    if shared:
        (data / "thesis.txt").touch()
    with open_jobs(tmp_path):
        assert [stat.S_IMODE(p.stat().st_mode) for p in (data, data / "jobs")] == [mode, 0o700]


@contextmanager
def time_zone(name):
    with pytest.MonkeyPatch.context() as patch:
        patch.setenv("TZ", name)
        time.tzset()
        try:
            yield
        finally:
            patch.undo()
            time.tzset()


def test_a_job_keeps_the_local_time_that_it_was_first_given(tmp_path, stored, exam):
    with time_zone("NST3:30"), open_jobs(tmp_path, expire_after_hours=1e9) as jobs:
        new = submit(jobs, exam).id
        first = list(dicom_files(jobs.maps(stored.name), "", jobs.local_time(stored.name)))
    with time_zone("JST-9"), open_jobs(tmp_path, expire_after_hours=1e9) as jobs:
        assert list(dicom_files(jobs.maps(stored.name), "", jobs.local_time(stored.name))) == first
        assert f"{jobs.local_time(new):%z}" == "-0330"
        local = jobs.get(stored.name).created_at - timedelta(hours=3.5)
    image = pydicom.dcmread(io.BytesIO(first[0][1]))
    assert image.TimezoneOffsetFromUTC == "-0330"
    assert image.SeriesDate + image.SeriesTime == f"{local:%Y%m%d%H%M%S}"


def test_a_job_of_version_0_1_knows_its_table_offset(tmp_path, stored):
    arrays = dict(np.load(io.BytesIO((stored / "info.npz").read_bytes())))
    description = json.loads(arrays["description"].item())
    description["warnings"] = ["The table offset of (0, 1.5, -300) mm was added to the positions."]
    np.savez(stored / "info.npz", **arrays | {"description": json.dumps(description).encode()})
    with open_jobs(tmp_path, expire_after_hours=1e9) as jobs:
        assert jobs.scan_info(stored.name).slices[0].table_offset == (0, 1.5, -300)


def test_a_short_id_must_fit_one_job(tmp_path, stored):
    twin = shutil.copytree(stored, stored.with_name(stored.name[:8] + "f" * 24))
    edit_record(twin, lambda record: record["job"].update(id=twin.name))
    with open_jobs(tmp_path, expire_after_hours=1e9) as jobs:
        assert jobs.full_id(twin.name[:9]) == twin.name
        assert jobs.full_id(twin.name[:7]) == twin.name[:7]
        with pytest.raises(ConflictError, match="2 jobs"):
            jobs.full_id(twin.name[:8])
