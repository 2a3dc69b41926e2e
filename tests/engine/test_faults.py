"""Whatever happens to workers and Redis, a job ends with undisturbed maps or a stated error."""

import json
import os
import resource
import signal
import socket
import time
from contextlib import contextmanager
from pathlib import Path
from types import SimpleNamespace
from urllib.parse import urlsplit

import numpy as np
import psutil
import pytest

from service.jobs.broker import QUEUE_KEYS
from tests.support.engine import DIES, NEEDS_TOO_MUCH, PATIENT, RAISES, REFUSES, Api, Cues
from tests.support.scans import small_scan_file
from tests.support.service import RedisServer, Service, eventually
from workers.config import KEY_PREFIX

UNACKED = f"{KEY_PREFIX}unacked"  # where Celery keeps the messages that workers hold


@pytest.fixture(scope="module")
def shared(tmp_path_factory):
    folder = tmp_path_factory.mktemp("faults")
    cues = Cues(folder)
    with (
        RedisServer(folder / "redis") as redis,
        Service(
            folder, redis_url=redis.url, env=cues.env, columns_per_message=4, max_attempts=3
        ) as service,
    ):
        yield SimpleNamespace(cues=cues, redis=redis, service=service, api=Api(service))


@pytest.fixture
def rig(shared):
    shared.api.await_workers(2)
    eventually(lambda: not shared.api.request("GET", "/v1/status").json()["jobs"]["running"])
    return shared


def traces(rig, job_id):
    """All in Redis that names the job, but for a dead worker's messages, which hold ids."""
    client = rig.redis.client
    found = client.keys()
    found += [message for queue in QUEUE_KEYS for message in client.lrange(queue, 0, -1)]
    found += [member for key in client.keys("*:in-flight") for member in client.smembers(key)]
    return [text for text in found if job_id.encode() in text]


@contextmanager
def limits(client, **values):
    names = {name.replace("_", "-"): value for name, value in values.items()}
    try:
        for name, value in names.items():
            client.config_set(name, value)
        yield
    finally:
        for name in names:
            client.config_set(name, 0)


def stored_files(rig):
    walk = os.walk(rig.service.data_dir)  # unlike rglob, it copes with a folder that vanishes
    return {Path(folder, name) for folder, folders, files in walk for name in folders + files}


@pytest.mark.parametrize("victims", [1, 2], ids=["one worker", "all workers"])
def test_sigkill_in_mid_column(rig, exam, victims):
    with rig.cues.mid_run(rig.api, exam.path) as job_id:
        killed = rig.cues.held()[:victims]
        for pid in killed:
            os.kill(pid, signal.SIGKILL)
    assert rig.api.files(job_id) == exam.files
    eventually(lambda: len({w.pid for w in rig.service.workers()} - {*killed}) == 2)


def test_sigkill_of_the_api_keeps_finished_slices_and_clears_old_keys(rig, exam):
    with rig.cues.mid_run(rig.api, exam.path) as job_id:
        stored = {path: path.stat().st_ino for path in stored_files(rig) if path.suffix == ".npz"}
        rig.service.kill()
    rig.service.start()
    assert rig.api.files(job_id) == exam.files
    assert stored == {path: path.stat().st_ino for path in stored}
    eventually(lambda: not traces(rig, job_id))


def test_with_redis_killed_the_api_answers_says_why_and_takes_scans(rig, exam):
    with rig.cues.mid_run(rig.api, exam.path) as first:
        rig.redis.kill()
    try:
        eventually(lambda: rig.api.request("GET", "/readyz").status_code == 503)
        assert "Redis" in rig.api.request("GET", "/readyz").json()["detail"]
        assert rig.api.request("GET", "/healthz").status_code == 200
        second = rig.api.submit(exam.path)
        assert "Redis" in rig.api.job(second)["progress"]["waiting_for"]
    finally:
        rig.redis.start()
    assert rig.api.files(first) == rig.api.files(second) == exam.files


@pytest.mark.parametrize("lost", ["everything", "the queue", "the slices", "the arrays"])
def test_redis_loses(rig, exam, lost):
    client = rig.redis.client
    with rig.cues.mid_run(rig.api, exam.path) as job_id:
        patterns = {
            "everything": "*",
            "the queue": f"{QUEUE_KEYS[0]}*",
            "the slices": f"*{job_id}*",
            "the arrays": "*:arrays",
        }
        assert client.delete(*client.keys(patterns[lost]))
    assert rig.api.files(job_id) == exam.files


def test_redis_comes_back_with_an_old_snapshot(rig, exam):
    with rig.cues.mid_run(rig.api, exam.path) as earlier:
        rig.redis.client.save()
    assert rig.api.files(earlier) == exam.files
    with rig.cues.mid_run(rig.api, exam.path) as job_id:
        rig.redis.kill()
        rig.redis.start()
        (rig.redis.folder / "dump.rdb").unlink()
    assert rig.api.files(job_id) == exam.files
    eventually(lambda: not traces(rig, earlier))


