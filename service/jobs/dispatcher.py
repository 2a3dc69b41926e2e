"""Starts and stops the threads that move slices from disk to the workers, and their maps back."""

import threading
from contextlib import suppress

import numpy as np
import redis

from gfmartini.arrays import Floats
from service.jobs.broker import Broker
from service.jobs.collector import Collector
from service.jobs.entry import Entry
from service.jobs.feeder import Feeder
from service.jobs.in_flight import InFlight
from service.jobs.registry import Registry
from service.jobs.roster import Roster
from service.jobs.stalls import StallFinder
from workers.columns import solved_columns
from workers.slices import SliceGoneError


class Dispatcher:
    """Its threads end once the registry is closed."""

    def __init__(self, registry: Registry, broker: Broker, max_attempts: int) -> None:
        self._registry, self._broker = registry, broker
        self._in_flight = in_flight = InFlight(registry, broker.client, max_attempts)
        roster = Roster(broker.app, broker.name, registry.closed)
        self._movers = _threads(
            Feeder(registry, broker, in_flight), Collector(registry, broker, in_flight, roster)
        )
        self._observers = _threads(roster, StallFinder(registry, broker, in_flight, roster))

    def start(self) -> None:
        for thread in (*self._movers, *self._observers):
            thread.start()

    def join(self) -> None:
        for thread in self._movers:
            thread.join()
        for thread in self._observers:
            thread.join(1)  # Celery may be waiting for a Redis that is down
        self._broker.close()

    def fill_solved_columns(self, entry: Entry, index: int, t2_ms: Floats) -> None:
        keys = [f.key for f in self._in_flight.sent() if (f.entry, f.index) == (entry, index)]
        if keys and self._registry.redis_problem is None:
            with suppress(redis.RedisError, SliceGoneError):
                state = self._broker.states(keys)[0]
                t2_ms[:, np.setdiff1d(range(t2_ms.shape[1]), state.step("prepare").columns)] = 0
                for result in solved_columns(state):
                    t2_ms[:, result.column] = result.t2_ms


def _threads(*loops: Feeder | Collector | Roster | StallFinder) -> list[threading.Thread]:
    return [threading.Thread(None, loop.run, type(loop).__name__, daemon=True) for loop in loops]
