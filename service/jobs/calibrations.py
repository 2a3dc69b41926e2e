"""Starts, follows and stops the calibrations of jobs. A job keeps its last finished one."""

import hashlib
import logging
import os
import subprocess
import sys
import threading
from contextlib import suppress
from dataclasses import dataclass

from pydantic import ValidationError

from api_schemas.calibration import Calibration
from gfmartini.errors import InputError
from gfmartini.fitting.regions import Region
from service import calibrator
from service.jobs.entry import Entry
from service.jobs.errors import ConflictError, QueueFullError, ShuttingDownError
from service.jobs.folder import DAMAGED, StoredCalibration

_log = logging.getLogger(__name__)
_AT_ONCE = 2  # each takes a core, and holds a scan's slices in memory
_CRASHED = "The calibration ended without a result. The service's log may have the cause."


@dataclass(frozen=True)
class _Run:
    process: subprocess.Popen[bytes]
    regions_digest: str


class Calibrations:
    def __init__(self) -> None:
        self._changed = threading.Condition()
        self._runs: dict[Entry, _Run] = {}
        self._stopped: set[Entry] = set()
        self._unsaved: dict[str, StoredCalibration] = {}  # by job id, where the disk refused
        self._closed = False

    def start(self, entry: Entry, regions: list[Region]) -> Calibration:
        """A repeat while it runs changes nothing."""
        if len(regions) < 2:
            raise InputError("Draw at least 2 regions, and give each its known T2.")
        files = {str(part): path.absolute() for part, path in entry.folder.parts().items()}
        task = calibrator.Task(files=files, options=entry.job.options, regions=regions)
        with self._changed:
            if (run := self._runs.get(entry)) is None:
                self._require_room()
                self._runs[entry] = run = _Run(_new_process(), _digest(regions))
                threading.Thread(None, self._follow, "calibration", (entry, run, task)).start()
            elif run.regions_digest != _digest(regions):
                raise ConflictError("A calibration on other regions is running. Stop it first.")
        return Calibration(state="running")

    def latest(self, entry: Entry, regions: list[Region]) -> Calibration | None:
        with self._changed:
            if run := self._runs.get(entry):
                is_outdated = run.regions_digest != _digest(regions)
                return Calibration(state="running", is_outdated=is_outdated)
            stored = self._unsaved.get(entry.job.id)
        with suppress(*DAMAGED):  # then there is none, and it can be made again
            stored = stored or entry.folder.read_calibration()
        if stored is None:
            return None
        is_outdated = stored.regions_digest != _digest(regions)
        return stored.calibration.model_copy(update={"is_outdated": is_outdated})

    def stop(self, entry: Entry) -> None:
        with self._changed:
            if run := self._runs.get(entry):
                self._stopped.add(entry)
                run.process.kill()
                self._changed.wait_for(lambda: self._runs.get(entry) is not run)

    def close(self) -> None:
        with self._changed:
            self._closed = True
            for entry in list(self._runs):
                self.stop(entry)

    def _require_room(self) -> None:
        if self._closed:
            raise ShuttingDownError
        if len(self._runs) >= _AT_ONCE:
            raise QueueFullError(f"{_AT_ONCE} calibrations are running already. Try again shortly.")

    def _follow(self, entry: Entry, run: _Run, task: calibrator.Task) -> None:
        try:
            answer = _exchange(run.process, task)
            if entry not in self._stopped:
                result = _parsed(answer, entry, run.process.returncode)
                self._keep(
                    entry, StoredCalibration(regions_digest=run.regions_digest, calibration=result)
                )
        finally:
            with self._changed:
                del self._runs[entry]
                self._stopped.discard(entry)
                self._changed.notify_all()

    def _keep(self, entry: Entry, stored: StoredCalibration) -> None:
        with entry.disk:
            if entry.deleted:
                return
            try:
                entry.folder.write_calibration(stored)
                self._unsaved.pop(entry.job.id, None)
            except OSError:
                self._unsaved[entry.job.id] = stored


def _new_process() -> subprocess.Popen[bytes]:
    return subprocess.Popen(
        [sys.executable, "-P", "-m", calibrator.__name__],
        stdin=subprocess.PIPE,
        stdout=subprocess.PIPE,
        env=os.environ | {"PYTHONPATH": os.pathsep.join(sys.path), "OPENBLAS_NUM_THREADS": "1"},
        start_new_session=True,  # Ctrl-C is for the service to handle
    )


def _exchange(process: subprocess.Popen[bytes], task: calibrator.Task) -> bytes:
    """Keeps stdin open until the answer is in, as closing it ends the process."""
    assert process.stdin and process.stdout
    with suppress(BrokenPipeError), process:
        process.stdin.write(f"{task.model_dump_json()}\n".encode())
        process.stdin.flush()
        return process.stdout.read()
    return b""


def _parsed(answer: bytes, entry: Entry, status: int) -> Calibration:
    try:
        return Calibration.model_validate_json(answer)
    except ValidationError:
        _log.error("a calibration gave no result", extra={"job": entry.job.id, "status": status})
        return Calibration(state="failed", error=_CRASHED)


def _digest(regions: list[Region]) -> str:
    return hashlib.sha256(repr(regions).encode()).hexdigest()
