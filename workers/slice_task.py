"""What every task on a slice shares: counted attempts, bounded retries and a stated error."""

import logging
import os
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from typing import Any

import redis
from celery import Task
from celery.exceptions import Ignore, OperationalError, Reject, TimeLimitExceeded

from gfmartini.errors import InputError
from workers.app import client
from workers.config import FIRST
from workers.connection import OUT_OF_MEMORY, describe_error, leave_if_demoted
from workers.slices import SliceGoneError, SliceState, describe_deaths, job_of

_log = logging.getLogger(__name__)
_REDIS_ERRORS = (redis.RedisError, OperationalError)
_REDIS_RETRIES = 3
_NO_MEMORY = "A worker ran out of memory. Give the workers more, then run the job again."


class SliceTask(Task):  # type: ignore[type-arg]
    """Its first argument is the slice's key."""

    retry_on_worker_lost = True
    max_retries = None  # the limit is the service's, and `working_on` applies it
    default_retry_delay = 0
    throws = (InputError,)

    @property
    def urgency(self) -> int:
        """The priority that this task was sent with."""
        return int((self.request.delivery_info or {}).get("priority") or 0)

    def signature_from_request(self, *args: Any, **options: Any) -> Any:
        """A retry goes first. A task that kills its process then fails before its siblings run."""
        return super().signature_from_request(*args, **options).set(priority=FIRST)

    @contextmanager
    def working_on(self, key: str, step: str) -> Iterator[SliceState]:
        """Starts are counted in Redis, so that the count also holds for a redelivered message."""
        state, request = SliceState(client, key), self.request
        redis_errors = (request.headers or {}).get("redis_errors", 0)
        try:
            starts = state.begin(step, f"{request.id}", f"{request.hostname}/{os.getppid()}")
            if (deaths := starts - 1 - redis_errors) >= int(state.text("max_attempts")):
                raise SliceGoneError if state.is_done(step) else InputError(describe_deaths(deaths))
            yield state
        except SliceGoneError:
            raise Ignore from None
        except MemoryError:  # Celery would end the whole worker
            raise InputError(_NO_MEMORY) from None
        except _REDIS_ERRORS as error:
            leave_if_demoted(client, error)
            _log.warning(describe_error(client, error), extra={"job": job_of(key)})
            if isinstance(error, redis.OutOfMemoryError) or redis_errors == _REDIS_RETRIES:
                raise
            # A retry travels through Redis, so an outage cannot use the retries up.
            with suppress(Reject):  # it could not be sent; the service finds the slice stalled
                self.retry(exc=error, headers={"redis_errors": redis_errors + 1})
            raise Ignore from None

    def on_failure(
        self, exc: Exception, task_id: str, args: tuple[Any, ...], kwargs: object, einfo: object
    ) -> None:
        details = {"job": job_of(args[0])}
        with suppress(SliceGoneError, *_REDIS_ERRORS):  # then the service finds the slice stalled
            if isinstance(exc, TimeLimitExceeded):
                _log.error("task ran out of time", extra=details)
                self.apply_async(args, task_id=task_id, priority=FIRST)
            else:
                _log.error("task failed", extra=details | {"reason": (reason := _explain(exc))})
                SliceState(client, args[0]).fail(reason)


def _explain(error: Exception) -> str:
    if isinstance(error, InputError):
        return str(error)
    if isinstance(error, redis.OutOfMemoryError):
        return OUT_OF_MEMORY
    if isinstance(error, _REDIS_ERRORS):
        return (
            f"A worker's exchange with Redis failed {_REDIS_RETRIES + 1} times. "
            f"{describe_error(client, error)} Check its log and its limits on clients."
        )
    return f"A worker hit an internal error ({type(error).__name__}). Its log has the details."
