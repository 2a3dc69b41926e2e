"""The Celery worker that `gfmartini serve` and `gfmartini worker` start and keep running."""

import math
import signal
import sys
from importlib import import_module

from celery import signals

from workers.app import app, refuse_the_wrong_service, settings
from workers.logs import configure_logging

_SHORTEST_HANG_S = 20  # longer than a pause of Redis that tasks can outlast


@signals.heartbeat_sent.connect
def end_if_hung(**_: object) -> None:
    """If Celery's heartbeats stop, the alarm ends this process, and it is started again."""
    signal.alarm(math.ceil(max(_SHORTEST_HANG_S, 2 * settings.worker_timeout_s)))


if __name__ == "__main__":
    configure_logging()
    import_module("workers.tasks")  # Celery would do so with the working directory on the path
    signals.celeryd_init.disconnect(refuse_the_wrong_service)  # the parent sees to that
    # Celery waits ever longer for Redis, up to 30 s. Ending and being restarted keeps it to 10.
    app.conf.broker_connection_max_retries = 5
    sys.exit(
        app.start(["--quiet", "worker", "--without-mingle", "--without-gossip", *sys.argv[1:]])
    )
