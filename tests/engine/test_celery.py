"""Celery's own commands and Flower, on a Redis under Sentinel. The tests run in their order."""

import base64
import json
import subprocess
import sys
import time
from contextlib import ExitStack, suppress
from types import SimpleNamespace

import httpx
import pytest
import redis

from service.jobs.broker import QUEUE_KEYS
from tests.support.engine import Api, Cues
from tests.support.service import Program, RedisServer, Service, environment, eventually, free_port
from tests.support.tools import require_tool

CELERY = [sys.executable, "-m", "celery", "-A", "workers.app"]
PASSWORD, SENTINEL_PASSWORD = "of-the-master-4711", "of-the-sentinel-0815"


def sentinel(folder, master, port):
    folder.mkdir()
    settings = f"""
        bind 127.0.0.1
        port {port}
        requirepass {SENTINEL_PASSWORD}
        sentinel monitor t2 127.0.0.1 {master.port} 1
        sentinel auth-pass t2 {PASSWORD}
        sentinel down-after-milliseconds t2 2000
        sentinel failover-timeout t2 4000
    """
    (folder / "sentinel.conf").write_text(settings)
    return Program(folder, [require_tool("redis-server"), "sentinel.conf", "--sentinel"])


@pytest.fixture(scope="module")
def rig(tmp_path_factory):
    folder, port = tmp_path_factory.mktemp("celery"), free_port()
    cues = Cues(folder)
    hosts = f"sentinel://:{PASSWORD}@127.0.0.1:{free_port()};sentinel://127.0.0.1:{port}"
    url = f"{hosts}/1?master_name=t2&sentinel_password={SENTINEL_PASSWORD}"  # the first is down
    env = environment(redis_url=url, worker_timeout_s=3)
    with ExitStack() as stack:
        start = stack.enter_context
        master = start(
            RedisServer(folder / "master", "--repl-diskless-sync-delay", 0, password=PASSWORD)
        )
        follow = "--replicaof", "127.0.0.1", master.port, "--masterauth", PASSWORD
        replica = start(RedisServer(folder / "replica", *follow, password=PASSWORD))
        eventually(lambda: replica.client.info()["master_link_status"] == "up")
        start(sentinel(folder / "sentinel", master, port))
        worker = start(Program(folder / "worker", [*CELERY, "worker", "-c", 2], env | cues.env))
        service = start(Service(folder, 0, redis_url=url, columns_per_message=4))
        (api := Api(service)).await_workers(2)
        yield SimpleNamespace(
            api=api, cues=cues, env=env, master=master, service=service, worker=worker
        )


def test_inspect_and_flower_see_the_worker_and_its_tasks(rig, exam, tmp_path):
    port = free_port()
    command = [*CELERY, "flower", "--address=127.0.0.1", f"--port={port}"]

    def ask(route):
        with suppress(httpx.TransportError):
            return httpx.get(f"http://127.0.0.1:{port}/api/{route}", trust_env=False).json()

    def has_seen_a_job():
        assert rig.api.files(rig.api.submit(exam.path)) == exam.files
        return ask("tasks?state=SUCCESS&taskname=workers.tasks.assemble")

    with Program(tmp_path, command, rig.env | {"FLOWER_UNAUTHENTICATED_API": "true"}):
        ping = subprocess.run(
            [*CELERY, "inspect", "ping", "--timeout", "3"], env=rig.env, capture_output=True
        )
        assert ping.returncode == 0 and b"pong" in ping.stdout
        (worker,) = eventually(lambda: ask("workers?refresh=1")).values()
        assert worker["stats"]["pool"]["max-concurrency"] == 2
        eventually(has_seen_a_job)


def test_messages_are_json_hold_no_arrays_and_are_counted(rig, exam):
    def counted_messages():
        found = [json.loads(text) for key in QUEUE_KEYS for text in db.lrange(key, 0, -1)]
        metrics = rig.api.request("GET", "/metrics").text
        return f"gfmartini_queued_tasks {len(found)}.0" in metrics and found

    with (
        rig.cues.mid_run(rig.api, exam.path) as job_id,
        redis.from_url(f"{rig.master.url}/1") as db,
    ):
        messages = eventually(counted_messages)
    assert {message["content-type"] for message in messages} == {"application/json"}
    for message in messages:
        (key, *numbers), *_ = json.loads(base64.b64decode(message["body"]))
        assert job_id in key and all(isinstance(number, int) for number in numbers)
    rig.api.finished(job_id)


def test_work_resumes_within_30_s_of_losing_the_master(rig, exam):
    with rig.cues.mid_run(rig.api, exam.path) as job_id:
        rig.master.kill()
    assert rig.api.files(job_id, timeout_s=30) == exam.files
    rig.api.await_workers(2)
    logs = rig.worker.log() + rig.service.log()
    assert PASSWORD not in logs and SENTINEL_PASSWORD not in logs


def test_a_draining_worker_is_not_taken_for_dead(rig, exam):
    with rig.cues.mid_run(rig.api, exam.path) as job_id:
        rig.worker.process.terminate()
        time.sleep(7)  # its timeout, and the two looks for a stalled slice
        assert rig.api.request("GET", "/v1/status").json()["workers"] == 2
    assert rig.worker.process.wait(60) == 0
    assert f'again", "job": "{job_id}"' not in rig.service.log()
    rig.api.await_workers(0)


def test_a_worker_without_a_redis_says_what_to_set(tmp_path):
    env = environment(data_dir=tmp_path)
    done = subprocess.run([*CELERY, "worker"], env=env, capture_output=True, text=True, timeout=60)
    assert done.returncode == 1 and "Set GFMARTINI_REDIS_URL" in done.stderr