def test_redis_pauses_for_ten_seconds(rig, exam):
    with rig.cues.mid_run(rig.api, exam.path) as job_id:
        rig.redis.process.send_signal(signal.SIGSTOP)
    try:
        resume_at = time.monotonic() + 10
        eventually(lambda: rig.api.request("GET", "/readyz").status_code == 503, 9)
        assert "Redis" in rig.api.job(job_id)["progress"]["waiting_for"]
        time.sleep(max(0, resume_at - time.monotonic()))
    finally:
        rig.redis.process.send_signal(signal.SIGCONT)
    assert rig.api.files(job_id, timeout_s=30) == exam.files


def test_every_task_is_delivered_twice(rig, exam):
    client = rig.redis.client
    with rig.cues.mid_run(rig.api, exam.path) as job_id:
        held = [json.loads(entry)[0] for entry in client.hvals(UNACKED)]
        queued = [json.loads(m) for queue in QUEUE_KEYS for m in client.lrange(queue, 0, -1)]
        assert len(held) >= 2 and queued
        for message in held + queued:
            message["properties"]["delivery_tag"] += "-again"
            client.rpush(QUEUE_KEYS[0], json.dumps(message))
    assert rig.api.files(job_id) == exam.files
    assert rig.api.job(job_id)["progress"]["columns_done"] == 4 * 32


@pytest.mark.parametrize(
    ("cue", "reason"),
    [
        (DIES, "3 times"),
        (RAISES, "ZeroDivisionError"),
        (REFUSES, "This column is cursed."),
        (NEEDS_TOO_MUCH, "ran out of memory"),
    ],
    ids=["kills its worker", "raises", "is refused", "runs out of memory"],
)
def test_a_task_that_always_fails_ends_only_its_own_job(rig, exam, cue, reason):
    bad, good = rig.api.submit(exam.path, t1_ms=cue), rig.api.submit(exam.path)
    job = rig.api.finished(bad, timeout_s=180)
    assert job["state"] == "failed"
    assert reason in job["error"]
    assert rig.api.files(good) == exam.files
    eventually(lambda: not traces(rig, bad))


def test_a_full_redis_fails_the_job_with_the_reason(rig, exam):
    client = rig.redis.client
    with rig.cues.mid_run(rig.api, exam.path) as job_id:
        client.config_set("maxmemory", 1)
    try:
        assert "Redis ran out of memory" in rig.api.finished(job_id)["error"]
    finally:
        client.config_set("maxmemory", 0)
    assert rig.api.files(rig.api.submit(exam.path)) == exam.files


def test_a_redis_that_another_client_has_filled_is_named_and_jobs_wait(rig, exam):
    client = rig.redis.client
    client.set("ballast", bytes(20_000_000))
    with limits(client, maxmemory="10mb"):
        eventually(lambda: "out of memory" in rig.api.request("GET", "/readyz").text)
        job_id = rig.api.submit(exam.path)
        assert "out of memory" in rig.api.job(job_id)["progress"]["waiting_for"]
        assert rig.api.request("GET", "/readyz").status_code == 503
        client.delete("ballast")
        assert rig.api.files(job_id) == exam.files


def test_a_slice_larger_than_redis_allows_its_clients_goes_through(rig, tmp_path):
    scan = small_scan_file(tmp_path, size=64, echoes=16, coils=32, acceleration=1)  # 17 MB
    client = rig.redis.client
    with limits(client, maxmemory="160mb", maxmemory_clients="5%"):
        client.config_resetstat()
        assert rig.api.finished(rig.api.submit(scan))["state"] == "succeeded"
        assert client.info("stats")["evicted_clients"] == 0


def test_a_slice_that_redis_keeps_cutting_off_fails_with_the_reason(rig, exam, tmp_path):
    scan = small_scan_file(tmp_path, coils=32)
    with limits(rig.redis.client, maxmemory_clients="400kb"):
        job = rig.api.finished(rig.api.submit(scan), timeout_s=120)
    assert job["state"] == "failed"
    assert "times" in job["error"] and "Redis" in job["error"]
    assert rig.api.files(rig.api.submit(exam.path)) == exam.files


def test_a_worker_gives_up_a_command_that_redis_keeps_refusing(rig, exam):
    client = rig.redis.client
    with rig.cues.mid_run(rig.api, exam.path) as job_id:
        client.execute_command("ACL", "SETUSER", "default", "-hincrby")
    try:
        assert "exchange with Redis failed 4 times" in rig.api.finished(job_id)["error"]
    finally:
        client.execute_command("ACL", "SETUSER", "default", "+hincrby")


