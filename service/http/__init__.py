"""The HTTP API, and the server that runs it."""

from service.http.app import create_app
from service.http.server import create_server

__all__ = ["create_app", "create_server"]
