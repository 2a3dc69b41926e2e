"""The whole service in one process, beside its supervised children."""

import errno
import logging
import socket
import threading
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from dataclasses import dataclass

import uvicorn

from gfmartini.errors import InputError
from gfmartini.formats.raw.hdf5_process import start_early
from service.jobs import Jobs
from service.runtime.celery_worker import celery_worker
from service.runtime.embedded import embedded_redis
from service.settings import Settings, is_loopback

_log = logging.getLogger(__name__)


@dataclass(frozen=True)
class RunningService:
    url: str
    mrd_port: int
    jobs: Jobs
    http_thread: threading.Thread


@contextmanager
def running_service(settings: Settings) -> Iterator[RunningService]:
    """Leaving stops at once; call `jobs.drain` first to let running jobs finish."""
    _check_access(settings)
    with ExitStack() as stack:
        jobs = stack.enter_context(Jobs(settings))
        with _explaining_bind("HTTP", settings.host, settings.port, "--port"):
            listener = stack.enter_context(_bind(settings.host, settings.port))
        url = _start_children(stack, settings)
        service = _start_listeners(stack, jobs, settings, listener)
        stack.callback(jobs.close)  # first of all, so that open streams end
        jobs.connect(url)
        _log.info("listening", extra={"url": service.url, "mrd_port": service.mrd_port})
        yield service


def _start_children(stack: ExitStack, settings: Settings) -> str:
    """Returns the URL of Redis."""
    start_early()  # the HDF5 reader, so that the first upload does not wait for it
    if settings.redis_url:
        url = settings.redis_url.get_secret_value()
    else:
        url = stack.enter_context(embedded_redis(settings.data_dir))
    if settings.workers:
        # Only a shared Redis can hold tasks that are worth finishing.
        stack.enter_context(celery_worker(settings, url, grace_s=2 if settings.redis_url else 0))
    return url


def _start_listeners(
    stack: ExitStack, jobs: Jobs, settings: Settings, listener: socket.socket
) -> RunningService:
    # These take seconds to import, which the workers spend on loading their kernels.
    from service.http import create_server
    from service.mrd import MrdListener
    from service.pacs import PacsSender

    server = create_server(jobs, settings)
    with _explaining_bind("MRD", settings.mrd_host, settings.mrd_port, "--mrd-port"):
        mrd = stack.enter_context(MrdListener(jobs, settings))
    stack.enter_context(PacsSender(jobs, settings))
    url = _url(settings, listener.getsockname()[1])
    return RunningService(url, mrd.port, jobs, stack.enter_context(_http(server, listener)))


def _check_access(settings: Settings) -> None:
    if not settings.tokens and not is_loopback(settings.host):
        raise InputError(
            f"Refusing to listen on {settings.host} without a token, as scans are patient data. "
            "Set GFMARTINI_TOKENS, or leave out --host to stay on this machine."
        )
    if not settings.tls_cert and not is_loopback(settings.host):
        _log.warning("without TLS, tokens and scans cross the network unencrypted")


def _bind(host: str, port: int) -> socket.socket:
    family = socket.AF_INET6 if ":" in host else socket.AF_INET
    return socket.create_server((host, port), family=family, backlog=1024)


@contextmanager
def _explaining_bind(protocol: str, host: str, port: int, flag: str) -> Iterator[None]:
    try:
        yield
    except OSError as error:
        if error.errno == errno.EADDRINUSE:
            raise InputError(
                f"The {protocol} port {port} is already in use. Stop what is listening there, "
                f"or choose another with {flag}."
            ) from None
        raise InputError(
            f"Cannot listen for {protocol} on {host} port {port}: {error.strerror}. "
            f"Check --host and {flag}."
        ) from None


@contextmanager
def _http(server: uvicorn.Server, listener: socket.socket) -> Iterator[threading.Thread]:
    thread = threading.Thread(target=server.run, args=([listener],), name="http", daemon=True)
    thread.start()
    try:
        yield thread
    finally:
        server.should_exit = True
        thread.join()


def _url(settings: Settings, port: int) -> str:
    host = {"0.0.0.0": "127.0.0.1", "::": "::1"}.get(settings.host, settings.host)
    scheme = "https" if settings.tls_cert else "http"
    return f"{scheme}://[{host}]:{port}" if ":" in host else f"{scheme}://{host}:{port}"
