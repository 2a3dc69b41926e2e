"""Routes that calibrate the pulses on a job's phantom."""

from fastapi import APIRouter

from api_schemas.calibration import Calibration
from service.http.backend import JobId, Served

router = APIRouter(prefix="/v1/jobs/{id}/calibration", tags=["Protocols"])


@router.post("", status_code=202)
def start_calibration(backend: Served, job_id: JobId) -> Calibration:
    """Search for the pulses under which the job's regions read as their known T2.

    It starts from the job's own options, and changes neither the job nor a protocol.
    """
    return backend.jobs.calibrate(job_id)


@router.get("")
def get_calibration(backend: Served, job_id: JobId) -> Calibration | None:
    """The one that is running, or else the last one. Null if there has been none."""
    return backend.jobs.calibration(job_id)


@router.delete("", status_code=204)
def stop_calibration(backend: Served, job_id: JobId) -> None:
    """Stop the one that is running, if any."""
    backend.jobs.stop_calibration(job_id)
