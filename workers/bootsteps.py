"""Small additions to the life of a Celery worker, through its own extension points."""

import os
from typing import Any

from celery import bootsteps
from celery.worker import state
from kombu.asynchronous import set_event_loop


class HeartbeatWhileDraining(bootsteps.StartStopStep):
    """Celery stops its heartbeat before it waits for the tasks in hand. This starts it again."""

    requires = ("celery.worker.components:Pool",)

    def stop(self, parent: Any) -> None:
        if state.active_requests and parent.consumer.event_dispatcher:
            set_event_loop(parent.hub)  # a reconnect unsets it, and the pool then fires no timers
            parent.consumer.blueprint["celery.worker.consumer.heart.Heart"].start(parent.consumer)

    def terminate(self, parent: Any) -> None:
        """A cold shutdown waits for no task."""


class ReconnectAfterHalfClose(bootsteps.StartStopStep):
    """If Redis drops while a task runs, kombu 5.7 may leave a channel half closed.

    Its next use raises AttributeError, which would end the worker unless it counts as an outage.
    """

    requires = ("celery.worker.consumer:Connection",)

    def __init__(self, parent: Any, **options: Any) -> None:
        parent.connection_errors += (AttributeError,)
        super().__init__(parent, **options)

    def start(self, parent: Any) -> None:
        parent.connection.connection_errors += (AttributeError,)


class ExitAfterFatalError(bootsteps.StartStopStep):
    """After an error of its own, Celery waits for its pool, and can wait for ever on a dead child.

    The service sends the slices in hand again.
    """

    def close(self, parent: Any) -> None:
        if parent.exitcode and state.should_stop is None and state.should_terminate is None:
            os._exit(parent.exitcode)
