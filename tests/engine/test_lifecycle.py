"""Starting, stopping and killing `gfmartini serve` with its embedded Redis."""

import os
import signal
import socket
import subprocess
from types import SimpleNamespace

import psutil
import pytest

from gfmartini.errors import InputError
from service.runtime import running_service
from service.settings import load_settings
from tests.support.engine import Api, Cues
from tests.support.service import GFMARTINI, Service, environment, eventually, is_alive


@pytest.fixture(scope="module")
def shared(tmp_path_factory):
    folder = tmp_path_factory.mktemp("lifecycle")
    cues, too_long_for_a_socket = Cues(folder), folder / ("données du scanner #1 " * 6)
    with Service(folder, 1, env=cues.env, data_dir=too_long_for_a_socket) as service:
        yield SimpleNamespace(cues=cues, service=service, api=Api(service))


@pytest.fixture
def rig(shared):
    if shared.service.process.poll() is not None:
        shared.service.start()
    return shared


def test_the_embedded_redis_is_restarted(rig, exam):
    with rig.cues.mid_run(rig.api, exam.path, workers=1) as job_id:
        (redis,) = rig.service.children("-server")
        redis.kill()
    assert rig.api.files(job_id) == exam.files


def test_a_celery_worker_that_breaks_is_replaced_without_waiting_for_its_pool(rig, exam):
    with rig.cues.mid_run(rig.api, exam.path, workers=1) as job_id:
        (broken := rig.service.celery_worker()).send_signal(signal.SIGUSR2)
        eventually(lambda: not is_alive(broken), 15)
    assert rig.api.files(job_id) == exam.files


def test_sigkill_of_everything_at_once(rig, exam):
    with rig.cues.mid_run(rig.api, exam.path, workers=1) as running:
        last = rig.api.submit(exam.path, headers={"Idempotency-Key": "last"})
        rig.service.kill_all()
    rig.service.start()
    assert rig.api.files(running) == rig.api.files(last) == exam.files
    assert rig.api.submit(exam.path, headers={"Idempotency-Key": "last"}) == last


def test_sigterm_refuses_new_scans_and_finishes_the_running_job(rig, exam):
    children = rig.service.children()
    with rig.cues.mid_run(rig.api, exam.path, workers=1) as job_id:
        rig.service.process.terminate()
        eventually(lambda: rig.api.request("GET", "/readyz").status_code == 503)
        refusal = rig.api.upload(exam.path)
        assert (refusal.status_code, "Retry-After" in refusal.headers) == (503, True)
    assert rig.service.process.wait(60) == 0
    eventually(lambda: not any(map(is_alive, children)), 10)
    assert f'"message": "job succeeded", "job": "{job_id}"' in rig.service.log()
    rig.service.start()
    assert rig.api.files(job_id) == exam.files


def test_ctrl_c_in_mid_column_leaves_no_process_and_loses_no_job(rig, exam):
    children = rig.service.children()
    with rig.cues.mid_run(rig.api, exam.path, workers=1) as job_id:
        os.killpg(rig.service.process.pid, signal.SIGINT)
        assert rig.service.process.wait(60) == 0
        assert len(children) >= 2
        eventually(lambda: not any(map(is_alive, children)), 10)
    rig.service.start()
    assert rig.api.files(job_id) == exam.files


def test_a_second_serve_on_the_same_data_directory_is_refused(rig, exam, tmp_path):
    flags = ["--port", "0", "--mrd-port", "0", "--data-dir", rig.service.data_dir]
    second = subprocess.run(
        [*GFMARTINI, "serve", *flags], env=environment(), capture_output=True, text=True, timeout=90
    )
    assert second.returncode == 2
    assert "in use by another gfmartini service" in second.stderr
    assert len(second.stderr.splitlines()) == 1
    assert rig.api.files(rig.api.submit(exam.path)) == exam.files


@pytest.mark.skipif(not psutil.LINUX, reason="elsewhere the next start ends the embedded Redis")
def test_sigkill_of_serve_alone_leaves_no_orphans(rig):
    children = rig.service.children()
    rig.service.kill()
    assert len(children) >= 2
    eventually(lambda: not any(map(is_alive, children)), 10)


@pytest.mark.parametrize(("setting", "flag"), [("port", "--port"), ("mrd_port", "--mrd-port")])
def test_a_busy_port_is_named(tmp_path, setting, flag):
    with socket.create_server(("127.0.0.1", 0)) as taken:
        port = taken.getsockname()[1]
        settings = load_settings(data_dir=tmp_path, **{"port": 0, "mrd_port": 0, setting: port})
        with (
            pytest.raises(InputError, match=f"port {port} is already in use.* {flag}"),
            running_service(settings),
        ):
            pass


@pytest.mark.parametrize(("tokens", "refusal"), [("", "without a token"), ("t", "data directory")])
def test_a_public_address_needs_a_token(tmp_path, tokens, refusal):
    """The data directory is unusable, so that nothing listens even past the guard."""
    (unusable := tmp_path / "file").touch()
    settings = load_settings(host="0.0.0.0", port=0, mrd_port=0, tokens=tokens, data_dir=unusable)
    with pytest.raises(InputError, match=refusal), running_service(settings):
        pass
