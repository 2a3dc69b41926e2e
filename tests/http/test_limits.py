import socket
import time
from contextlib import ExitStack, suppress
from urllib.parse import urlsplit

import psutil
import pytest

from tests.support.api import (
    connect,
    idle_service,
    job_folders,
    problem,
    raw_reply,
    raw_socket,
    submit,
    upload_head,
)
from tests.support.service import eventually

IDLE_S = 0.7
MOST_BYTES = 500_000


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    return tmp_path_factory.mktemp("limits")


@pytest.fixture(scope="module")
def strict(folder):
    limits = {"idle_timeout_s": IDLE_S, "max_upload_bytes": MOST_BYTES, "max_queued_jobs": 1}
    with idle_service(folder, **limits) as running:
        yield running


def is_closed(connection):
    with suppress(ConnectionError):
        return connection.recv(1) == b""
    return True


def test_a_declared_size_over_the_limit_is_refused_before_the_body(strict, folder):
    with raw_socket(strict, upload_head(f"Content-Length: {MOST_BYTES + 1}")) as connection:
        assert "500,000 bytes" in problem(raw_reply(connection), 413)
    assert job_folders(folder) == []


def test_a_chunked_body_is_refused_as_it_passes_the_limit(strict, folder):
    with raw_socket(strict, upload_head("Transfer-Encoding: chunked")) as connection:
        connection.sendall(b"%x\r\n%s\r\n" % (MOST_BYTES + 1, bytes(MOST_BYTES + 1)))
        assert "500,000 bytes" in problem(raw_reply(connection), 413)
    assert job_folders(folder) == []


def test_a_stalled_upload_is_told_so_and_leaves_nothing(strict, folder):
    with raw_socket(strict, upload_head("Content-Length: 10") + "half") as connection:
        assert "Nothing arrived" in problem(raw_reply(connection), 408)
        assert is_closed(connection)
    assert job_folders(folder) == []


def test_a_silent_client_is_dropped(strict):
    with raw_socket(strict) as connection:
        assert is_closed(connection)


@pytest.mark.parametrize(
    "start",
    ["GET /healthz HTTP/1.1\r\nSlow: ", upload_head(f"Content-Length: {MOST_BYTES + 1}")],
    ids=["in its head", "after a refusal"],
)
def test_a_dripping_client_is_dropped(strict, start):
    with raw_socket(strict, start) as connection, pytest.raises(ConnectionError):
        for _ in range(200):
            connection.sendall(b"x")
            time.sleep(IDLE_S / 10)


def test_a_client_that_stops_reading_is_dropped(strict):
    with socket.socket() as connection:
        connection.setsockopt(socket.SOL_SOCKET, socket.SO_RCVBUF, 1024)
        connection.connect(("127.0.0.1", urlsplit(strict.url).port))
        connection.sendall(b"GET /openapi.json HTTP/1.1\r\nHost: localhost\r\n\r\n" * 400)
        with pytest.raises(ConnectionError):
            for _ in range(200):
                connection.sendall(b"\r\n")
                time.sleep(IDLE_S / 10)


def test_waiting_for_a_job_is_not_idling_and_a_full_queue_says_when_to_retry(strict, scan):
    with connect(strict) as api:
        job = submit(api, scan)
        reply = api.post("/v1/jobs", content=scan.read_bytes())
        assert "queue is full" in problem(reply, 429)
        assert int(reply.headers["retry-after"]) > 0
        with api.stream("GET", f"{job}/events") as events:
            time.sleep(2 * IDLE_S)
            api.post(f"{job}/cancel")
            assert b'"cancelled"' in events.read()
        api.delete(job)


def test_connections_over_the_limit_are_told_to_retry(tmp_path):
    with idle_service(tmp_path, max_connections=3) as idle, connect(idle) as api:
        with ExitStack() as held:
            for _ in range(3):
                held.enter_context(raw_socket(idle))
            reply = api.get("/healthz")
            assert "3 open connections" in problem(reply, 503)
            assert reply.headers["retry-after"]
        eventually(lambda: api.get("/healthz").status_code == 200, 10)


def test_answers_are_not_held_back_by_nagles_algorithm(strict):
    with raw_socket(strict, "GET /healthz HTTP/1.1\r\nHost: localhost\r\n\r\n") as connection:
        raw_reply(connection)
        ends = psutil.Process().net_connections("tcp")
        (served,) = (end for end in ends if end.raddr == connection.getsockname())
        with socket.fromfd(served.fd, served.family, served.type) as server_end:
            assert server_end.getsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY)
