"""Connections to Redis, and the names of the keys that all processes share."""

import redis
from redis.backoff import NoBackoff
from redis.retry import Retry

from api_schemas.version import __version__
from gfmartini.errors import InputError

SERVICE_VERSION = "gfmartini:version"
# Named by version, so that a worker can never take a task that another version wrote.
QUEUE = f"gfmartini:{__version__}:queue"  # sorted set: messages by rank, lowest first
BELL = f"gfmartini:{__version__}:bell"  # list on which idle workers block
HELD = f"gfmartini:{__version__}:held"  # hash: worker -> the message it is working on
WORKERS = f"gfmartini:{__version__}:workers"  # sorted set: worker -> when it counts as dead


def connect(url: str, timeout_s: float) -> redis.Redis:
    """A client that never retries: each caller knows how to resume after an error."""
    try:
        client = redis.Redis.from_url(
            url,
            protocol=2,
            socket_timeout=timeout_s,
            socket_connect_timeout=min(timeout_s, 2),
            retry=Retry(NoBackoff(), 0),
        )
        pool = client.connection_pool
        pool.connection_class(**pool.connection_kwargs)  # checks the URL's query; opens nothing
    except (TypeError, ValueError, redis.RedisError):
        raise InputError(
            "The Redis URL has a query parameter that redis-py does not accept. Check its "
            "spelling; those that start with ssl_ need rediss://."
        ) from None
    return client


def describe_error(client: redis.Redis, error: redis.RedisError) -> str:
    """A sentence that is safe to log and to show: a server's reply can quote the password."""
    if isinstance(error, redis.AuthenticationError):
        return "Redis refused the password. Check the Redis URL."
    password = client.connection_pool.connection_kwargs.get("password")
    reason = str(error).replace(password, "***") if password else str(error)
    return f"Redis is not available: {reason.rstrip('.')}."


def check_service(client: redis.Redis) -> None:
    """Refuse what waiting cannot mend. A Redis or a service that is down may yet come up."""
    try:
        version = client.get(SERVICE_VERSION)
    except redis.AuthenticationError as error:
        raise InputError(describe_error(client, error)) from None
    except redis.RedisError:
        return
    if isinstance(version, bytes) and version.decode() != __version__:
        raise InputError(
            f"This worker is version {__version__}, but the service is version "
            f"{version.decode()}. Install the same version on both."
        )
