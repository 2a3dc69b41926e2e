"""`gfmartini demo`: one simulated scan through the whole service."""

import os
import signal
import sys
import tempfile
import time
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import TYPE_CHECKING

import typer

from service.cli import common

if TYPE_CHECKING:
    from gfmartini.simulation import Simulation
    from service.jobs import Jobs

_WORKERS = 2
_READY_TIMEOUT_S = 600
_STOP_SIGNALS = (signal.SIGINT, signal.SIGTERM, signal.SIGHUP)


def command(output: common.OutputFolder = Path("gfmartini-demo")) -> None:
    """Try the whole service on a simulated scan of known T2."""
    from gfmartini.formats.folder import check_folder

    check_folder(output)
    with _orderly_stop(), tempfile.TemporaryDirectory(prefix="gfmartini-demo-") as scratch:
        simulation = _simulate_and_submit(Path(scratch), output)
    _print_comparison(simulation, output)


def _simulate_and_submit(scratch: Path, output: Path) -> "Simulation":
    import numpy as np

    from gfmartini.simulation import simulate
    from service.cli.gateway import Notices, TerminalGateway
    from service.client import Client

    with _private_service(scratch / "data") as (url, token, jobs):
        common.say("Simulating a gel phantom: 192 x 192, 25 echoes, 4 coils, 6-fold undersampled.")
        simulation = simulate()
        scan = simulation.write(scratch / "phantom.h5")
        np.save(t1_map := scratch / "t1.npy", simulation.t1_ms)
        _wait_until_ready(jobs)
        with Client(url, token=token) as client:
            gateway = TerminalGateway(client, Notices(), simulation.options, t1_map=t1_map)
            gateway.send_all([scan], output)
    if gateway.exit_status:
        raise typer.Exit(1)
    return simulation


@contextmanager
def _private_service(data_dir: Path) -> Iterator[tuple[str, str, "Jobs"]]:
    """Ignores the site's settings, which could send the phantom to its Redis or its PACS."""
    import secrets

    from service.runtime import running_service
    from service.settings import Settings, load_settings

    variables = {f"GFMARTINI_{name.upper()}" for name in Settings.model_fields}
    for name in [name for name in os.environ if name.upper() in variables]:
        del os.environ[name]
    token = secrets.token_hex()
    settings = load_settings(
        port=0, mrd_port=0, data_dir=data_dir, workers=_WORKERS, tokens=token, drain_timeout_s=0
    )
    with running_service(settings) as service:
        common.say(f"Started the service, its queue and {_WORKERS} workers at {service.url}.")
        yield service.url, token, service.jobs


def _wait_until_ready(jobs: "Jobs") -> None:
    common.say("Waiting for the workers. The first run compiles the solver, which takes a while.")
    deadline = time.monotonic() + _READY_TIMEOUT_S
    with common.progress_bar("Starting the workers"):
        while reason := jobs.status().not_ready:
            if time.monotonic() > deadline:
                raise TimeoutError(f"The service did not become ready. {reason}")
            time.sleep(0.05)


@contextmanager
def _orderly_stop() -> Iterator[None]:
    """Each stop signal unwinds as Ctrl-C does, but none cuts the clean-up short."""

    def stop(*_: object) -> None:
        if not isinstance(sys.exception(), KeyboardInterrupt):
            raise KeyboardInterrupt

    for number in _STOP_SIGNALS:
        signal.signal(number, stop)
    try:
        yield
    finally:
        for number in _STOP_SIGNALS:
            signal.signal(number, signal.SIG_IGN)  # the command is about to end


def _print_comparison(simulation: "Simulation", output: Path) -> None:
    """From the DICOM file that came back, as a viewer would read it."""
    import pydicom

    image = pydicom.dcmread(output / "dicom" / "t2" / "0001.dcm")
    t2_ms = image.pixel_array * float(image.RescaleSlope)
    common.say("")
    common.say(f"{'Region':<10}{'True T2 (ms)':>14}{'Measured (mean +- SD)':>24}{'Error':>9}")
    for label, tissue in enumerate(simulation.tissues):
        values = t2_ms[simulation.labels[0] == label]
        measured = f"{values.mean():.1f} +- {values.std():4.1f}"
        error = values.mean() / tissue.t2_ms - 1
        common.say(f"{tissue.name:<10}{tissue.t2_ms:>14.1f}{measured:>24}{error:>+9.1%}")
