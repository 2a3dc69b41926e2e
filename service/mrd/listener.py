"""Accepts MRD connections and decides who may stay. Each gets a thread."""

import ipaddress
import logging
import socket
import threading
import time
from typing import Self

from service.jobs import Jobs
from service.mrd.connection import Connection
from service.settings import Settings

_log = logging.getLogger(__name__)
_TICK_S = 0.1
_GRACE_S = 2
_MOST_REFUSALS_AT_ONCE = 16  # beyond these, a connection is closed without a word


class MrdListener:
    """A context manager. Entering binds the port, or raises OSError."""

    def __init__(self, jobs: Jobs, settings: Settings) -> None:
        self._jobs, self._settings = jobs, settings
        self._stopping = threading.Event()
        self._acceptor = threading.Thread(target=self._accept_all, name="mrd", daemon=True)
        self._served: dict[threading.Thread, Connection] = {}
        self._refused: dict[threading.Thread, Connection] = {}

    def __enter__(self) -> Self:
        host = self._settings.mrd_host
        family = socket.AF_INET6 if ":" in host else socket.AF_INET
        self._server = socket.create_server(
            (host, self._settings.mrd_port), family=family, dualstack_ipv6=host == "::"
        )
        self._server.settimeout(_TICK_S)
        self.port: int = self._server.getsockname()[1]
        self._acceptor.start()
        return self

    def __exit__(self, *_: object) -> None:
        self._stopping.set()
        self._acceptor.join()
        self._server.close()
        connections = self._served | self._refused
        # Ending only the input first lets each connection say why it ends.
        for how in (socket.SHUT_RD, socket.SHUT_RDWR):
            for connection in connections.values():
                connection.interrupt(how)
            deadline = time.monotonic() + _GRACE_S
            for thread in connections:
                thread.join(max(deadline - time.monotonic(), 0))

    def _accept_all(self) -> None:
        while not self._stopping.is_set():
            try:
                client, (host, *_) = self._server.accept()
            except TimeoutError:
                continue
            except OSError as error:  # such as too many open files, which passes
                _log.warning("MRD connection not accepted", extra={"reason": error.strerror})
                self._stopping.wait(1)
            else:
                self._start(client, host)

    def _start(self, client: socket.socket, host: str) -> None:
        self._served = {t: c for t, c in self._served.items() if t.is_alive()}
        self._refused = {t: c for t, c in self._refused.items() if t.is_alive()}
        refusal = self._refusal(host)
        if refusal and len(self._refused) >= _MOST_REFUSALS_AT_ONCE:
            client.close()
            return
        connection = Connection(client, self._jobs, self._settings)
        thread = threading.Thread(
            target=_run, args=(client, connection, refusal), name="mrd connection", daemon=True
        )
        (self._refused if refusal else self._served)[thread] = connection
        thread.start()

    def _refusal(self, host: str) -> str | None:
        address = ipaddress.ip_address(host)
        address = getattr(address, "ipv4_mapped", None) or address
        allowed = self._settings.mrd_allow
        if not (any(address in network for network in allowed) if allowed else address.is_loopback):
            return f"{address} may not connect. Add it to GFMARTINI_MRD_ALLOW."
        if len(self._served) >= self._settings.max_mrd_connections:
            return (
                f"The service is at its limit of {len(self._served)} open MRD connections. "
                "Send the scan again later, or raise GFMARTINI_MAX_MRD_CONNECTIONS."
            )
        return None


def _run(client: socket.socket, connection: Connection, refusal: str | None) -> None:
    with client:
        if refusal:
            connection.refuse(refusal)
        else:
            connection.serve()
