import logging
import re
import ssl
import subprocess

import httpx
import pytest

from gfmartini.errors import InputError
from tests.support.api import (
    connect,
    idle_service,
    problem,
    raw_reply,
    raw_socket,
    submit,
    upload_head,
)
from tests.support.tools import require_tool

TOKENS = ["first-secret", "second-secret"]


@pytest.fixture(scope="module")
def guarded(tmp_path_factory):
    with idle_service(tmp_path_factory.mktemp("guarded"), tokens=TOKENS) as running:
        yield running


def test_every_route_but_the_health_checks_needs_a_token(guarded, scan):
    with connect(guarded) as stranger, connect(guarded, TOKENS[1]) as member:
        job = submit(member, scan)
        open_routes = set()
        for path, operations in stranger.get("/openapi.json").json()["paths"].items():
            url = re.sub(r"\{\w+\}", "0", path.replace("/v1/jobs/{id}", job))
            for method, operation in operations.items():
                reply = stranger.request(method, url)
                assert (reply.status_code == 401) == ("security" in operation), path
                if reply.status_code != 401:
                    open_routes.add(path)
        assert open_routes == {"/healthz", "/readyz"}
        assert member.get(job).json()["state"] == "queued"


@pytest.mark.parametrize(
    "header",
    [b"Bearer", b"Bearer first", b"Bearer first-secret2", b"Basic first-secret", b"Bearer \xff"],
)
def test_a_token_must_match_whole(guarded, header):
    with connect(guarded) as api:
        reply = api.get("/v1/jobs", headers={"Authorization": header})
    assert "token" in problem(reply, 401)
    assert reply.headers["www-authenticate"].startswith("Bearer")


def test_a_stranger_is_refused_before_the_body_is_sent(guarded):
    head = upload_head("Content-Length: 1000000", "Expect: 100-continue")
    with raw_socket(guarded, head) as connection:
        assert connection.recv(12) == b"HTTP/1.1 401"


def test_with_tokens_any_host_name_will_do(guarded):
    with connect(guarded, TOKENS[0]) as api:
        assert api.get("/v1/jobs", headers={"Host": "recon.example"}).status_code == 200


def test_logs_hold_no_token_and_no_search_text(guarded, caplog):
    caplog.set_level(logging.DEBUG)
    for client_logger in ("httpx", "httpcore"):
        caplog.set_level(logging.ERROR, client_logger)
    caplog.handler.setLevel(logging.DEBUG)
    for token in (TOKENS[0], "wrong-secret"):
        with connect(guarded, token) as api:
            api.get("/v1/jobs?search=Surname")
            api.get("/v1/jobs?search=Surname&limit=x")
    with raw_socket(guarded, "GET /v1/jobs?search=Surname Name HTTP/1.1\r\n\r\n") as connection:
        assert "HTTP" in problem(raw_reply(connection), 400)
    assert caplog.text
    assert not re.search("secret|Surname", caplog.text)


@pytest.mark.parametrize(
    "headers",
    [
        {"Host": "rebound.example"},
        {"Host": "localhost.rebound.example:8000"},
        {"Host": "127.0.0.1.rebound.example"},
        {"Host": "rebound.example@localhost"},
        {"Host": "["},
        {"Origin": "https://other.example"},
        {"Origin": "http://127.0.0.1:1"},
        {"Origin": "null"},
        {"Sec-Fetch-Site": "cross-site"},
        {"Sec-Fetch-Site": "same-site"},
    ],
    ids=str,
)
def test_without_tokens_other_sites_can_neither_read_nor_submit(api, finished, scan, headers):
    assert problem(api.get(f"{finished}/patient", headers=headers), 403)
    assert problem(api.post("/v1/jobs", files={"file": scan.read_bytes()}, headers=headers), 403)


@pytest.mark.parametrize("host", ["localhost:9999", "[::1]:8000", "LOCALHOST"])
def test_without_tokens_loopback_names_and_their_own_pages_are_served(api, host):
    headers = {"Host": host, "Origin": f"http://{host}", "Sec-Fetch-Site": "same-origin"}
    assert api.get("/v1/jobs", headers=headers).status_code == 200


def test_a_link_on_another_site_opens_the_page_under_a_strict_policy(api):
    reply = api.get("/", headers={"Sec-Fetch-Site": "cross-site"})
    policy = reply.headers["content-security-policy"]
    assert reply.status_code == 200
    assert set(re.findall(r"'([^']+)'", policy)) == {"none", "self", "script"}
    assert "frame-ancestors 'none'" in policy


def test_tls_and_an_extra_host_name(tmp_path):
    cert, key = tmp_path / "cert.pem", tmp_path / "key.pem"
    request = "req -x509 -newkey ec -pkeyopt ec_paramgen_curve:P-256 -nodes -subj /CN=test"
    names = ["-addext", "subjectAltName=IP:127.0.0.1", "-out", cert, "-keyout", key]
    subprocess.run([require_tool("openssl"), *request.split(), *names], check=True)
    with (
        idle_service(tmp_path, tls_cert=cert, tls_key=key, allowed_hosts=["Proxy.example"]) as idle,
        connect(idle, verify=ssl.create_default_context(cafile=cert)) as api,
    ):
        assert api.get("/v1/jobs", headers={"Host": "proxy.example"}).status_code == 200
        with pytest.raises(httpx.TransportError):
            api.get(idle.url.replace("https", "http"))


def test_an_unusable_certificate_is_refused_at_the_start(tmp_path):
    (cert := tmp_path / "cert.pem").write_text("not PEM")
    with pytest.raises(InputError, match="TLS certificate"), idle_service(tmp_path, tls_cert=cert):
        pass
