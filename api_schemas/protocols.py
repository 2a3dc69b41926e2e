"""Stored protocols, as the HTTP API lists and changes them."""

from typing import Any

from pydantic import Field

from api_schemas.base import StrictModel
from api_schemas.jobs import Report
from api_schemas.options import Options


class Protocol(Report):
    name: str
    options: dict[str, Any]
    """Only the keys that it sets."""
    sequence: str | None = None
    """The file name of its Pulseq sequence."""
    revision: str
    """Changes whenever the protocol does."""


class ProtocolList(Report):
    protocols: list[Protocol]
    defaults: Options
    """The built-in options."""
    read_only: str | None = None
    """Why this client cannot change the protocols."""
    problem: str | None = None
    """Why their file cannot be read at present. Its last good content is listed, and applies."""


class ProtocolChanges(StrictModel):
    options: Options
    """They replace all of the protocol's options. Its sequence stays."""
    revision: str | None = Field(None, max_length=64)
    """409 unless it is still the protocol's. Empty: 409 unless the protocol is new."""


class Defaults(Report):
    """What a scan runs with where no option says otherwise."""

    protocol_name: str
    """The scan's own."""
    protocol: str | None
    """The name of the stored protocol that applies."""
    options: Options
    """From its header, its protocol and its sequence, or else built in."""
    echo_spacing_ms: float | None
    """Null if the scan cannot be read without further options."""
    has_sequence: bool
    is_fit: bool
    """Echo images are fitted pixel by pixel, so the options of a reconstruction do not apply."""