def test_the_live_map_holds_the_finished_columns(rig, exam):
    with rig.cues.mid_run(rig.api, exam.path) as job_id:
        progress = rig.api.job(job_id)["progress"]
        live = [rig.api.t2_ms(job_id, index) for index in range(4)]
    rig.api.finished(job_id)
    final, solved = np.array([rig.api.t2_ms(job_id, index) for index in range(4)]), ~np.isnan(live)
    assert 32 * progress["slices_done"] < solved[:, 0].sum() < 4 * 32
    assert 32 * progress["slices_done"] < progress["columns_done"] < 4 * 32
    whole = [np.array_equal(now, last) for now, last in zip(live, final, strict=True)]
    assert sum(whole) >= progress["slices_done"]
    # Neighbouring columns are coupled only once their slice is whole.
    shown = solved & ~np.array(whole)[:, None, None]
    assert np.array(live)[shown].any()
    np.testing.assert_array_equal(np.array(live)[shown], exam.uncoupled_t2_ms()[shown])


def test_cancel_in_mid_run_leaves_no_keys_and_delete_no_files(rig, exam):
    before = stored_files(rig)
    with rig.cues.mid_run(rig.api, exam.path) as job_id:
        assert traces(rig, job_id)
        assert rig.api.request("POST", f"/v1/jobs/{job_id}/cancel").json()["state"] == "cancelled"
    eventually(lambda: not traces(rig, job_id))
    other = rig.api.submit(exam.path)
    assert rig.api.files(other) == exam.files
    assert rig.api.job(job_id)["state"] == "cancelled"
    assert not traces(rig, job_id)
    for ended in (job_id, other):
        rig.api.request("DELETE", f"/v1/jobs/{ended}").raise_for_status()
    assert stored_files(rig) == before


def test_delete_in_mid_run_leaves_nothing(rig, exam):
    before = stored_files(rig)
    with rig.cues.mid_run(rig.api, exam.path) as job_id:
        assert rig.api.request("DELETE", f"/v1/jobs/{job_id}").status_code == 204
    eventually(lambda: not traces(rig, job_id))
    assert stored_files(rig) == before
    assert rig.api.request("GET", f"/v1/jobs/{job_id}").status_code == 404


def test_redis_never_holds_patient_details(rig, exam):
    with rig.redis.client.monitor() as monitor:
        rig.api.files(job_id := rig.api.submit(exam.path))
        rig.redis.client.echo("the end")
        traffic = b""
        while b"the end" not in (line := monitor.connection.read_response(disable_decoding=True)):
            traffic += line
    assert job_id.encode() in traffic and b"input:0" in traffic
    for detail in ("Zyxwv", PATIENT.patient_id, PATIENT.birth_date):
        assert detail.encode() not in traffic


def test_an_urgent_job_and_a_small_one_pass_a_long_one(rig, exam, tmp_path):
    long, small = small_scan_file(tmp_path, "long.h5", slices=40), small_scan_file(tmp_path)
    with rig.cues.mid_run(rig.api, long) as first:
        later = [rig.api.submit(exam.path, priority=-1), rig.api.submit(small)]
        later.append(rig.api.submit(exam.path, priority=5))
    patient, short, urgent = later
    order = sorted([first, *later], key=lambda job_id: rig.api.finished(job_id)["finished_at"])
    assert {*order[:2]} == {urgent, short} and order[2:] == [first, patient]


@contextmanager
def files_limited_to(process, size_bytes):
    """The system then refuses to write more, as it does on a full disk."""
    if not hasattr(psutil.Process, "rlimit"):
        pytest.skip("needs Linux")
    process = psutil.Process(process.pid)
    soft, hard = process.rlimit(resource.RLIMIT_FSIZE)
    process.rlimit(resource.RLIMIT_FSIZE, (size_bytes, hard))
    try:
        yield
    finally:
        process.rlimit(resource.RLIMIT_FSIZE, (soft, hard))


def test_a_full_disk_refuses_the_upload_and_leaves_nothing(rig, exam):
    before = stored_files(rig)
    with files_limited_to(rig.service.process, exam.path.stat().st_size // 2):
        reply = rig.api.upload(exam.path)
    assert reply.status_code == 507
    assert "disk is full" in reply.json()["detail"]
    assert stored_files(rig) == before
    assert rig.api.files(rig.api.submit(exam.path)) == exam.files


def test_a_disk_that_fills_in_mid_run_fails_the_job_with_the_reason(rig, exam):
    with rig.cues.mid_run(rig.api, exam.path) as job_id, files_limited_to(rig.service.process, 99):
        rig.cues.release()
        assert "disk is full" in rig.api.finished(job_id)["error"]
    assert not list(rig.service.data_dir.rglob("*.partial"))


def test_an_upload_cut_halfway_leaves_nothing(rig, exam):
    before, content = stored_files(rig), exam.path.read_bytes()
    address = urlsplit(rig.service.url)
    with socket.create_connection((address.hostname, address.port)) as connection:
        head = f"POST /v1/jobs HTTP/1.1\r\nHost: {address.netloc}\r\nContent-Length: {len(content)}"
        connection.sendall(f"{head}\r\n\r\n".encode() + content[: len(content) // 2])
        eventually(lambda: stored_files(rig) != before)
    eventually(lambda: stored_files(rig) == before)
