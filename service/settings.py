"""Every setting of the service. Each is also read from GFMARTINI_<NAME>."""

import ipaddress
import os
from pathlib import Path
from typing import Annotated, Any, Self, TypeVar
from urllib.parse import urlsplit

from pydantic import (
    BeforeValidator,
    Field,
    IPvAnyNetwork,
    SecretStr,
    ValidationError,
    field_validator,
    model_validator,
)
from pydantic_settings import BaseSettings, NoDecode, SettingsConfigDict, SettingsError

from api_schemas.base import StrictModel
from gfmartini.errors import InputError

_PREFIX = "GFMARTINI_"
T = TypeVar("T")


def _split(value: Any) -> Any:
    if isinstance(value, str):
        return [part.strip() for part in value.split(",") if part.strip()]
    return value


CommaList = Annotated[tuple[T, ...], NoDecode, BeforeValidator(_split)]
AeTitle = Annotated[str, Field(pattern=r"^[!-\[\]-~][ -\[\]-~]{0,15}$")]


def is_loopback(host: str) -> bool:
    try:
        return ipaddress.ip_address(host).is_loopback
    except ValueError:
        return host.lower() == "localhost"


def _usable_cores() -> int:
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1


def _default_data_dir() -> Path:
    return Path(os.environ.get("XDG_DATA_HOME") or "~/.local/share") / "gfmartini"


class PacsDestination(StrictModel):
    host: str = Field(min_length=1)
    port: int = Field(ge=1, le=65535)
    ae_title: AeTitle


class Settings(BaseSettings):
    """docs/operations.md explains each of these."""

    model_config = SettingsConfigDict(
        env_prefix=_PREFIX,
        env_ignore_empty=True,
        frozen=True,
        allow_inf_nan=False,
        hide_input_in_errors=True,
    )

    host: str = Field("127.0.0.1", min_length=1)
    port: int = Field(8000, ge=0, le=65535)
    tokens: CommaList[SecretStr] = ()
    allowed_hosts: CommaList[str] = ()
    tls_cert: Path | None = None
    tls_key: Path | None = None
    mrd_port: int = Field(9002, ge=0, le=65535)
    mrd_allow: CommaList[IPvAnyNetwork] = ()

    data_dir: Path = Field(default_factory=_default_data_dir)
    protocols_file: Path | None = None
    expire_after_hours: float = Field(168, gt=0)

    max_upload_bytes: int = Field(16 * 2**30, ge=1)
    max_connections: int = Field(256, ge=1)
    max_mrd_connections: int = Field(16, ge=1)
    idle_timeout_s: float = Field(60, gt=0)
    mrd_idle_timeout_s: float = Field(900, gt=0)
    max_queued_jobs: int = Field(1000, ge=1)

    pacs_destinations: dict[str, PacsDestination] = {}
    pacs_default: CommaList[str] = ()
    pacs_ae_title: AeTitle = "GFMARTINI"
    pacs_retry_s: float = Field(2, gt=0)
    pacs_give_up_hours: float = Field(72, gt=0)

    redis_url: SecretStr | None = None
    workers: int = Field(default_factory=_usable_cores, ge=0, le=1024)
    columns_per_message: int = Field(16, ge=1)
    worker_timeout_s: float = Field(10, ge=0.5)
    task_timeout_s: float = Field(1800, gt=0)
    max_attempts: int = Field(4, ge=1)
    drain_timeout_s: float = Field(20, ge=0)

    @property
    def mrd_host(self) -> str:
        """The MRD protocol has no authentication, so it leaves loopback only with an allow-list."""
        return self.host if self.mrd_allow else "127.0.0.1"

    @field_validator("data_dir", "protocols_file", "tls_cert", "tls_key")
    @classmethod
    def _absolute(cls, path: Path | None) -> Path | None:
        return path and path.expanduser().absolute()

    @field_validator("redis_url")
    @classmethod
    def _is_a_redis_url(cls, url: SecretStr | None) -> SecretStr | None:
        try:
            parts = urlsplit(url.get_secret_value() if url else "redis://")
            if parts.scheme in ("redis", "rediss", "unix") and parts.port != 0:
                return url
        except ValueError:
            pass  # its message may quote a part of the password
        raise ValueError(
            "expected redis://[:PASSWORD@]HOST[:PORT][/DB], rediss://... or unix:///PATH, "
            "with any / ? # or @ in the password percent-encoded"
        )

    @model_validator(mode="after")
    def _is_consistent(self) -> Self:
        if self.tls_key and not self.tls_cert:
            raise ValueError(f"{_PREFIX}TLS_KEY needs {_PREFIX}TLS_CERT")
        if unknown := [name for name in self.pacs_default if name not in self.pacs_destinations]:
            raise ValueError(
                f"{_PREFIX}PACS_DEFAULT names {unknown[0]!r}, "
                f"which is not in {_PREFIX}PACS_DESTINATIONS"
            )
        return self


def load_settings(**flags: Any) -> Settings:
    """The environment's settings, overridden by those flags that are not None."""
    try:
        return Settings(**{name: value for name, value in flags.items() if value is not None})
    except SettingsError:
        raise InputError(
            f"{_PREFIX}PACS_DESTINATIONS must be JSON, such as "
            '{"archive": {"host": "pacs", "port": 104, "ae_title": "PACS"}}.'
        ) from None
    except ValidationError as error:
        raise InputError(" ".join(_describe(e["loc"], e["msg"]) for e in error.errors())) from None


def _describe(location: tuple[int | str, ...], message: str) -> str:
    message = message.removeprefix("Value error, ")
    if not location:
        return f"{message}."
    name, *keys = map(str, location)
    return f"Setting {'.'.join([name, *keys])} ({_PREFIX}{name.upper()}): {message}."
