"""The gateway's side of the HTTP API. Needs only httpx and pydantic."""

from service.client.client import Client
from service.client.errors import ServiceError, UnavailableError

__all__ = ["Client", "ServiceError", "UnavailableError"]
