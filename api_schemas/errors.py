"""The body of every HTTP error."""

from api_schemas.jobs import Report


class Problem(Report):
    """An RFC 9457 problem document."""

    type: str = "about:blank"
    title: str
    status: int
    detail: str
    """A sentence that names the cause and the way out."""
