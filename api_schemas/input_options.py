"""Options that say how to read a scan whose header is missing something or is wrong."""

from pydantic import Field

from api_schemas.base import StrictModel


class InputOptions(StrictModel):
    echo_spacing_ms: float | None = Field(None, gt=0, le=1000)
    """Time between echoes. Overrides the header."""
