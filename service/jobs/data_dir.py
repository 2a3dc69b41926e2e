"""The data directory: closed to other users, and held by one service at a time."""

import fcntl
import logging
import re
import secrets
import shutil
import uuid
from collections.abc import Iterator
from pathlib import Path

from pydantic import ValidationError

from gfmartini.errors import InputError
from service.jobs.folder import JobFolder, Record

_log = logging.getLogger(__name__)
_JOB_ID = re.compile("[0-9a-f]{32}")
_LOCK = "service.lock"
_OWN_NAMES = {_LOCK, "jobs", "redis", "protocols.json", "sequences", "lost+found"}


class DataDir:
    """Opening takes the lock, which the system releases however the process ends."""

    def __init__(self, path: Path) -> None:
        self._jobs = path / "jobs"
        try:
            _make_private(path)
            self._lock = (path / _LOCK).open("a+")
        except OSError as error:
            raise InputError(
                f"The data directory {path} cannot be used: {error.strerror}. "
                "Choose another with --data-dir."
            ) from None
        self._take_lock(path)
        self.name = self._stored_name()

    def close(self) -> None:
        self._lock.close()

    def free_bytes(self) -> int:
        try:
            return shutil.disk_usage(self._jobs).free
        except OSError:
            return 0

    def new_folder(self) -> JobFolder:
        folder = JobFolder(self._jobs / uuid.uuid4().hex)
        folder.create()
        return folder

    def stored_jobs(self) -> Iterator[tuple[JobFolder, Record]]:
        """Also clears away what an interrupted upload or deletion left."""
        for path in self._jobs.iterdir():
            if not _JOB_ID.fullmatch(path.name):
                continue
            folder = JobFolder(path)
            try:
                yield folder, folder.read_record()
            except FileNotFoundError:
                folder.remove()
            except (OSError, ValidationError):
                _log.error(
                    "job record is damaged or of a later format; its folder is left as it is",
                    extra={"job": path.name},
                )

    def _take_lock(self, path: Path) -> None:
        try:
            fcntl.flock(self._lock, fcntl.LOCK_EX | fcntl.LOCK_NB)
        except BlockingIOError:
            self.close()
            raise InputError(
                f"The data directory {path} is in use by another gfmartini service. "
                "Stop that one, or choose another with --data-dir."
            ) from None

    def _stored_name(self) -> str:
        """It marks this service's keys in Redis, so that a restart can clear them."""
        self._lock.seek(0)
        if not (name := self._lock.read().strip()):
            self._lock.write(name := secrets.token_hex(6))
            self._lock.flush()
        return name


def _make_private(path: Path) -> None:
    """A directory that holds other things too, such as /tmp, keeps its own mode."""
    path.mkdir(mode=0o700, parents=True, exist_ok=True)
    if {child.name for child in path.iterdir()} <= _OWN_NAMES:
        try:
            path.chmod(0o700)
        except PermissionError:
            _log.warning("the data directory belongs to another user; only its contents are closed")
    (path / "jobs").mkdir(exist_ok=True)
    (path / "jobs").chmod(0o700)
