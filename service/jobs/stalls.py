"""The thread that finds stalled slices: those whose task is neither queued nor with a worker.

Celery loses a task when its machine dies, or when Redis goes away at the wrong moment.
"""

import logging
import time
from collections.abc import Iterator

import redis
from celery.exceptions import OperationalError

from service.jobs.broker import Broker, report_of
from service.jobs.in_flight import InFlight
from service.jobs.registry import Registry
from service.jobs.roster import Roster
from service.jobs.schedule import SliceInFlight

_log = logging.getLogger(__name__)
_TICK_S = 0.1
_LOOK_S = 1  # between two looks. A slice that has advanced within that time is not looked for


class StallFinder:
    def __init__(
        self, registry: Registry, broker: Broker, in_flight: InFlight, roster: Roster
    ) -> None:
        self._registry, self._broker = registry, broker
        self._in_flight, self._roster = in_flight, roster
        self._missed: set[tuple[str, float]] = set()
        self._looked_at = 0.0

    def run(self) -> None:
        while not self._registry.closed.wait(_TICK_S):
            try:
                if not self._registry.waiting_for:
                    self._roster.refresh_sizes()
                    self._look()
            except (redis.RedisError, OperationalError, OSError):
                self._registry.closed.wait(_LOOK_S)  # the collector reports what is wrong
            except Exception:
                _log.exception("cannot look for stalled slices")
                self._registry.closed.wait(_LOOK_S)

    def _look(self) -> None:
        """A slice must be missing twice, as a task is in neither place while it is handed over."""
        if time.monotonic() - self._looked_at < _LOOK_S:
            return
        earlier, self._missed = self._missed, set()
        for flight, fatal_step in list(self._missing()):
            self._missed.add(mark := (flight.key, flight.advanced_at))
            if mark in earlier:
                self._in_flight.recover(flight, fatal_step)
        self._looked_at = time.monotonic()

    def _missing(self) -> Iterator[tuple[SliceInFlight, str | None]]:
        """Each with the step that a worker died on, if one did."""
        since = time.monotonic() - _LOOK_S
        quiet = {f.key: f for f in self._in_flight.sent() if f.advanced_at < since}
        if not quiet or not (unqueued := quiet.keys() - self._broker.queued(quiet)):
            return
        roll = self._roster.call()
        for state in self._broker.states(unqueued - roll.slices):
            begun = {s: who for s, who in state.named("started").items() if not state.is_done(s)}
            # One that has ended or is gone is the collector's.
            is_open = state.exists and not report_of(state).last_step
            if is_open and roll.silent.isdisjoint(begun.values()):
                fatal = (step for step, who in begun.items() if who not in roll.alive)
                yield quiet[state.key], next(fatal, None)
