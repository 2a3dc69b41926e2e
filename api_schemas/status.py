"""The service as a whole, as the HTTP API reports it."""

from api_schemas.jobs import JobState, Report


class Health(Report):
    version: str
    needs_token: bool


class ServiceStatus(Report):
    workers: int
    """Workers that are alive now."""
    waiting_for: str | None = None
    """Why no job can advance, such as no workers."""
    columns_per_s: float
    jobs: dict[JobState, int]
    """How many jobs are stored, by state."""
    pacs_destinations: list[str]
    """The names that an upload may give as `pacs`."""
    pacs_default: list[str]
    """Where the maps go if it gives none."""
    max_upload_bytes: int
