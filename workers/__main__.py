"""One worker process, as `workers.pool` starts it."""

import gc
import json
import logging
import os
import signal
import sys
import threading
from contextlib import suppress

import dramatiq
import redis

from workers.broker import IDLE_WAIT_S, RankedBroker
from workers.connection import connect, describe_error
from workers.logs import configure_logging
from workers.pool import WorkerConfig

_log = logging.getLogger("workers.process")


def main() -> None:
    configure_logging()
    name, gate, first = sys.argv[1], int(sys.argv[2]), sys.argv[3] == "first"
    config = WorkerConfig(**json.loads(sys.stdin.readline()))
    _log.setLevel(config.log_level)
    threading.Thread(target=_exit_with_parent, daemon=True).start()
    client = connect(config.redis_url, timeout_s=30)
    broker = RankedBroker(client, name)
    _load_tasks(client, broker, gate, first)
    gc.freeze()  # spares every full collection a walk through numba's objects
    _work(client, broker, config)


def _exit_with_parent() -> None:
    os.read(sys.stdin.fileno(), 1)
    os._exit(1)


def _load_tasks(client: redis.Redis, broker: RankedBroker, gate: int, first: bool) -> None:
    """The first worker compiles the kernels, then closes the gate pipe; the rest load its cache."""
    from gfmartini.recon.pipeline import warm_up
    from workers.tasks import Tasks

    if not first:
        os.read(gate, 1)
    warm_up()
    os.close(gate)
    Tasks(client, broker)


def _work(client: redis.Redis, broker: RankedBroker, config: WorkerConfig) -> None:
    """Run tasks until SIGTERM, then finish the one in hand."""
    worker = dramatiq.Worker(broker, worker_threads=1, worker_timeout=int(IDLE_WAIT_S * 1000))
    stop = threading.Event()
    signal.signal(signal.SIGTERM, lambda *_: stop.set())
    threading.Thread(target=_beat, args=(client, broker, config, stop), daemon=True).start()
    worker.start()
    _log.info("worker ready")
    stop.wait()
    worker.stop()
    with suppress(redis.RedisError):
        broker.consumer.leave()
    os._exit(0)  # nothing is left to save, and unloading numba is slow


def _beat(
    client: redis.Redis, broker: RankedBroker, config: WorkerConfig, stop: threading.Event
) -> None:
    problem = None
    while not stop.is_set():
        if broker.consumer.busy_s > config.task_timeout_s:
            _log.error("task ran out of time", extra={"limit_s": config.task_timeout_s})
            os._exit(1)
        try:
            broker.beat(config.worker_timeout_s)
            problem = None
        except redis.RedisError as error:
            if problem is None:
                _log.warning(problem := describe_error(client, error))
        stop.wait(min(1, config.worker_timeout_s / 4))


if __name__ == "__main__":
    main()
