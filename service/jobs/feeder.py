"""The thread that sends slices from disk to Redis. It alone adds and drops them there."""

import time
from contextlib import suppress

import redis

from gfmartini.errors import InputError
from gfmartini.fitting.slice_fit import FitInput
from gfmartini.problems import SliceInput
from service.jobs.broker import Broker
from service.jobs.entry import Entry
from service.jobs.in_flight import InFlight
from service.jobs.planning import plan_again
from service.jobs.registry import Registry
from service.jobs.schedule import SliceInFlight, choose, task_priority
from workers.connection import OUT_OF_MEMORY

_TIDY_S = 2  # how soon slices that Redis restored from an old snapshot are dropped


class Feeder:
    def __init__(self, registry: Registry, broker: Broker, in_flight: InFlight) -> None:
        self._registry, self._broker, self._in_flight = registry, broker, in_flight

    def run(self) -> None:
        while not self._registry.closed.is_set():
            with self._in_flight.surviving():
                self._feed()
        if self._can_drop():
            with suppress(redis.RedisError):
                self._broker.keep_only([])

    def _feed(self) -> None:
        with self._registry.changed:
            woken = self._registry.changed.wait_for(self._has_work, _TIDY_S)
            if self._registry.closed.is_set() or not self._can_drop():
                return
            tidy, self._in_flight.untidy = self._in_flight.untidy or not woken, False
            flight = self._next_flight()
            keys = [other.key for other in self._in_flight.slices]
        if flight:
            with self._in_flight.moving(flight):
                self._send(flight)
        if tidy:
            self._broker.keep_only(keys)

    def _can_drop(self) -> bool:
        return self._registry.redis_problem in (None, OUT_OF_MEMORY)

    def _has_work(self) -> bool:
        for flight in [flight for flight in self._in_flight.slices if flight.entry.work is None]:
            self._in_flight.remove(flight)
        has_work = self._in_flight.untidy or self._choose() is not None
        return self._registry.closed.is_set() or (self._can_drop() and has_work)

    def _choose(self) -> Entry | None:
        registry, flights = self._registry, self._in_flight.slices
        workers = 0 if registry.redis_problem else registry.workers
        return choose(registry.unfinished.values(), flights, workers, registry.draining)

    def _next_flight(self) -> SliceInFlight | None:
        if (entry := self._choose()) is None or entry.work is None:
            return None
        if not (flights := self._in_flight.slices):
            self._registry.meter.work_starts()
        index, rank = entry.work.unsent.pop(0), self._registry.schedule.take_turn(entry, flights)
        flight = SliceInFlight(entry, index, self._broker.new_key(entry.job.id, index), rank)
        flight.task_priority = task_priority(flight, flights)
        flights.append(flight)
        self._registry.start(entry)
        return flight

    def _send(self, flight: SliceInFlight) -> None:
        if (given := self._read(flight)) is not None:
            flight.size_bytes = self._broker.send(flight.key, given, flight.task_priority)
            flight.sent_at = flight.advanced_at = time.monotonic()

    def _read(self, flight: SliceInFlight) -> SliceInput | FitInput | None:
        entry, start = flight.entry, time.perf_counter()
        if (work := entry.work) is None:
            return None
        work.plan = work.plan or plan_again(entry.folder, entry.job.options)
        if work.plan.info.grid.shape != (entry.job.scan.rows, entry.job.scan.columns) or (
            len(work.plan.info.slices) != entry.job.scan.slices
        ):
            raise InputError("This version reads the scan differently. Run the job again.")
        given = work.plan.slice_input(flight.index)
        with self._registry.changed:
            entry.add_timings({"read": time.perf_counter() - start})
        return given
