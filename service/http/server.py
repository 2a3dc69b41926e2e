"""The uvicorn server: TLS, and limits on how many connections stay open and for how long."""

import asyncio
import math
import socket
import ssl
from functools import partial
from typing import Any, cast

import uvicorn
from uvicorn.protocols.http.h11_impl import H11Protocol

from gfmartini.errors import InputError
from service.http.app import create_app
from service.http.problems import MEDIA_TYPE, problem
from service.http.proxy import LingeringClose
from service.jobs import Jobs
from service.settings import Settings

_SURPLUS_IDLE_S = 2
_DRAIN_S = 10


def create_server(jobs: Jobs, settings: Settings) -> uvicorn.Server:
    """A server to `run` or `serve`, on `settings.host` and `.port` or on bound sockets."""
    _check_tls(settings)
    config = uvicorn.Config(
        LingeringClose(create_app(jobs, settings), settings.idle_timeout_s),
        host=settings.host,
        port=settings.port,
        http=cast(type[asyncio.Protocol], partial(_Connection, settings)),
        ws="none",
        lifespan="off",
        ssl_certfile=settings.tls_cert,
        ssl_keyfile=settings.tls_key,
        log_config=None,
        server_header=False,
        timeout_keep_alive=math.ceil(settings.idle_timeout_s),
        timeout_graceful_shutdown=_DRAIN_S,
    )
    return uvicorn.Server(config)


def _check_tls(settings: Settings) -> None:
    """uvicorn would fail later, on its own thread, or wait at a prompt for a passphrase."""
    try:
        if settings.tls_cert:
            context = ssl.SSLContext(ssl.PROTOCOL_TLS_SERVER)
            context.load_cert_chain(settings.tls_cert, settings.tls_key, password="")
    except OSError as error:
        raise InputError(
            f"The TLS certificate or key cannot be loaded ({error.strerror}). GFMARTINI_TLS_CERT "
            "and GFMARTINI_TLS_KEY must name PEM files that match, with no passphrase."
        ) from None


class _Connection(H11Protocol):
    """Drops a client that takes too long to send a request's head, or stops reading its answer.

    uvicorn itself times only the silence between two requests.
    """

    def __init__(self, settings: Settings, **uvicorn_arguments: Any) -> None:
        super().__init__(**uvicorn_arguments)
        self.access_log = False  # a query string can hold search text
        self._most_connections = settings.max_connections
        self._idle_s = settings.idle_timeout_s
        self._timer: asyncio.TimerHandle | None = None

    def connection_made(self, transport: asyncio.Transport) -> None:  # type: ignore[override]
        super().connection_made(transport)
        # asyncio skips this for sockets that were bound elsewhere, which costs 40 ms an answer.
        transport.get_extra_info("socket").setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
        if len(self.connections) > self._most_connections:
            self._idle_s = min(self._idle_s, _SURPLUS_IDLE_S)
            refusal = problem(
                503,
                f"The server is at its limit of {self._most_connections} open connections. "
                "Try again shortly.",
                {"Retry-After": "1", "Connection": "close"},
            )
            self.app = LingeringClose(refusal, self._idle_s)
        self._restart_timer()

    def connection_lost(self, exc: Exception | None) -> None:
        super().connection_lost(exc)
        if self._timer:
            self._timer.cancel()

    def on_response_complete(self) -> None:
        self._restart_timer()
        super().on_response_complete()

    def pause_writing(self) -> None:
        self._restart_timer()
        super().pause_writing()

    def send_400_response(self, msg: str) -> None:
        body = problem(400, "This is not a valid HTTP/1.1 request. Check the client and URL.").body
        head = (
            f"HTTP/1.1 400 Bad Request\r\ncontent-type: {MEDIA_TYPE}\r\nconnection: close\r\n\r\n"
        )
        if self.cycle is None or self.cycle.response_complete or not self.cycle.response_started:
            self.transport.write(head.encode() + body)
        self.transport.close()

    def _restart_timer(self) -> None:
        if self._timer:
            self._timer.cancel()
        self._timer = self.loop.call_later(self._idle_s, self._drop_if_stalled)

    def _drop_if_stalled(self) -> None:
        if self.cycle is None or self.cycle.response_complete or self.flow.write_paused:
            self.transport.abort()
