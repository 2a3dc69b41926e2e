"""Every setting of the service. Each is also read from GFMARTINI_<NAME>."""

import difflib
import ipaddress
import logging
import os
from pathlib import Path
from typing import Annotated, Any, Self, TypeVar

from pydantic import (
    BeforeValidator,
    Field,
    IPvAnyNetwork,
    SecretStr,
    field_validator,
    model_validator,
)
from pydantic_settings import NoDecode, SettingsError

from api_schemas.base import StrictModel
from gfmartini.errors import InputError
from workers.settings import PREFIX, WorkerSettings

_log = logging.getLogger(__name__)
_CLIENT_VARIABLES = ("URL", "TOKEN", "CA_FILE")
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


class PacsDestination(StrictModel):
    host: str = Field(min_length=1)
    port: int = Field(ge=1, le=65535)
    ae_title: AeTitle


class Settings(WorkerSettings):
    """docs/operations.md explains each of these."""

    host: str = Field("127.0.0.1", min_length=1)
    port: int = Field(8000, ge=0, le=65535)
    tokens: CommaList[SecretStr] = ()
    admin_tokens: CommaList[SecretStr] = ()
    allowed_hosts: CommaList[str] = ()
    tls_cert: Path | None = None
    tls_key: Path | None = None
    mrd_port: int = Field(9002, ge=0, le=65535)
    mrd_allow: CommaList[IPvAnyNetwork] = ()

    protocols_file: Path | None = None
    expire_after_hours: float = Field(168, gt=0)

    max_upload_bytes: int = Field(16 * 2**30, ge=1)
    max_connections: int = Field(256, ge=1)
    max_mrd_connections: int = Field(16, ge=1)
    idle_timeout_s: float = Field(60, gt=0)
    mrd_idle_timeout_s: float = Field(900, gt=0)
    max_queued_jobs: int = Field(1000, ge=1)

    pacs_destinations: dict[str, PacsDestination] = Field(default_factory=dict)
    pacs_default: CommaList[str] = ()
    pacs_ae_title: AeTitle = "GFMARTINI"
    pacs_retry_s: float = Field(2, gt=0)
    pacs_give_up_hours: float = Field(72, gt=0)

    columns_per_message: int = Field(16, ge=1)
    max_attempts: int = Field(4, ge=1)
    drain_timeout_s: float = Field(20, ge=0)

    @property
    def mrd_host(self) -> str:
        """The MRD protocol has no authentication, so it leaves loopback only with an allow-list."""
        return self.host if self.mrd_allow else "127.0.0.1"

    @field_validator("protocols_file", "tls_cert", "tls_key")
    @classmethod
    def _absolute(cls, path: Path | None) -> Path | None:
        return path and path.expanduser().absolute()

    @model_validator(mode="after")
    def _is_consistent(self) -> Self:
        if self.tls_key and not self.tls_cert:
            raise ValueError(f"{PREFIX}TLS_KEY needs {PREFIX}TLS_CERT")
        if self.admin_tokens and not self.tokens:
            raise ValueError(f"{PREFIX}ADMIN_TOKENS needs {PREFIX}TOKENS for everyone else")
        if unknown := [name for name in self.pacs_default if name not in self.pacs_destinations]:
            raise ValueError(
                f"{PREFIX}PACS_DEFAULT names {unknown[0]!r}, "
                f"which is not in {PREFIX}PACS_DESTINATIONS"
            )
        return self


def load_settings(**flags: object) -> Settings:
    """The environment's settings, overridden by those flags that are not None."""
    try:
        return Settings.load(**flags)
    except SettingsError:
        raise InputError(
            f"{PREFIX}PACS_DESTINATIONS must be JSON, such as "
            '{"archive": {"host": "pacs", "port": 104, "ae_title": "PACS"}}.'
        ) from None


def with_client_token(settings: Settings) -> Settings:
    """Whoever sets the client's variable for `serve` means it to ask for that token."""
    if settings.tokens or not (token := os.environ.get(f"{PREFIX}TOKEN", "").strip()):
        return settings
    _log.warning(
        f"{PREFIX}TOKEN is the client's variable. As {PREFIX}TOKENS is not set, "
        "the service asks for that token."
    )
    return settings.model_copy(update={"tokens": (SecretStr(token),)})


def warn_of_misspelt_variables() -> None:
    known = [*map(str.upper, Settings.model_fields), *_CLIENT_VARIABLES]
    given = (name.upper() for name in os.environ if name.upper().startswith(PREFIX))
    for name in sorted({name.removeprefix(PREFIX) for name in given}.difference(known)):
        if close := difflib.get_close_matches(name, known, 1):
            _log.warning(f"{PREFIX}{name} is not a setting. Did you mean {PREFIX}{close[0]}?")
