"""A calibration in a process of its own, so that its arithmetic cannot hold up the service.

It reads a `Task` as a line of JSON, writes a `Calibration`, and ends early if stdin is closed.
"""

import logging
import os
import sys
import threading
from pathlib import Path
from typing import Annotated

from pydantic import BaseModel, PlainSerializer

from api_schemas.base import stated
from api_schemas.calibration import CalibratedRegion, Calibration
from api_schemas.input_options import RAW_ONLY
from api_schemas.options import Options
from gfmartini.errors import InputError
from gfmartini.fitting.regions import Region

_NICENESS = 10  # scans that are waiting come first


class Task(BaseModel):
    files: dict[str, Path]  # by the job's part
    options: Annotated[Options, PlainSerializer(stated)]  # a default must not override the scan
    regions: list[Region]


def _calibrate(task: Task) -> Calibration:
    """By the steps of `gfmartini calibrate`."""
    from gfmartini.fitting.calibration import search_pulses
    from gfmartini.fitting.saving import pulses_to_store
    from gfmartini.fitting.series import read_source, without_options
    from gfmartini.formats.echo_images import holds_images
    from gfmartini.formats.options_file import Protocols

    scan, file = task.files["scan"], task.files.get
    given = without_options(task.options, RAW_ONLY) if holds_images(scan) else task.options
    source, options = read_source(scan, given, Protocols(), file("sequence"))
    found = search_pulses(source, task.regions, options, file("b1_map"), file("t1_map"))
    return Calibration(
        state="failed" if found.refusal else "succeeded",
        regions=[
            CalibratedRegion(name=r.name, known_ms=r.t2_ms, before_ms=before, after_ms=after)
            for r, before, after in zip(found.regions, found.before_ms, found.after_ms, strict=True)
        ],
        before=found.start.describe(),
        after=found.pulses.describe(),
        pulses=None if found.refusal else pulses_to_store(found.pulses),
        warnings=found.warnings,
        error=found.refusal,
    )


def _end_with_parent() -> None:
    os.read(sys.stdin.fileno(), 1)
    os._exit(1)


def _main() -> None:
    from workers.logs import configure_logging

    configure_logging()
    sys.excepthook = lambda *fault: logging.error("a calibration crashed", exc_info=fault)
    os.nice(_NICENESS)
    task = Task.model_validate_json(sys.stdin.buffer.readline())
    threading.Thread(target=_end_with_parent, daemon=True).start()
    try:
        result = _calibrate(task)
    except InputError as refusal:
        reason = str(refusal).replace(f"{task.files['scan'].parent}/", "")
        result = Calibration(state="failed", error=reason)
    sys.stdout.buffer.write(result.model_dump_json().encode())


if __name__ == "__main__":
    _main()
