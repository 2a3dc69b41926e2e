"""A calibration of the pulses on a job's phantom, as the HTTP API reports it."""

from typing import Any, Literal

from pydantic import Field

from api_schemas.jobs import Report


class CalibratedRegion(Report):
    name: str
    known_ms: float
    before_ms: float
    """Its T2 under the job's own pulses."""
    after_ms: float


class Calibration(Report):
    state: Literal["running", "succeeded", "failed"]
    regions: list[CalibratedRegion] = Field(default_factory=list)
    """Those that were used. Also given where no setting explains the phantom."""
    before: str | None = None
    """The job's pulses, in words."""
    after: str | None = None
    pulses: dict[str, Any] | None = None
    """What to store as the protocol's option `pulses`. Null unless it has succeeded."""
    warnings: list[str] = Field(default_factory=list)
    error: str | None = None
    is_outdated: bool = False
    """The regions or their known values have changed since."""
