"""The thread that follows the slices in Redis, stores their maps, and reports on Redis itself."""

import time

import redis

from service.jobs.broker import Broker, SliceReport, maps_of, report_of
from service.jobs.entry import Entry, now
from service.jobs.in_flight import InFlight
from service.jobs.registry import Registry
from service.jobs.roster import Roster
from service.jobs.schedule import SliceInFlight
from workers.connection import OUT_OF_MEMORY
from workers.slices import SliceState

_PROGRESS_S, _CHECK_S = 0.1, 0.25
_FULL_S = 3  # dropping the slices of one failed job may make room for the rest within that time


class Collector:
    def __init__(
        self, registry: Registry, broker: Broker, in_flight: InFlight, roster: Roster
    ) -> None:
        self._registry, self._broker = registry, broker
        self._in_flight, self._roster = in_flight, roster

    def run(self) -> None:
        checked_at = -_CHECK_S
        while not self._registry.closed.is_set():
            with self._in_flight.surviving():
                if time.monotonic() - checked_at >= _CHECK_S:
                    self._check_redis()
                    checked_at = time.monotonic()
                self._follow()
                self._broker.wait(_PROGRESS_S if self._in_flight.slices else _CHECK_S)

    def _check_redis(self) -> None:
        in_flight = self._in_flight
        try:
            self._broker.check_writable()
            in_flight.set_health(None, self._roster.processes)
        except redis.OutOfMemoryError:
            in_flight.set_health(OUT_OF_MEMORY, self._roster.processes)
            for flight in in_flight.sent():
                if time.monotonic() - max(flight.advanced_at, in_flight.redis_changed_at) > _FULL_S:
                    in_flight.fail(flight, OUT_OF_MEMORY)
        self._registry.queued_tasks = self._broker.queue_length()

    def _follow(self) -> None:
        flights = self._in_flight.sent()
        for flight, state in zip(flights, self._broker.states(f.key for f in flights), strict=True):
            if state.fields != flight.seen:
                flight.seen, flight.advanced_at = state.fields, time.monotonic()
                with self._in_flight.moving(flight):
                    self._apply(flight, state, report_of(state))

    def _apply(self, flight: SliceInFlight, state: SliceState, report: SliceReport) -> None:
        if report.error:
            return self._in_flight.fail(flight, report.error)
        self._note_wait(flight.entry, report)
        if report.last_step:
            maps = maps_of(state, report.last_step)
            self._registry.store_slice(flight.entry, flight.index, maps, report.timings_s)
            with self._registry.changed:
                self._registry.schedule.finished(flight)
                self._in_flight.remove(flight)
        elif report.columns_left is not None:
            done = flight.entry.job.scan.columns - report.columns_left
            self._registry.advance(flight.entry, flight.index, done)
        return None

    def _note_wait(self, entry: Entry, report: SliceReport) -> None:
        worked_s = sum(report.timings_s.values())
        with self._registry.changed:
            if entry.work and worked_s and "queue" not in entry.job.timings_s:
                waited_s = (now() - entry.job.created_at).total_seconds()
                entry.add_timings({"queue": max(0, waited_s - worked_s)})
