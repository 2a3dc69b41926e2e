"""Connections to Redis, directly or through Sentinel."""

from dataclasses import dataclass
from typing import Any
from urllib.parse import urlsplit

import redis
from redis.backoff import NoBackoff
from redis.connection import parse_url
from redis.retry import Retry

from api_schemas.version import __version__
from gfmartini.errors import InputError

SERVICE_VERSION = "gfmartini:version"
OUT_OF_MEMORY = "Redis ran out of memory. Raise its maxmemory, or remove what fills it."
CONNECT_TIMEOUT_S = 2
_SENTINEL_PORT = 26379


@dataclass(frozen=True, repr=False)
class Address:
    """A Redis URL, taken apart. With a `master_name`, the `hosts` are sentinels."""

    hosts: list[tuple[str, int]]  # none for a Unix socket
    options: dict[str, Any]  # as redis-py's connections take them
    tls: dict[str, Any] | None
    master_name: str | None = None
    sentinel_password: str | None = None

    def sentinel_options(self) -> dict[str, Any]:
        tls = {} if self.tls is None else {"ssl": True, **self.tls}
        timeouts = dict.fromkeys(("socket_timeout", "socket_connect_timeout"), CONNECT_TIMEOUT_S)
        return {"password": self.sentinel_password, "protocol": 2, **timeouts, **tls}


def parse_address(url: str) -> Address:
    """Sentinels are listed as in Celery: `sentinel://one;sentinel://two/0?master_name=NAME`."""
    scheme, _, rest = url.partition("://")
    try:
        if scheme.lower() == "sentinel":
            return _sentinels([parse_url(f"redis://{part}") for part in rest.split(";sentinel://")])
        options = parse_url(url)
        if urlsplit(url).port != 0:
            host = options.pop("host", "localhost"), options.pop("port", 6379)
            options.pop("connection_class", None)
            tls = _take_tls(options) if scheme.lower() == "rediss" else None
            return Address([] if scheme.lower() == "unix" else [host], options, tls)
    except (KeyError, ValueError):
        pass  # its message may quote a part of the password
    raise InputError(
        "Expected redis://[:PASSWORD@]HOST[:PORT][/DB], rediss://..., unix:///PATH or "
        "sentinel://[:PASSWORD@]HOST;sentinel://HOST...?master_name=NAME, "
        "with any / ? # or @ in the password percent-encoded."
    )


def _sentinels(parts: list[dict[str, Any]]) -> Address:
    hosts = [(part.pop("host"), part.pop("port", _SENTINEL_PORT)) for part in parts]
    options = {name: value for part in parts for name, value in part.items()}
    name, password = options.pop("master_name"), options.pop("sentinel_password", None)
    return Address(hosts, options, _take_tls(options) or None, name, password)


def _take_tls(options: dict[str, Any]) -> dict[str, Any]:
    return {name: options.pop(name) for name in list(options) if name.startswith("ssl_")}


def connect(url: str, timeout_s: float) -> redis.Redis:
    """A client that never retries: each caller knows how to resume after an error."""
    address = parse_address(url)
    options: dict[str, Any] = {
        "protocol": 2,
        "socket_timeout": timeout_s,
        "socket_connect_timeout": min(timeout_s, CONNECT_TIMEOUT_S),
        "retry": Retry(NoBackoff(), 0),
    }
    try:
        if address.master_name:
            options |= address.options | ({"ssl": True, **address.tls} if address.tls else {})
            sentinel = redis.Sentinel(address.hosts, sentinel_kwargs=address.sentinel_options())
            client: redis.Redis = sentinel.master_for(address.master_name, **options)
        else:
            client = redis.Redis.from_url(url, **options)
        pool = client.connection_pool
        pool.connection_class(**pool.connection_kwargs)  # checks the URL's query; opens nothing
    except (TypeError, ValueError, redis.RedisError):
        raise InputError(
            "The Redis URL has a query parameter that redis-py does not accept. Check its "
            "spelling; those that start with ssl_ need rediss://."
        ) from None
    return client


def leave_if_demoted(client: redis.Redis, error: BaseException) -> None:
    """After a failover, only a new connection can reach the new master."""
    if isinstance(error, redis.ReadOnlyError):
        client.connection_pool.disconnect(inuse_connections=False)


def describe_error(client: redis.Redis, error: Exception) -> str:
    """A sentence that is safe to log and to show: a server's reply can quote the password."""
    if isinstance(error, redis.AuthenticationError):
        return "Redis refused the password. Check the Redis URL."
    if isinstance(error, redis.OutOfMemoryError):
        return OUT_OF_MEMORY
    if isinstance(error, redis.ReadOnlyError):
        return "Redis is a read-only replica. Point the Redis URL at the master, or at Sentinel."
    if isinstance(error, redis.sentinel.MasterNotFoundError):
        return "Redis is not available: no sentinel answers with a master of that name."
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
