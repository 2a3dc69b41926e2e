"""Routes about the service as a whole."""

from fastapi import APIRouter, HTTPException, Response

from api_schemas.jobs import JobState
from api_schemas.status import Health, ServiceStatus
from api_schemas.version import __version__
from service.http.backend import Served
from service.http.metrics import metrics_text
from service.http.openapi import answers
from service.settings import Settings

router = APIRouter(tags=["Service"])


@router.get("/v1/status")
def get_status(backend: Served) -> ServiceStatus:
    """Live workers, throughput, job counts, and what an upload may ask for."""
    status, settings = backend.jobs.status(), backend.settings
    return ServiceStatus(
        workers=status.workers,
        waiting_for=status.waiting_for,
        columns_per_s=status.columns_per_s,
        jobs={state: status.jobs.get(state, 0) for state in JobState},
        pacs_destinations=list(settings.pacs_destinations),
        pacs_default=list(settings.pacs_default),
        max_upload_bytes=settings.max_upload_bytes,
    )


@router.get("/healthz")
async def check_liveness(backend: Served) -> Health:
    """200 for as long as the server runs."""
    return _health(backend.settings)


@router.get("/readyz")
def check_readiness(backend: Served) -> Health:
    """200 if a scan sent now would be reconstructed; otherwise 503 with the reason."""
    if reason := backend.jobs.status().not_ready:
        raise HTTPException(503, reason, {"Retry-After": "1"})
    return _health(backend.settings)


@router.get("/metrics", **answers("text/plain"))
def get_metrics(backend: Served) -> Response:
    """Queue depth, throughput, job times and live workers, for Prometheus."""
    return Response(metrics_text(backend.jobs.status()), media_type="text/plain; version=0.0.4")


def _health(settings: Settings) -> Health:
    return Health(version=__version__, needs_token=bool(settings.tokens))
