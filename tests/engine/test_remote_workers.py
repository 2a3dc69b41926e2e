"""`gfmartini worker` beside a service that has none, through a Redis with TLS and a password."""

import json
import subprocess
from types import SimpleNamespace

import psutil
import pytest

from tests.support.engine import HANGS, KILLS_ITS_PARENT, Api, Cues
from tests.support.scans import small_scan_file
from tests.support.service import (
    GFMARTINI,
    Program,
    RedisServer,
    Service,
    Workers,
    environment,
    free_port,
)
from tests.support.tools import require_tool
from workers.connection import SERVICE_VERSION

PASSWORD = "open-sesame-4711"


@pytest.fixture(scope="module")
def rig(tmp_path_factory):
    folder = tmp_path_factory.mktemp("remote")
    cert, key, port = folder / "cert.pem", folder / "key.pem", free_port()
    request = "req -x509 -newkey rsa:2048 -nodes -subj /CN=test -addext subjectAltName=IP:127.0.0.1"
    openssl = [require_tool("openssl"), *request.split(), "-keyout", key, "-out", cert]
    subprocess.run(openssl, check=True, capture_output=True)
    tls = ["--tls-port", port, "--tls-cert-file", cert, "--tls-key-file", key]
    url = f"rediss://:{PASSWORD}@127.0.0.1:{port}?ssl_ca_certs={cert}"
    with (
        RedisServer(folder / "redis", *tls, "--tls-auth-clients", "no", password=PASSWORD),
        Service(folder / "api", 0, redis_url=url, max_attempts=2) as service,
    ):
        yield SimpleNamespace(url=url, service=service, api=Api(service))


def refusal_of_worker(url):
    command = [*GFMARTINI, "worker", "--workers", "1", "--redis-url", url]
    done = subprocess.run(command, env=environment(), capture_output=True, text=True, timeout=60)
    assert done.returncode == 2 and "Traceback" not in done.stderr
    return done.stderr


def test_jobs_wait_for_a_worker_whose_password_shows_nowhere(rig, exam, tmp_path):
    job_ids = [rig.api.submit(exam.path), rig.api.submit(exam.path, priority=1)]
    waiting = [rig.api.job(job_id)["progress"] for job_id in job_ids]
    assert [(p["state"], p["queue_position"]) for p in waiting] == [("queued", 2), ("queued", 1)]
    assert "No workers" in waiting[0]["waiting_for"]
    assert (waiting[0]["columns_done"], waiting[0]["columns_total"]) == (0, 4 * 32)
    command = [*GFMARTINI, "worker", "--redis-url", rig.url, "--workers", "1"]
    with Program(tmp_path, command, environment()) as worker:
        assert [rig.api.files(job_id) for job_id in job_ids] == [exam.files] * 2
        processes = [psutil.Process(worker.process.pid), *worker.children()]
        assert len(worker.workers()) == 1
        assert PASSWORD not in str([process.cmdline() for process in processes])
        assert worker.stop() == 0
    assert PASSWORD not in worker.log() + rig.service.log()
    assert [path.name for path in tmp_path.iterdir()] == ["output.log"]
    rig.api.await_workers(0)


def test_work_resumes_within_30_s_of_losing_a_machine_on_the_default_timeout(rig, exam, tmp_path):
    cues = Cues(tmp_path)
    with (
        Workers(tmp_path / "doomed", rig.url, env=cues.env) as doomed,
        cues.mid_run(rig.api, exam.path, workers=1) as job_id,
        Workers(tmp_path / "other", rig.url),
    ):
        doomed.kill_all()
        assert rig.api.files(job_id, timeout_s=30) == exam.files


def test_a_task_that_never_ends_or_kills_the_whole_worker_fails_its_job(rig, tmp_path):
    scan, env = small_scan_file(tmp_path), Cues(tmp_path).env
    with Workers(tmp_path, rig.url, env=env, task_timeout_s=2) as worker:
        for cue in (HANGS, KILLS_ITS_PARENT):
            job = rig.api.finished(rig.api.submit(scan, t1_ms=cue), timeout_s=120)
            assert "died or ran out of time on the same task 2 times" in job["error"]
        assert "task ran out of time" in worker.log()
        assert [json.loads(line) for line in worker.log().splitlines()]


def test_a_wrong_password_is_named_and_not_shown(rig):
    message = refusal_of_worker(rig.url.replace(PASSWORD, "mistyped-0815"))
    assert "refused the password" in message and "mistyped" not in message


def test_a_worker_of_another_version_is_told_so(tmp_path):
    with RedisServer(tmp_path) as redis:
        redis.client.set(SERVICE_VERSION, "0.0.1")
        assert "the service is version 0.0.1" in refusal_of_worker(redis.url)
