"""Put calibrated pulses into an options or protocols file, and keep everything else in it."""

import json
import os
import shutil
from pathlib import Path
from typing import Any

from api_schemas.pulses import Pulses
from gfmartini.errors import InputError
from gfmartini.formats.options_file import (
    protocol_key,
    read_json_object,
    read_options,
    read_protocols,
)


def check_target(path: Path, is_protocols: bool) -> None:
    """Refuse, before the work, a file that could not be written or that holds something else."""
    if not path.absolute().parent.is_dir():
        raise InputError(f"The folder of {str(path)!r} does not exist. Create it first.")
    try:
        if path.exists():
            (read_protocols if is_protocols else read_options)(path)
    except InputError as error:
        raise InputError(f"{str(path)!r} exists and cannot be updated. {error}") from None


def save_pulses(path: Path, pulses: Pulses, protocol: str | None = None) -> None:
    """Set `pulses` at the top of an options file, or under a name in a protocols file."""
    content = read_json_object(path, "The stored options") if path.exists() else {}
    entry = content
    if protocol is not None:
        same = [key for key in content if protocol_key(key) == protocol_key(protocol)]
        key = protocol if protocol in same or not same else same[0]
        entry = content.setdefault(key, {})
    entry["pulses"] = pulses_to_store(pulses)
    save_json(path, content)


def pulses_to_store(pulses: Pulses) -> dict[str, Any]:
    """The settings that were given or calibrated, even those that equal today's defaults."""
    return {"shape": pulses.shape} | pulses.model_dump(exclude_unset=True, exclude_none=True)


def save_json(path: Path, content: dict[str, Any]) -> None:
    replace_file(path, (json.dumps(content, indent=2, ensure_ascii=False) + "\n").encode())


def replace_file(path: Path, content: bytes) -> None:
    """In one step, so that a full disk cannot leave a site with half of its protocols."""
    path = path.resolve()
    draft = path.with_name(f".{path.name}.{os.getpid()}")
    try:
        with draft.open("wb") as file:
            file.write(content)
            file.flush()
            os.fsync(file.fileno())
        if path.exists():
            shutil.copymode(path, draft)
        draft.replace(path)
    finally:
        draft.unlink(missing_ok=True)
