"""Moves slices from disk to Redis, and their maps back.

The feeder thread alone adds and drops slices in Redis; the collector thread follows them. Whatever
Redis loses is sent again from the job's folder, so Redis needs no persistence.
"""

import logging
import threading
import time
from bisect import insort
from collections.abc import Iterator
from contextlib import contextmanager, suppress

import numpy as np
import redis

from api_schemas.jobs import JobState
from gfmartini.arrays import Floats
from gfmartini.codec import pack
from gfmartini.errors import InputError
from service.jobs.entry import Entry, now, plan_of
from service.jobs.errors import StorageError
from service.jobs.registry import Registry
from service.jobs.schedule import SliceInFlight, choose
from service.settings import Settings
from workers.connection import describe_error
from workers.dispatch import OUT_OF_MEMORY, Dispatch, SliceReport
from workers.slices import SliceState

_log = logging.getLogger(__name__)
_SWEEP_S = 0.25
_TIDY_S = 2  # how soon slices that Redis restored from an old snapshot are dropped
_LOSSES_PER_ATTEMPT = 3  # Redis loses slices for reasons that are seldom their own


class Dispatcher:
    def __init__(self, registry: Registry, dispatch: Dispatch, settings: Settings) -> None:
        self._registry, self._dispatch, self._settings = registry, dispatch, settings
        self._flights: list[SliceInFlight] = []  # guarded by the registry's lock
        self._untidy = True  # Redis may hold slices that are not in flight
        self._stop = threading.Event()
        self._threads = [
            threading.Thread(target=loop, name=loop.__name__, daemon=True)
            for loop in (self._feed, self._collect)
        ]

    def start(self) -> None:
        for thread in self._threads:
            thread.start()

    def stop(self) -> None:
        self._stop.set()
        self._registry.announce()
        for thread in self._threads:
            thread.join()
        if self._registry.redis_problem is None:
            with suppress(redis.RedisError):
                self._dispatch.keep_only([])
        self._dispatch.client.close()

    def fill_solved_columns(self, entry: Entry, index: int, t2_ms: Floats) -> None:
        with self._registry.changed:
            keys = [f.key for f in self._flights if (f.entry, f.index) == (entry, index)]
        if keys and self._registry.redis_problem is None:
            with suppress(redis.RedisError):
                state = SliceState(self._dispatch.client, keys[0])
                if (with_signal := state.columns()) is not None:
                    t2_ms[:, np.setdiff1d(range(t2_ms.shape[1]), with_signal)] = 0
                for result in state.results():
                    t2_ms[:, result.column] = result.t2_ms

    def _feed(self) -> None:
        while not self._stop.is_set():
            with self._registry.changed:
                woken = self._registry.changed.wait_for(self._feeder_has_work, _TIDY_S)
                if self._stop.is_set() or self._registry.redis_problem:
                    continue
                tidy, self._untidy = self._untidy or not woken, False
                keys, flight = [f.key for f in self._flights], self._next_flight()
            with self._surviving():
                if flight:
                    self._send(flight)
                if tidy:
                    self._dispatch.keep_only([*keys, flight.key] if flight else keys)

    def _feeder_has_work(self) -> bool:
        for flight in [flight for flight in self._flights if flight.entry.work is None]:
            self._land(flight)
        ready = self._registry.redis_problem is None
        return self._stop.is_set() or (ready and (self._untidy or self._choose() is not None))

    def _choose(self) -> Entry | None:
        registry = self._registry
        return choose(
            registry.unfinished.values(), self._flights, registry.workers, registry.draining
        )

    def _next_flight(self) -> SliceInFlight | None:
        if (entry := self._choose()) is None or entry.work is None:
            return None
        if not self._flights:
            self._registry.meter.work_starts()
        index, rank = (
            entry.work.unsent.pop(0),
            self._registry.schedule.take_turn(entry, self._flights),
        )
        self._flights.append(
            SliceInFlight(entry, index, self._dispatch.new_key(entry.job.id, index), rank)
        )
        self._registry.start(entry)
        return self._flights[-1]

    def _send(self, flight: SliceInFlight) -> None:
        with self._failing_job(flight):
            if (packed := self._read(flight)) is None:
                return
            flight.size_bytes = len(packed)
            try:
                self._dispatch.send(
                    flight.key, packed, flight.rank, self._settings.columns_per_message
                )
            except redis.OutOfMemoryError:
                raise StorageError(OUT_OF_MEMORY) from None
            except redis.RedisError:
                self._send_again(flight)
                raise
            flight.sent = True

    def _read(self, flight: SliceInFlight) -> memoryview | None:
        entry, start = flight.entry, time.perf_counter()
        if (work := entry.work) is None:
            return None
        work.plan = work.plan or plan_of(entry.folder, entry.job.options)
        if work.plan.info.grid.shape != (entry.job.scan.rows, entry.job.scan.columns) or (
            len(work.plan.info.slices) != entry.job.scan.slices
        ):
            raise InputError("This version reads the scan differently. Run the job again.")
        packed = pack(work.plan.slice_input(flight.index))
        with self._registry.changed:
            entry.add_timings({"read": time.perf_counter() - start})
        return packed

    def _collect(self) -> None:
        swept = -_SWEEP_S
        while not self._stop.is_set():
            with self._surviving():
                if time.monotonic() - swept >= _SWEEP_S:
                    self._set_health(None, self._dispatch.sweep(self._settings.max_attempts))
                    swept = time.monotonic()
                self._follow()
                self._dispatch.wait(_SWEEP_S)

    def _follow(self) -> None:
        with self._registry.changed:
            flights = [(flight, flight.sent) for flight in self._flights]
        reports, self._registry.queued_tasks = self._dispatch.reports([f.key for f, _ in flights])
        for (flight, was_sent), report in zip(flights, reports, strict=True):
            with self._failing_job(flight):
                if not report.lost:
                    self._apply(flight, report)
                elif was_sent:
                    self._send_again(flight)

    def _apply(self, flight: SliceInFlight, report: SliceReport) -> None:
        entry, registry = flight.entry, self._registry
        if report.error:
            where = f"Slice {flight.index + 1}: " if entry.job.scan.slices > 1 else ""
            return registry.end(entry, JobState.FAILED, where + report.error)
        if report.columns_left is None:
            return None
        with registry.changed:
            if entry.work and "queue" not in entry.job.timings_s:
                waited_s = (now() - entry.job.created_at).total_seconds()
                entry.add_timings({"queue": max(0, waited_s - sum(report.timings_s.values()))})
        if report.done and (maps := SliceState(self._dispatch.client, flight.key).maps()):
            registry.store_slice(entry, flight.index, maps, report.timings_s)
            with registry.changed:
                registry.schedule.finished(flight)
                return self._land(flight)
        return registry.advance(entry, flight.index, entry.job.scan.columns - report.columns_left)

    def _send_again(self, flight: SliceInFlight) -> None:
        with self._registry.changed:
            self._land(flight)
            if (work := flight.entry.work) is None:
                return None
            work.losses[flight.index] += 1
            if work.losses[flight.index] < _LOSSES_PER_ATTEMPT * self._settings.max_attempts:
                _log.warning("sending a lost slice again", extra={"job": flight.entry.job.id})
                return insort(work.unsent, flight.index)
        raise StorageError(
            f"Redis lost slice {flight.index + 1} {work.losses[flight.index]} times. "
            "Check its log and memory, then run the job again."
        )

    def _land(self, flight: SliceInFlight) -> None:
        if flight in self._flights:
            self._flights.remove(flight)
            self._untidy = True
            self._registry.changed.notify_all()

    def _set_health(self, problem: str | None, workers: int) -> None:
        registry = self._registry
        with registry.changed:
            if (problem, workers) == (registry.redis_problem, registry.workers):
                return
            if problem != registry.redis_problem:
                _log.log(logging.WARNING if problem else logging.INFO, problem or "Redis is up")
            registry.redis_problem, registry.workers, self._untidy = problem, workers, True
            registry.most_workers = max(registry.most_workers, workers)
            registry.announce()

    @contextmanager
    def _failing_job(self, flight: SliceInFlight) -> Iterator[None]:
        """What goes wrong with one slice, but for an outage of Redis, fails that one job."""
        try:
            yield
        except redis.RedisError:
            raise
        except (InputError, StorageError) as error:
            self._registry.end(flight.entry, JobState.FAILED, str(error))
        except Exception as error:
            if flight.entry.work:
                _log.exception("cannot move a slice", extra={"job": flight.entry.job.id})
            reason = f"The service hit an error ({type(error).__name__}). Its log has the details."
            self._registry.end(flight.entry, JobState.FAILED, reason)

    @contextmanager
    def _surviving(self) -> Iterator[None]:
        try:
            yield
        except redis.RedisError as error:
            self._set_health(describe_error(self._dispatch.client, error), 0)
            self._stop.wait(_SWEEP_S)
        except Exception:
            _log.exception("dispatcher error")
            self._stop.wait(_SWEEP_S)
