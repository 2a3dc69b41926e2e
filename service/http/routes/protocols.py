"""Routes that list and change the stored protocols."""

from typing import Annotated

from fastapi import APIRouter, Depends, HTTPException, Path, Request

from api_schemas.protocols import Protocol, ProtocolChanges, ProtocolList
from service.http.access import is_admin
from service.http.backend import Served

router = APIRouter(prefix="/v1", tags=["Protocols"])

_NO_ADMIN = "Only an admin token may change the protocols. Ask the service's administrator."
_SEQUENCE = {
    "required": True,
    "content": {"application/octet-stream": {"schema": {"type": "string", "format": "binary"}}},
}
Name = Annotated[str, Path(description="As scans carry it. Case and spaces do not matter.")]


async def _require_admin(backend: Served, request: Request) -> None:
    if not is_admin(request.headers, backend.settings):
        raise HTTPException(403, _NO_ADMIN)


_FOR_ADMINS = [Depends(_require_admin)]


@router.get("/protocols")
def list_protocols(backend: Served, request: Request) -> ProtocolList:
    """All stored protocols, and whether this client can change them."""
    listing = backend.jobs.protocols.listing()
    if not is_admin(request.headers, backend.settings):
        listing.read_only = _NO_ADMIN
    return listing


@router.put("/protocols/{name:path}", dependencies=_FOR_ADMINS)
def put_protocol(backend: Served, name: Name, changes: ProtocolChanges) -> Protocol:
    """Add a protocol or replace its options. They apply to the scans that arrive from now on."""
    return backend.jobs.protocols.put(name, changes.options, changes.revision)


@router.delete("/protocols/{name:path}", status_code=204, dependencies=_FOR_ADMINS)
def delete_protocol(backend: Served, name: Name) -> None:
    """Remove a protocol. Its jobs keep their settings."""
    backend.jobs.protocols.delete(name)


@router.put(
    "/sequences/{name:path}", dependencies=_FOR_ADMINS, openapi_extra={"requestBody": _SEQUENCE}
)
async def put_sequence(backend: Served, name: Name, request: Request) -> Protocol:
    """Check a Pulseq file, and store it for the protocol of this name."""
    text = await request.body()
    return await backend.checking.run(backend.jobs.protocols.set_sequence, name, text)


@router.delete("/sequences/{name:path}", dependencies=_FOR_ADMINS)
def delete_sequence(backend: Served, name: Name) -> Protocol:
    """Let the protocol of this name do without its sequence."""
    return backend.jobs.protocols.set_sequence(name, None)
