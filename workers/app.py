"""The Celery app: `celery -A workers.app worker`, `inspect ping`, `flower` and so on."""

import gc
import sys
import warnings
from typing import Any

import billiard
from celery import Celery, signals
from celery.exceptions import CPendingDeprecationWarning, SecurityWarning
from celery.worker import state
from celery.worker.control import inspect_command

from gfmartini.errors import InputError
from workers.bootsteps import ExitAfterFatalError, HeartbeatWhileDraining, ReconnectAfterHalfClose
from workers.config import HEARTBEATS_PER_TIMEOUT, SOCKET_TIMEOUT_S, celery_config
from workers.connection import check_service, connect
from workers.logs import configure_logging
from workers.settings import EMBEDDED_SOCKET, WorkerSettings

try:
    settings = WorkerSettings.load()
    client = connect(settings.url(), SOCKET_TIMEOUT_S)
except InputError as refusal:
    sys.exit(str(refusal))

app = Celery("gfmartini", include=["workers.tasks"])
app.conf.update(celery_config(settings.url(), settings.task_timeout_s))
app.conf.worker_concurrency = settings.workers
app.steps["worker"].update((HeartbeatWhileDraining, ExitAfterFatalError))
app.steps["consumer"].add(ReconnectAfterHalfClose)
warnings.filterwarnings("ignore", category=SecurityWarning)  # of root with pickle, which is refused


@signals.setup_logging.connect
def log_as_json(loglevel: int, logfile: str | None, **_: object) -> None:
    password = client.connection_pool.connection_kwargs.get("password")
    configure_logging(loglevel, logfile, password)
    billiard.get_logger().propagate = True


@signals.celeryd_init.connect
def refuse_the_wrong_service(**_: object) -> None:
    if settings.redis_url is None and not (settings.data_dir / EMBEDDED_SOCKET).exists():
        sys.exit("Workers need the service's Redis. Set GFMARTINI_REDIS_URL.")
    try:
        check_service(client)
    except InputError as refusal:
        sys.exit(str(refusal))


@signals.worker_init.connect
def get_ready(sender: Any, **_: object) -> None:
    """Before the pool forks, so that its processes and their replacements start at once."""
    from threadpoolctl import threadpool_limits

    from gfmartini.recon.pipeline import warm_up

    if not sender.options.get("heartbeat_interval"):
        sender.options["heartbeat_interval"] = settings.worker_timeout_s / HEARTBEATS_PER_TIMEOUT
    warm_up()
    threadpool_limits(1)
    gc.freeze()  # spares every full collection a walk through numba's objects


@signals.celeryd_after_setup.connect
def hide_notes_on_defaults(**_: object) -> None:
    warnings.filterwarnings("ignore", category=CPendingDeprecationWarning)


@inspect_command()
def slices_in_hand(panel: Any) -> dict[str, object]:
    """The size of the pool, and the slices whose tasks run here or wait for a process."""
    processes = panel.consumer.pool.num_processes
    is_full = len(state.active_requests) >= processes
    requests = state.reserved_requests if is_full else state.active_requests
    return {"processes": processes, "slices": [key for r in requests for key in r.args[:1]]}
