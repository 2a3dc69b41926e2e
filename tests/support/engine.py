"""What the tests of the job machinery share: a scan with known maps, a client, and fault cues."""

import io
import json
import os
import ssl
import zipfile
from contextlib import contextmanager
from functools import cached_property
from pathlib import Path

import httpx
import numpy as np
from threadpoolctl import threadpool_limits

from api_schemas.options import Options
from gfmartini.formats.nifti import nifti_files
from gfmartini.formats.raw import read_scan
from gfmartini.recon.pipeline import prepare, reconstruct, solve
from gfmartini.recon.plan import plan
from gfmartini.scan import Identity
from tests.support.scans import small_scan_file
from tests.support.service import eventually

PATIENT = Identity(patient_name="Zyxwv^Quentin", patient_id="PID7734991", birth_date="19310517")
# As `t1_ms`, these make the workers of tests/engine/faults misbehave.
DIES, RAISES, REFUSES, HANGS, KILLS_ITS_PARENT, NEEDS_TOO_MUCH = range(601, 607)
_TRUST = ssl.SSLContext(ssl.PROTOCOL_TLS_CLIENT)  # never used, but the default is slow to load


class Exam:
    """Four slices, and the files that an undisturbed reconstruction of them gives."""

    def __init__(self, folder):
        self.path = small_scan_file(folder, slices=4, identity=PATIENT)

    @cached_property
    def files(self):
        return dict(nifti_files(reconstruct(read_scan(self.path), Options())))

    @threadpool_limits.wrap(1)  # as in a worker, since more threads round differently
    def uncoupled_t2_ms(self):
        """[slice, phase, read], with each column as it is solved alone."""
        planned = plan(read_scan(self.path), Options(), None, None)
        t2_ms = np.zeros((len(planned.info.slices), *planned.info.grid.shape), np.float32)
        for index, one in enumerate(t2_ms):
            prepared = prepare(planned.slice_input(index))
            for column in prepared.columns:
                one[:, column.column] = solve(prepared.context, column).t2_ms
        return t2_ms


class Api:
    def __init__(self, service, token=None):
        self.service = service
        self._headers = {"Authorization": f"Bearer {token}"} if token else {}

    def request(self, method, route, headers=None, **arguments):
        return httpx.request(
            method,
            self.service.url + route,
            headers=self._headers | (headers or {}),
            verify=_TRUST,
            trust_env=False,
            timeout=30,
            **arguments,
        )

    def upload(self, scan, priority=0, headers=None, maps=None, **options):
        files = {name: path.read_bytes() for name, path in {"file": scan, **(maps or {})}.items()}
        data = {"options": json.dumps(options), "priority": priority}
        return self.request("POST", "/v1/jobs", headers, files=files, data=data)

    def submit(self, scan, **arguments):
        reply = self.upload(scan, **arguments)
        assert reply.status_code == 202, reply.text
        return reply.json()["id"]

    def job(self, job_id):
        return self.request("GET", f"/v1/jobs/{job_id}").raise_for_status().json()

    def finished(self, job_id, timeout_s=60):
        eventually(lambda: self.job(job_id)["finished_at"], timeout_s, "the job to end")
        return self.job(job_id)

    def files(self, job_id, timeout_s=60):
        """The NIfTI download of a job, which must succeed."""
        job = self.finished(job_id, timeout_s)
        assert job["state"] == "succeeded", job["error"]
        archive = zipfile.ZipFile(
            io.BytesIO(self.request("GET", f"/v1/jobs/{job_id}/nifti").content)
        )
        return {name: archive.read(name) for name in archive.namelist()}

    def t2_ms(self, job_id, index):
        reply = self.request("GET", f"/v1/jobs/{job_id}/slices/{index}/t2.npy").raise_for_status()
        return np.load(io.BytesIO(reply.content))

    def await_workers(self, count):
        def counted():
            return self.request("GET", "/v1/status").json()["workers"] == count

        eventually(counted, 120, f"{count} workers")


class Cues:
    """Give `env` to a service, and its workers obey."""

    def __init__(self, folder):
        self.folder = Path(folder) / "cues"
        self.folder.mkdir(parents=True)
        hooks = Path(__file__).parents[1] / "engine" / "faults"
        path = os.pathsep.join(filter(None, [str(hooks), os.environ.get("PYTHONPATH")]))
        self.env = {"PYTHONPATH": path, "FAULT_CUES": str(self.folder)}

    def held(self):
        """The ids of the processes that stand still in a column."""
        return [int(path.name.removeprefix("held-")) for path in self.folder.glob("held-*")]

    @contextmanager
    def mid_run(self, api, scan, workers=2):
        """Yields a job that has a slice stored, while every worker stands still in a column."""
        for path in self.folder.iterdir():
            path.unlink()
        (self.folder / "hold").touch()
        try:
            job_id = api.submit(scan)
            eventually(lambda: len(self.held()) == workers, what="the workers to stand still")
            eventually(lambda: api.job(job_id)["progress"]["slices_done"], what="a slice")
            assert api.job(job_id)["state"] == "running"
            yield job_id
        finally:
            self.release()

    def release(self):
        (self.folder / "hold").unlink(missing_ok=True)
