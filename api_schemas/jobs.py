"""Jobs and their progress, as the HTTP API reports them. None of it names a patient."""

import unicodedata
from datetime import datetime
from enum import StrEnum
from typing import Annotated, Literal

from pydantic import AfterValidator, BaseModel, ConfigDict, Field, StrictInt

from api_schemas.base import StrictModel
from api_schemas.options import Assumptions, Options


def _as_one_line(text: str) -> str:
    if any(unicodedata.category(c) in ("Cc", "Zl", "Zp") for c in text.strip()):
        raise ValueError("it must be one line, with no control characters")
    return text.strip()


Label = Annotated[str, Field(max_length=120), AfterValidator(_as_one_line)]
OptionValue = bool | float | str | list[float] | None


class Report(BaseModel):
    """Ignores unknown keys, so that an older gateway can read a newer server."""

    model_config = ConfigDict(use_attribute_docstrings=True)


class JobState(StrEnum):
    QUEUED = "queued"
    RUNNING = "running"
    SUCCEEDED = "succeeded"
    FAILED = "failed"
    CANCELLED = "cancelled"

    @property
    def is_final(self) -> bool:
        return self not in (JobState.QUEUED, JobState.RUNNING)


class ScanSummary(Report):
    protocol_name: str
    vendor: str
    rows: int
    """Phase-encoding size of the maps."""
    columns: int
    """Readout size of the maps."""
    slices: int
    echoes: int
    coils: int
    echo_spacing_ms: float
    acceleration: float


class Progress(Report):
    state: JobState
    columns_done: int
    """A column with no signal counts as done once its slice is prepared."""
    columns_total: int
    slices_done: int
    slices_total: int
    queue_position: int | None = None
    """1 for the next job to start; null once it has started."""
    seconds_left: float | None = None
    waiting_for: str | None = None
    """Why an unfinished job cannot advance, such as no workers."""


class Delivery(Report):
    """The state of a push to one PACS destination."""

    destination: str
    state: Literal["pending", "delivered", "failed"]
    attempts: int = 0
    error: str | None = None
    """What went wrong. On a `delivered` one, the archive's warnings."""


class ChangedOption(Report):
    """An option in which a job differs from its protocol, as that was stored at the time."""

    option: str
    """Nested keys have dots, as in `pulses.width_ratio`."""
    value: OptionValue
    protocol_value: OptionValue
    """The built-in one, where the protocol has none."""


class Job(Report):
    id: str
    label: str = ""
    """The user's own words for it."""
    rerun_of: str | None = None
    """The id of the job that it ran again, which may since have been deleted."""
    state: JobState
    priority: int
    """Higher runs first."""
    source: Literal["http", "mrd"]
    created_at: datetime
    started_at: datetime | None = None
    finished_at: datetime | None = None
    scan: ScanSummary
    protocol: str | None = None
    """The name of the stored protocol that applied."""
    options: Options
    changed_options: list[ChangedOption] | None = None
    """Null for a job that release 0.1.0 made."""
    assumptions: Assumptions
    progress: Progress
    warnings: list[str] = []
    corrections: list[str] = []
    """What was corrected and by how much, once the job has ended."""
    timings_s: dict[str, float] = {}
    """Seconds by stage, summed over slices."""
    error: str | None = None
    deliveries: list[Delivery] = []


class JobPage(Report):
    """Newest first."""

    jobs: list[Job]
    total: int
    offset: int
    limit: int


class Rerun(StrictModel):
    """What to change when a stored scan is reconstructed again."""

    options: Options = Options()
    """The keys given here replace the earlier job's."""
    priority: StrictInt | None = None
    pacs: list[str] | None = None
    """Names of the destinations for the new maps. Left out, the earlier job's apply."""
    label: Label | None = None
    """Left out, the earlier job's applies."""


class JobChanges(StrictModel):
    label: Label
    """Up to 120 characters on one line. Empty removes it."""
