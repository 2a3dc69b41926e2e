"""`gfmartini serve`."""

import gc
import os
import signal
import sys
import time
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from service.cli.daemon import StopSignals, Workers, hide_password

if TYPE_CHECKING:
    from service.runtime import RunningService


def command(
    host: Annotated[
        str | None,
        typer.Option(help="Beyond loopback, GFMARTINI_TOKENS is needed.", show_default="127.0.0.1"),
    ] = None,
    port: Annotated[
        int | None, typer.Option(help="HTTP port; 0 takes a free one.", show_default="8000")
    ] = None,
    mrd_port: Annotated[
        int | None, typer.Option(help="MRD streaming port.", show_default="9002")
    ] = None,
    workers: Workers = None,
    redis_url: Annotated[
        str | None, typer.Option(help="A Redis to use.", show_default="an embedded one")
    ] = None,
    data_dir: Annotated[
        Path | None,
        typer.Option(help="Where jobs are kept.", show_default="~/.local/share/gfmartini"),
    ] = None,
    tls_cert: Annotated[Path | None, typer.Option(help="PEM certificate, for HTTPS.")] = None,
    tls_key: Annotated[Path | None, typer.Option(help="Its PEM key.")] = None,
) -> None:
    """Run the API, dashboard, MRD listener and workers. More settings: GFMARTINI_* variables."""
    hide_password(redis_url)
    signals = StopSignals()
    os.umask(0o077)
    sys.setswitchinterval(0.001)  # so that threads that encode downloads delay a status less
    os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")  # the cores belong to the workers

    from service.runtime import running_service
    from service.settings import load_settings, warn_of_misspelt_variables, with_client_token
    from workers.logs import configure_logging

    settings = load_settings(
        host=host,
        port=port,
        mrd_port=mrd_port,
        workers=workers,
        redis_url=redis_url,
        data_dir=data_dir,
        tls_cert=tls_cert,
        tls_key=tls_key,
    )
    configure_logging()
    warn_of_misspelt_variables()
    with running_service(with_client_token(settings)) as service:
        gc.freeze()  # a full collection would walk all imported modules, and stall every request
        if os.isatty(1):
            print(f"Dashboard at {service.url}/ (Ctrl-C stops the service)", flush=True)
        if _await_signal(service, signals) == signal.SIGTERM:
            _drain(service, signals, settings.drain_timeout_s)


def _await_signal(service: "RunningService", signals: StopSignals) -> int:
    while (caught := signals.wait(0.5)) is None:
        if not service.http_thread.is_alive():
            raise typer.Exit(1)
    return caught


def _drain(service: "RunningService", signals: StopSignals, timeout_s: float) -> None:
    """Let running jobs finish, unless the time runs out or a second signal comes."""
    deadline = time.monotonic() + timeout_s
    while not (service.jobs.drain(0.1) or signals.wait(0) or time.monotonic() > deadline):
        pass
