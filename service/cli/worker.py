"""`gfmartini worker`."""

from typing import Annotated

import typer

from gfmartini.errors import InputError
from service.cli.daemon import StopSignals, Workers, hide_password


def command(
    redis_url: Annotated[
        str | None, typer.Option(help="The service's Redis; or set GFMARTINI_REDIS_URL.")
    ] = None,
    workers: Workers = None,
) -> None:
    """Run workers for a service on another machine. They need its Redis and nothing else."""
    hide_password(redis_url)
    signals = StopSignals()

    from service.runtime.celery_worker import celery_worker
    from service.settings import load_settings, warn_of_misspelt_variables
    from workers.connection import check_service, connect
    from workers.logs import configure_logging

    settings = load_settings(redis_url=redis_url, workers=workers)
    if settings.redis_url is None:
        raise InputError("Workers need the service's Redis. Give --redis-url redis://HOST:6379.")
    if settings.workers == 0:
        raise InputError("There is nothing to run with 0 workers. Give --workers 1 or more.")
    configure_logging()
    warn_of_misspelt_variables()
    url = settings.redis_url.get_secret_value()
    with connect(url, timeout_s=2) as client:
        check_service(client)
        with celery_worker(settings, url, settings.drain_timeout_s):
            while signals.wait(1) is None:
                check_service(client)
