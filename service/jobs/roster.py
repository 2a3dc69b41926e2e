"""The live workers, as Celery's heartbeats and its remote control tell of them."""

import logging
import threading
import time
from dataclasses import dataclass
from typing import Any

from celery import Celery

from workers.config import HEARTBEATS_PER_TIMEOUT, SOCKET_TIMEOUT_S

_log = logging.getLogger(__name__)
_PAUSE_S = 0.2
_ANSWER_S, _RECOUNT_S = 0.5, 10
_SHORTEST_TIMEOUT_S = 2  # a draining worker's heartbeats are up to half a second late
_DEFAULT_INTERVAL_S = 2  # Celery's
_FORGET_AFTER_S = 3600


@dataclass
class _Node:
    """One Celery worker. Only this machine's clock is used."""

    pid: int
    processes: int | None = None
    interval_s: float = _DEFAULT_INTERVAL_S
    dead_at: float = 0


@dataclass(frozen=True)
class RollCall:
    """Workers are named as in a slice's `started` fields."""

    alive: set[str]
    silent: set[str]  # alive, but gave no answer, as while draining
    slices: set[str]  # in the hands of those that answered


class Roster:
    def __init__(self, app: Celery, service_name: str, stop: threading.Event) -> None:
        self._app, self._service_name, self._stop = app, service_name, stop
        self._called_at = 0.0
        self._nodes: dict[str, _Node] = {}

    @property
    def processes(self) -> int:
        return sum(node.processes or 1 for node in self._alive().values())

    def run(self) -> None:
        """Silence may mean that this connection leads to a former master, so it is renewed."""
        while not self._stop.is_set():
            try:
                self._receive()
            except Exception as error:  # the dispatcher reports what is wrong with Redis
                _log.debug("no heartbeats", exc_info=error)
                self._stop.wait(_PAUSE_S)

    def refresh_sizes(self) -> None:
        """A heartbeat does not tell how many processes its worker has, and that can change."""
        has_newcomers = any(node.processes is None for node in self._alive().values())
        if has_newcomers or time.monotonic() - self._called_at > _RECOUNT_S:
            self.call()

    def call(self) -> RollCall:
        self._called_at = time.monotonic()
        nodes, slices = self._alive(), set()
        silent = set(nodes)
        for name, answer in self._ask(list(nodes)):
            if name in nodes and "slices" in answer:
                nodes[name].processes = answer["processes"]
                slices.update(answer["slices"])
                silent.discard(name)
        ids = {name: f"{name}/{node.pid}" for name, node in nodes.items()}
        return RollCall(set(ids.values()), {ids[name] for name in silent}, slices)

    def _ask(self, names: list[str]) -> list[tuple[str, dict[str, Any]]]:
        if not names:
            return []
        with self._app.connection_for_write() as connection:
            replies = self._app.control.broadcast(
                "slices_in_hand",
                destination=names,
                connection=connection,
                reply=True,
                timeout=_ANSWER_S,
            )
        return [item for reply in replies or () for item in reply.items()]

    def _alive(self) -> dict[str, _Node]:
        now = time.monotonic()
        return {name: node for name, node in self._nodes.copy().items() if node.dead_at > now}

    def _receive(self) -> None:
        with self._app.connection_for_read() as connection:
            receiver = self._app.events.Receiver(
                connection, {"*": self._note}, "worker.#", self._service_name
            )
            receiver.connect_max_retries = 0
            receiver.on_iteration = lambda: setattr(receiver, "should_stop", self._stop.is_set())
            for _ in receiver.consume(timeout=SOCKET_TIMEOUT_S, safety_interval=_PAUSE_S):
                pass

    def _note(self, event: dict[str, Any]) -> None:
        name, now = event["hostname"], time.monotonic()
        if name not in self._nodes or self._nodes[name].pid != event["pid"]:
            known = self._nodes.items()
            self._nodes = {n: node for n, node in known if node.dead_at > now - _FORGET_AFTER_S}
            self._nodes[name] = _Node(event["pid"])
        node = self._nodes[name]
        if "active" in event:  # the heartbeat that a new listener asks for gives no true interval
            node.interval_s = event["freq"]
        timeout_s = max(HEARTBEATS_PER_TIMEOUT * node.interval_s, _SHORTEST_TIMEOUT_S)
        node.dead_at = now if event["type"] == "worker-offline" else now + timeout_s
