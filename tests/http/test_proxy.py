"""The service behind nginx, with the configuration that the manual gives."""

import re
import socket
import time
from contextlib import suppress
from pathlib import Path
from types import SimpleNamespace

import pytest

from service.client import Client
from service.http.routes import streams
from service.mrd import replies
from tests.support.api import connect, idle_service, problem
from tests.support.service import Program, eventually, free_port
from tests.support.tools import require_tool

MANUAL = Path(__file__).parents[2] / "docs" / "operations.md"
TOKEN = "secret"


def is_open(port):
    with suppress(OSError), socket.create_connection(("127.0.0.1", port)):
        return True


@pytest.fixture(scope="module")
def nginx(tmp_path_factory):
    """/t2/ is as documented, /plain/ has nginx's defaults, and /hasty/ a short timeout."""
    folder, port = tmp_path_factory.mktemp("nginx"), free_port()
    with idle_service(folder, tokens=[TOKEN], max_queued_jobs=1) as service:
        (documented,) = re.findall(r"```nginx\n(.*?)```", MANUAL.read_text(), re.DOTALL)
        kinds = ("client_body", "proxy", "fastcgi", "uwsgi", "scgi")
        (folder / "nginx.conf").write_text(f"""
            daemon off; master_process off; pid nginx.pid; error_log stderr; events {{}}
            http {{
                access_log off; {" ".join(f"{kind}_temp_path {kind};" for kind in kinds)}
                server {{
                    listen 127.0.0.1:{port};
                    {documented.replace("http://127.0.0.1:8000", service.url)}
                    location /plain/ {{ proxy_pass {service.url}/; client_max_body_size 0; }}
                    location /hasty/ {{ proxy_pass {service.url}/; proxy_read_timeout 2s; }}
                }}
            }}
        """)
        with Program(
            folder, [require_tool("nginx"), "-p", folder, "-c", "nginx.conf", "-e", "stderr"]
        ):
            eventually(lambda: is_open(port), what="nginx")
            yield SimpleNamespace(url=f"http://127.0.0.1:{port}")


@pytest.fixture(scope="module")
def queued(nginx, scan):
    """The answer to the one upload that the queue has room for."""
    with connect(nginx, TOKEN) as api:
        return api.post("/t2/v1/jobs", content=scan.read_bytes())


def test_the_location_and_the_client_keep_the_prefix(nginx, queued):
    job_id = queued.json()["id"]
    assert queued.headers["location"] == f"/t2/v1/jobs/{job_id}"
    with connect(nginx, TOKEN) as api, Client(f"{nginx.url}/t2", token=TOKEN) as client:
        assert api.get(queued.headers["location"]).json()["id"] == job_id
        assert client.job(job_id[:8]).id == job_id


@pytest.mark.parametrize("prefix", ["t2", "plain"])
@pytest.mark.parametrize(("token", "status"), [(TOKEN, 429), ("wrong", 401)])
def test_a_refusal_before_the_body_arrives_as_it_is(nginx, queued, prefix, token, status):
    with connect(nginx, token) as api:
        for _ in range(10):
            problem(api.post(f"/{prefix}/v1/jobs", content=bytes(8_000_000)), status)


def test_the_images_of_a_waiting_job_outlast_the_proxys_timeout(nginx, queued, monkeypatch):
    monkeypatch.setattr(replies, "_STATUS_INTERVAL_S", 0.1)
    monkeypatch.setattr(streams, "_KEEP_ALIVE_S", 0.4)
    route, until = f"/hasty/v1/jobs/{queued.json()['id']}/images", time.monotonic() + 2.5
    with connect(nginx, TOKEN) as api, api.stream("GET", route) as reply:
        last = next(chunk for chunk in reply.iter_bytes() if time.monotonic() > until)
    assert b"No workers are running" in last


@pytest.mark.parametrize("prefix", ["//elsewhere.example", "https://elsewhere.example", "/a b"])
def test_a_prefix_that_is_no_path_is_ignored(api, scan, prefix):
    reply = api.post("/v1/jobs", content=scan.read_bytes(), headers={"X-Forwarded-Prefix": prefix})
    assert reply.headers["location"] == f"/v1/jobs/{reply.json()['id']}"
