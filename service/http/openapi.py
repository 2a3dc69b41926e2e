"""What the OpenAPI spec needs beyond FastAPI's own: problems, tokens and binary answers."""

from typing import Any

from fastapi import FastAPI, Response

from api_schemas.errors import Problem
from service.http.access import is_public
from service.http.problems import MEDIA_TYPE

_PROBLEM = {
    "description": "The request was refused or failed; `detail` says why.",
    "content": {MEDIA_TYPE: {"schema": {"$ref": "#/components/schemas/Problem"}}},
}


def answers(media_type: str) -> dict[str, Any]:
    """The arguments for a route whose answer is not JSON."""
    return {"response_class": Response, "responses": {200: {"content": {media_type: {}}}}}


def complete_spec(app: FastAPI) -> None:
    """Edits the spec that the app keeps. Call it after the last route is added."""
    spec = app.openapi()
    components = spec["components"]
    del components["schemas"]["HTTPValidationError"], components["schemas"]["ValidationError"]
    components["schemas"]["Problem"] = Problem.model_json_schema()
    components["securitySchemes"] = {"token": {"type": "http", "scheme": "bearer"}}
    for path, operations in spec["paths"].items():
        for operation in operations.values():
            operation["responses"].pop("422", None)
            operation["responses"] |= {"4XX": _PROBLEM, "5XX": _PROBLEM}
            if not is_public(path):
                operation["security"] = [{"token": []}]
