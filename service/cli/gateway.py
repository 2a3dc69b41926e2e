"""The steps of sending a scan from a terminal, with their progress bars and messages."""

import hashlib
import time
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from pathlib import Path

from api_schemas.jobs import Job, JobState, Progress
from api_schemas.options import Options
from gfmartini.errors import InputError
from gfmartini.formats.folder import check_folder
from service.cli import common
from service.client import Client, ServiceError, UnavailableError
from service.client.errors import JobError
from service.client.watch import Watcher

_WATCH_INTERVAL_S = 0.5
_REPEAT_NOTICE_S = 60


class Notices:
    """Prints a warning, but not the same one again within a minute."""

    def __init__(self) -> None:
        self._printed_at: dict[str, float] = {}

    def warn(self, text: str) -> None:
        now = time.monotonic()
        self._printed_at = {k: t for k, t in self._printed_at.items() if now - t < _REPEAT_NOTICE_S}
        if text not in self._printed_at:
            self._printed_at[text] = now
            common.print_warnings([text])

    def retrying(self, reason: str) -> None:
        self.warn(f"{reason} Trying again.")


@dataclass
class TerminalGateway:
    client: Client
    notices: Notices
    options: Options
    b1_map: Path | None = None
    t1_map: Path | None = None
    priority: int | None = None
    pacs: Sequence[str] = ()
    sequence: Path | None = None
    label: str = ""
    exit_status: int = 0

    def send_all(self, scans: Sequence[Path], output: Path) -> None:
        """Uploads every scan before it waits for any, so that the workers have no gaps."""
        for name, job, folder in list(self._upload_all(common.result_folders(scans, output))):
            try:
                self.collect(name, self.follow(name, job), folder)
            except (InputError, ServiceError, OSError) as error:
                self.report(f"{name} (job {job.id})", error)

    def _upload_all(self, folders: dict[Path, Path]) -> Iterator[tuple[str, Job, Path]]:
        fault = None  # of the service: it spares the remaining scans their wait
        for scan, folder in folders.items():
            try:
                check_folder(folder)
                if fault:
                    raise ServiceError(f"Not sent. {fault}")
                yield str(scan), self.upload(scan), folder
            except (InputError, JobError) as error:
                self.report(str(scan), error)
            except ServiceError as error:
                self.report(str(scan), error)
                fault = fault or error

    def watch(self, folder: Path, output: Path, settle_s: float) -> None:
        """Runs until interrupted, through outages of the service and of the two folders."""
        check_folder(output)
        watcher = Watcher(self, folder, output, settle_s)
        common.say(f"Watching {folder}. Stop with Ctrl-C.")
        while True:
            try:
                watcher.step()
            except (UnavailableError, OSError) as error:
                self.notices.retrying(f"{str(error).rstrip('.')}.")
                time.sleep(getattr(error, "retry_after_s", 0))
            time.sleep(_WATCH_INTERVAL_S)

    def upload(self, scan: Path, identity: str | None = None) -> Job:
        request = (identity, self.options, self.b1_map, self.t1_map, self.priority, self.pacs)
        described = repr(request) + str(self.sequence or "") + self.label
        key = identity and hashlib.sha256(described.encode()).hexdigest()
        with common.progress_bar(f"Uploading {scan.name}") as on_upload:
            job = self.client.submit(
                scan,
                self.options,
                b1_map=self.b1_map,
                t1_map=self.t1_map,
                sequence=self.sequence,
                priority=self.priority,
                pacs=self.pacs,
                label=self.label,
                idempotency_key=key,
                on_upload=on_upload,
            )
        common.say(f"{scan.name} is job {job.id}.")
        return job

    def follow(self, name: str, job: Job) -> Job:
        def show(progress: Progress) -> None:
            move_bar(progress.columns_done, progress.columns_total)
            if progress.waiting_for:
                self.notices.warn(progress.waiting_for)

        with common.progress_bar(f"Reconstructing {Path(name).name}") as move_bar:
            return self.client.wait(job.id, show)

    def collect(self, name: str, job: Job, folder: Path) -> None:
        """For a job that has ended."""
        if job.state is not JobState.SUCCEEDED:
            self.report(name, ServiceError(f"Job {job.id} {job.state}. {job.error or ''}".strip()))
            return
        self.client.download(job.id, folder)
        warnings = (f"{name}: {warning}" for warning in job.warnings)
        common.print_outcome(job.assumptions, job.corrections, warnings, folder)
        for delivery in job.deliveries:
            state = f"Delivery to {delivery.destination}: {delivery.state}."
            common.say(f"{state} {delivery.error or ''}".strip())

    def report(self, name: str, error: Exception) -> None:
        """The status stays 2 only while refused input is all that went wrong."""
        common.print_error(f"{name}: {error}")
        self.exit_status = 2 if isinstance(error, InputError) and self.exit_status != 1 else 1
