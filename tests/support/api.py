"""Plain HTTP against a real service."""

import io
import shutil
import socket
import zipfile
from contextlib import contextmanager
from http.client import HTTPResponse
from pathlib import Path
from urllib.parse import urlsplit

import httpx
import numpy as np

from service.runtime import running_service
from service.settings import Settings
from tests.support.service import eventually

# About a second of work for each slice of a small scan, so that a test can act in mid-run.
SLOW_OPTIONS = '{"method": "cg-descent"}'
FORMAT_1 = Path(__file__).parents[1] / "engine" / "format_1"


@contextmanager
def idle_service(folder, **settings):
    """The whole service in this process, but with no workers: it starts fast, and jobs wait."""
    defaults = {"data_dir": folder / "data", "port": 0, "mrd_port": 0, "workers": 0}
    with running_service(Settings(**(defaults | settings))) as running:
        yield running


def connect(service, token=None, **arguments):
    headers = {"Authorization": f"Bearer {token}"} if token else {}
    return httpx.Client(
        base_url=service.url, headers=headers, timeout=60, trust_env=False, **arguments
    )


def submit(api, scan, **fields):
    """The new job's URL."""
    reply = api.post("/v1/jobs", files={"file": scan.read_bytes()}, data=fields)
    assert reply.status_code == 202, reply.text
    return reply.headers["location"]


def succeeded(api, job_url):
    def ended():
        job = api.get(job_url).json()
        return job["finished_at"] and job

    job = eventually(ended, what="the job's end")
    assert job["state"] == "succeeded", job["error"]
    return job


def values(api, job, name, index=1):
    return np.load(io.BytesIO(api.get(f"{job}/slices/{index}/{name}.npy").content))


def unzipped(content):
    with zipfile.ZipFile(io.BytesIO(content)) as archive:
        return {name: archive.read(name) for name in archive.namelist()}


def problem(reply, status):
    """The `detail` of an answer that must be a problem document with this status."""
    assert reply.status_code == status, reply.text
    assert reply.headers["content-type"] == "application/problem+json"
    document = reply.json()
    assert document["status"] == status
    assert document["title"]
    return document["detail"]


def raw_socket(service, request=""):
    """A connection that has sent `request`, for what an HTTP client would not do."""
    connection = socket.create_connection(("127.0.0.1", urlsplit(service.url).port), 30)
    connection.sendall(request.encode())
    return connection


def upload_head(*headers):
    return "\r\n".join(["POST /v1/jobs HTTP/1.1", "Host: localhost", *headers, "", ""])


def raw_reply(connection):
    with HTTPResponse(connection) as reply:
        reply.begin()
        return httpx.Response(reply.status, headers=reply.getheaders(), content=reply.read())


def job_folders(folder):
    return list((folder / "data" / "jobs").iterdir())


def with_job_of_format_1(folder):
    """Puts it where a service in `folder` finds it, and gives the job's own folder."""
    shutil.copytree(FORMAT_1, folder / "data" / "jobs")
    (stored,) = job_folders(folder)
    return stored
