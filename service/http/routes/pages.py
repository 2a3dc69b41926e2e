"""The dashboard's and the API reference's own files. They hold no job data."""

from pathlib import Path

from fastapi import APIRouter, HTTPException, Response
from fastapi.responses import JSONResponse

from gfmartini.formats.preview import navia_table

router = APIRouter(include_in_schema=False)

_FOLDER = Path(__file__).parents[2] / "dashboard"
# Not from `mimetypes`, which follows the machine's settings: a wrong type stops a module loading.
_MEDIA_TYPES = {
    ".css": "text/css",
    ".html": "text/html",
    ".js": "text/javascript",
    ".svg": "image/svg+xml",
}
_ASSETS = {
    path.relative_to(_FOLDER).as_posix(): path
    for path in _FOLDER.rglob("*")
    if path.suffix in _MEDIA_TYPES
}


@router.api_route("/", methods=["GET", "HEAD"])
def dashboard() -> Response:
    return asset("index.html")


@router.api_route("/docs", methods=["GET", "HEAD"])
def reference() -> Response:
    return asset("docs.html")


@router.get("/assets/navia.json")
def colour_scale() -> Response:
    return JSONResponse(navia_table().tolist())


@router.get("/assets/{name:path}")
def asset(name: str) -> Response:
    if (path := _ASSETS.get(name)) is None:
        raise HTTPException(404)
    return Response(path.read_bytes(), media_type=_MEDIA_TYPES[path.suffix])
