"""Submits each file that appears in a folder, once, and collects its maps."""

import hashlib
import os
from collections.abc import Container
from pathlib import Path
from typing import Protocol

from api_schemas.jobs import Job
from gfmartini.errors import InputError
from service.client.client import Client
from service.client.errors import JobError
from service.client.finished_files import FinishedFiles, Version, version_of
from service.client.sent_files import SentFile, SentFiles


class Gateway(Protocol):
    """How scans are sent, and how the user hears of them."""

    client: Client

    def upload(self, scan: Path, identity: str) -> Job:
        """The same identity gives the same job, should we be killed before the job is on record."""

    def collect(self, name: str, job: Job, folder: Path) -> None: ...

    def report(self, name: str, error: Exception) -> None: ...


class Watcher:
    def __init__(self, gateway: Gateway, folder: Path, output: Path, settle_s: float) -> None:
        self._gateway, self._output = gateway, output
        self._files = FinishedFiles(folder, settle_s)
        self._sent = SentFiles(output)
        # Refused files and unsaved maps get another try after a restart, which may mend the cause.
        self._seen = {entry.version for entry in self._sent.entries.values()}
        self._awaited = [entry for entry in self._sent.entries.values() if not entry.is_settled]

    def step(self) -> None:
        """Does what can be done now. After an error, the next step goes on from the same place."""
        for entry in list(self._awaited):
            self._collect(entry)
        for path, version in self._files.look():
            if version not in self._seen and self._files.is_finished(path, version):
                self._submit(path, version)

    def _submit(self, path: Path, version: Version) -> None:
        try:
            name, content = hashlib.sha256(os.fsencode(path.name)).hexdigest(), _digest(path)
            if version_of(path) != version:
                return
            known = self._sent.find(name, content, version)
            entry = known or self._upload(path, name, content, version)
            entry.name_digest, entry.version = name, version
            self._sent.save(entry)
        except (InputError, JobError) as error:
            self._gateway.report(path.name, error)
        self._seen.add(version)

    def _upload(self, path: Path, name: str, content: str, version: Version) -> SentFile:
        job = self._gateway.upload(path, identity=name + content)
        taken = {entry.folder.casefold() for entry in self._sent.entries.values()}
        taken |= {existing.name.casefold() for existing in self._output.iterdir()}
        entry = SentFile(
            name_digest=name,
            content_digest=content,
            version=version,
            job_id=job.id,
            folder=folder_name(path, taken),
        )
        self._awaited.append(entry)
        return entry

    def _collect(self, entry: SentFile) -> None:
        try:
            job = self._gateway.client.job(entry.job_id)
            if not job.state.is_final:
                return
            self._gateway.collect(entry.folder, job, self._output / entry.folder)
            entry.is_settled = True
        except InputError as error:
            self._gateway.report(entry.folder, error)
        except JobError as error:
            self._gateway.report(entry.folder, error)
            entry.is_settled = error.status == 404
        self._sent.save(entry)
        self._awaited.remove(entry)


def folder_name(scan: Path, taken: Container[str]) -> str:
    """The scan's name without its suffix, numbered if its case-folded form is taken."""
    stem = os.fsencode(scan.stem)[:200].decode(errors="ignore").lstrip(".") or "scan"
    name, number = stem, 1
    while name.casefold() in taken:
        number += 1
        name = f"{stem}-{number}"
    return name


def _digest(path: Path) -> str:
    try:
        with path.open("rb") as file:
            return hashlib.file_digest(file, "sha256").hexdigest()
    except OSError as error:
        raise InputError(f"Cannot read it: {error.strerror}.") from None
