"""The slices that are in Redis, and what becomes of one when something goes wrong.

A lost slice is sent again from its job's folder, a limited number of times.
"""

import logging
import time
from bisect import insort
from collections.abc import Iterator
from contextlib import contextmanager

import redis

from api_schemas.jobs import JobState
from gfmartini.errors import InputError
from service.jobs.errors import StorageError
from service.jobs.registry import Registry
from service.jobs.schedule import SliceInFlight
from workers.connection import OUT_OF_MEMORY, describe_error, leave_if_demoted
from workers.slices import SliceGoneError, describe_deaths

_log = logging.getLogger(__name__)
_LOSSES_PER_ATTEMPT = 3  # Redis loses slices for reasons that are seldom their own
_PAUSE_AFTER_ERROR_S = 0.25


class InFlight:
    """The registry's lock guards `slices` and `untidy`."""

    def __init__(self, registry: Registry, client: redis.Redis, max_attempts: int) -> None:
        self._registry, self._client, self._max_attempts = registry, client, max_attempts
        self.slices: list[SliceInFlight] = []
        self.untidy = True  # Redis may hold slices that are not among these
        self.redis_changed_at = time.monotonic()  # when it last went down or came up

    def sent(self) -> list[SliceInFlight]:
        with self._registry.changed:
            return [flight for flight in self.slices if flight.sent_at]

    def remove(self, flight: SliceInFlight) -> None:
        with self._registry.changed:
            if flight in self.slices:
                self.slices.remove(flight)
                self.untidy = True
                self._registry.changed.notify_all()

    def fail(self, flight: SliceInFlight, reason: str) -> None:
        where = f"Slice {flight.index + 1}: " if flight.entry.job.scan.slices > 1 else ""
        self._registry.end(flight.entry, JobState.FAILED, where + reason)

    def recover(self, flight: SliceInFlight, fatal_step: str | None) -> None:
        """After an outage of Redis, workers that are still reconnecting only seem dead."""
        work = flight.entry.work
        if work and fatal_step and flight.sent_at > self.redis_changed_at:
            work.deaths[flight.index, fatal_step] += 1
            if (deaths := work.deaths[flight.index, fatal_step]) >= self._max_attempts:
                return self.fail(flight, describe_deaths(deaths))
        return self._send_again(flight, "Its task was lost, with a worker or in Redis.")

    def set_health(self, problem: str | None, workers: int) -> None:
        registry = self._registry
        with registry.changed:
            if (problem, workers) == (registry.redis_problem, registry.workers):
                return
            if problem != registry.redis_problem:
                _log.log(logging.WARNING if problem else logging.INFO, problem or "Redis is up")
                self.redis_changed_at = time.monotonic()
            registry.redis_problem, registry.workers, self.untidy = problem, workers, True
            registry.most_workers = max(registry.most_workers, workers)
            registry.announce()

    @contextmanager
    def moving(self, flight: SliceInFlight) -> Iterator[None]:
        """A transfer that breaks off counts against its slice. Any other error fails its job."""
        try:
            yield
        except SliceGoneError:
            self._send_again(flight, "Redis no longer had it.")
        except redis.OutOfMemoryError:
            self.fail(flight, OUT_OF_MEMORY)
        except redis.RedisError as error:
            self._send_again(flight, describe_error(self._client, error))
            raise
        except (InputError, StorageError) as error:
            self._registry.end(flight.entry, JobState.FAILED, str(error))
        except Exception as error:
            if flight.entry.work:
                _log.exception("cannot move a slice", extra={"job": flight.entry.job.id})
            reason = f"The service hit an error ({type(error).__name__}). Its log has the details."
            self._registry.end(flight.entry, JobState.FAILED, reason)

    @contextmanager
    def surviving(self) -> Iterator[None]:
        """For one round of a thread that must go on, whatever happens."""
        try:
            yield
        except redis.RedisError as error:
            leave_if_demoted(self._client, error)
            self.set_health(describe_error(self._client, error), 0)
            self._registry.closed.wait(_PAUSE_AFTER_ERROR_S)
        except Exception:
            _log.exception("dispatcher error")
            self._registry.closed.wait(_PAUSE_AFTER_ERROR_S)

    def _send_again(self, flight: SliceInFlight, cause: str) -> None:
        with self._registry.changed:
            work = flight.entry.work
            if work is None or flight not in self.slices:
                return None
            work.losses[flight.index] += 1
            if (losses := work.losses[flight.index]) < _LOSSES_PER_ATTEMPT * self._max_attempts:
                details = {"job": flight.entry.job.id, "losses": losses, "reason": cause}
                _log.warning("sending a lost slice again", extra=details)
                insort(work.unsent, flight.index)
                return self.remove(flight)
        advice = "Check the log and the memory limits of Redis, then run the job again."
        return self.fail(flight, f"The slice was lost {losses} times. {cause} {advice}")
