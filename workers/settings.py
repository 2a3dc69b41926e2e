"""The settings that workers read. The service's own add to them."""

import os
from pathlib import Path
from typing import Self
from urllib.parse import quote

from pydantic import Field, SecretStr, ValidationError, field_validator
from pydantic_settings import BaseSettings, SettingsConfigDict

from gfmartini.errors import InputError
from workers.connection import parse_address

PREFIX = "GFMARTINI_"
EMBEDDED_SOCKET = Path("redis", "redis.sock")  # within the data directory


def _usable_cores() -> int:
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1


def _default_data_dir() -> Path:
    return Path(os.environ.get("XDG_DATA_HOME") or "~/.local/share") / "gfmartini"


class WorkerSettings(BaseSettings):
    model_config = SettingsConfigDict(
        env_prefix=PREFIX,
        env_ignore_empty=True,
        frozen=True,
        allow_inf_nan=False,
        hide_input_in_errors=True,
    )

    data_dir: Path = Field(default_factory=_default_data_dir)
    redis_url: SecretStr | None = None
    workers: int = Field(default_factory=_usable_cores, ge=0, le=1024)
    worker_timeout_s: float = Field(10, ge=0.5)
    task_timeout_s: float = Field(1800, gt=0)

    @classmethod
    def load(cls, **flags: object) -> Self:
        """The environment's settings, overridden by those flags that are not None."""
        try:
            return cls(**{name: v for name, v in flags.items() if v is not None})  # type: ignore[arg-type]
        except ValidationError as error:
            faults = (_describe(fault["loc"], fault["msg"]) for fault in error.errors())
            raise InputError(" ".join(faults)) from None

    def url(self) -> str:
        """That of the given Redis, or else of the one that `serve` embeds."""
        embedded = f"unix://{quote(str(self.data_dir / EMBEDDED_SOCKET))}"
        return self.redis_url.get_secret_value() if self.redis_url else embedded

    @field_validator("data_dir")
    @classmethod
    def _absolute_data_dir(cls, path: Path) -> Path:
        return path.expanduser().absolute()

    @field_validator("redis_url")
    @classmethod
    def _is_a_redis_url(cls, url: SecretStr | None) -> SecretStr | None:
        if url:
            parse_address(url.get_secret_value())
        return url


def _describe(location: tuple[int | str, ...], message: str) -> str:
    message = message.removeprefix("Value error, ").rstrip(".")
    if not location:
        return f"{message}."
    name, *keys = map(str, location)
    return f"Setting {'.'.join([name, *keys])} ({PREFIX}{name.upper()}): {message}."
