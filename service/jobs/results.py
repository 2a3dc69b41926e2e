"""Reading a job's maps: from its folder, or from Redis while a slice is under way."""

import logging
from collections.abc import Iterator
from contextlib import contextmanager
from datetime import datetime

import numpy as np

from api_schemas.jobs import JobState
from gfmartini.arrays import Floats
from gfmartini.echo_data import EchoData
from gfmartini.errors import InputError
from gfmartini.maps import Maps, SliceMaps
from gfmartini.scan import ScanInfo
from service.jobs.dispatcher import Dispatcher
from service.jobs.entry import Entry
from service.jobs.errors import ConflictError, JobNotFoundError, StorageError
from service.jobs.folder import DAMAGED
from service.jobs.registry import Registry

_log = logging.getLogger(__name__)


class JobResults:
    _registry: Registry
    _dispatcher: Dispatcher | None

    def finished_slices(self, job_id: str) -> list[int]:
        with self._registry.changed:
            return self._registry.find(job_id).finished_slices()

    def scan_info(self, job_id: str) -> ScanInfo:
        with self._reading(job_id) as entry:
            return entry.folder.read_info()

    def slice_maps(self, job_id: str, index: int) -> SliceMaps:
        if index not in self.finished_slices(job_id):
            raise ConflictError(f"Slice {index + 1} of this job has no maps so far.")
        with self._reading(job_id) as entry:
            return entry.folder.read_slice(index)

    def slice_echoes(self, job_id: str, index: int) -> EchoData | None:
        """Of a finished slice. None if an earlier version stored it."""
        with self._reading(job_id) as entry:
            return entry.folder.read_echoes(index)

    def maps(self, job_id: str) -> Maps:
        job = self._registry.find(job_id).job
        if job.state is not JobState.SUCCEEDED:
            advice = job.error or ("" if job.state.is_final else "Wait until it has succeeded.")
            raise ConflictError(f"The job has no maps: its state is {job.state}. {advice}".strip())
        with self._reading(job_id) as entry:
            slices = tuple(map(entry.folder.read_slice, range(job.scan.slices)))
            return Maps(entry.folder.read_info(), job.options, job.assumptions, slices)

    def local_time(self, job_id: str) -> datetime:
        """When the job was made, in the time zone that the service had then."""
        return self._registry.local_time(self._registry.find(job_id))

    def live_t2(self, job_id: str, index: int) -> Floats:
        """T2 in ms, [phase, read], with NaN in the columns that have no result so far."""
        entry = self._registry.find(job_id)
        scan = entry.job.scan
        if not 0 <= index < scan.slices:
            raise InputError(f"This job's slices are numbered from 0 to {scan.slices - 1}.")
        t2_ms = np.full((scan.rows, scan.columns), np.nan, np.float32)
        if dispatcher := self._dispatcher:
            dispatcher.fill_solved_columns(entry, index, t2_ms)
        if index in self.finished_slices(job_id):
            t2_ms[:] = self.slice_maps(job_id, index).t2_ms
        return t2_ms

    @contextmanager
    def _reading(self, job_id: str) -> Iterator[Entry]:
        entry = self._registry.find(job_id)
        try:
            yield entry
        except DAMAGED as error:
            if entry.deleted:
                raise JobNotFoundError from None
            _log.exception("cannot read a stored job", extra={"job": job_id})
            raise StorageError(
                "The job's stored results cannot be read. Run it again, or restore its folder."
            ) from error
