"""Options as JSON, and a site's options by protocol name."""

import difflib
import json
from collections.abc import Mapping
from os import PathLike
from pathlib import Path
from typing import Any, get_args

from pydantic import BaseModel, ValidationError
from pydantic_core import ErrorDetails

from api_schemas.options import Options
from gfmartini.errors import InputError
from gfmartini.formats.limits import MAX_OPTIONS_BYTES, require_at_most
from gfmartini.formats.text import decode, first_bytes, one_line

_MOST_FAULTS_SHOWN = 5


def parse_options(given: str | bytes | Mapping[str, Any]) -> Options:
    """From JSON in any common encoding, or from its parsed object. Blank text means defaults."""
    values = given if isinstance(given, Mapping) else parse_json_object(given, "The options")
    try:
        return Options.model_validate(dict(values))
    except ValidationError as error:
        faults = error.errors()[:_MOST_FAULTS_SHOWN]
        raise InputError(" ".join(_describe(fault) for fault in faults)) from None


def read_options(path: str | PathLike[str]) -> Options:
    return parse_options(read_json_object(path, "The options"))


def read_protocols(path: str | PathLike[str]) -> dict[str, Options]:
    """A JSON object of protocol name -> options."""
    protocols = {}
    for name, values in read_json_object(path, "The protocols").items():
        try:
            if not isinstance(values, dict):
                raise InputError('Its options must be an object, as in {"se_mc": {"t1_ms": 900}}.')
            protocols[name.strip()] = parse_options(values)
        except InputError as error:
            raise InputError(f"Protocol '{one_line(name)}': {error}") from None
    return protocols


def merge_options(base: Options, override: Options) -> Options:
    """Keys that were set in `override` replace those of `base`.

    Pulse values given without a shape adjust the pulses of `base`, so that one changed angle does
    not discard the rest of a calibration.
    """
    changes = {key: getattr(override, key) for key in override.model_fields_set}
    if base.pulses and override.pulses and "shape" not in override.pulses.model_fields_set:
        values = base.pulses.model_dump() | override.pulses.model_dump(exclude_unset=True)
        changes["pulses"] = parse_options({"pulses": values}).pulses
    return base.model_copy(update=changes)


def options_for_scan(
    scan_path: str | PathLike[str], given: Options, protocols: Mapping[str, Options]
) -> Options:
    """The given options, on top of those stored under the scan's protocol name."""
    if not protocols:
        return given
    from gfmartini.formats.raw import read_protocol_name  # a gateway need not load h5py

    stored = protocols.get(read_protocol_name(scan_path, given.hdf5_group))
    return given if stored is None else merge_options(stored, given)


def parse_json_object(given: str | bytes, what: str) -> dict[str, Any]:
    """`what` is the plural subject of a refusal, such as "The options"."""
    require_at_most(len(given), MAX_OPTIONS_BYTES, "or more bytes of JSON")
    text = (decode(given) if isinstance(given, bytes) else given).strip("\ufeff\0\x1a \t\r\n")
    try:
        values = json.loads(text or "{}", object_pairs_hook=_without_repeats)
    except InputError:
        raise
    except json.JSONDecodeError as error:
        raise InputError(
            f"{what} are not valid JSON at line {error.lineno}, column {error.colno}: {error.msg}. "
            "Use straight double quotes and decimal points, with no comments or trailing commas."
        ) from None
    except (RecursionError, ValueError):
        raise InputError(f"{what} are nested too deeply or hold too long a number.") from None
    if not isinstance(values, dict):
        raise InputError(f'{what} must be a JSON object, in braces: {{"name": value}}.')
    return values


def read_json_object(path: str | PathLike[str], what: str) -> dict[str, Any]:
    data = first_bytes(Path(path), MAX_OPTIONS_BYTES + 1)
    if not data.strip():
        raise InputError(f"{Path(path).name!r} is empty. Write {{}} in it for the defaults.")
    return parse_json_object(data, what)


def _without_repeats(pairs: list[tuple[str, Any]]) -> dict[str, Any]:
    values: dict[str, Any] = {}
    for key, value in pairs:
        if values.setdefault(key, value) != value and value == value:  # NaN is refused later
            raise InputError(f"The key '{one_line(key)}' is given twice. Keep one of them.")
    return values


def _describe(fault: ErrorDetails) -> str:
    key = one_line(".".join(map(str, fault["loc"])))
    if fault["type"] not in ("extra_forbidden", "invalid_key"):
        reason = fault["msg"].removeprefix("Value error, ")
        return f"Option '{key}': {reason[:1].lower()}{reason[1:]}."
    known = _keys(Options)
    same_name = [name for name in known if name.endswith(f".{key}")]
    close = same_name or difflib.get_close_matches(key.lower(), known, 1)
    hint = f"Did you mean '{close[0]}'?" if close else "Remove it."
    return f"Unknown option '{key}'. {hint}"


def _keys(model: type[BaseModel]) -> list[str]:
    """Every key, nested ones with dots."""
    keys = list(model.model_fields)
    for name, field in model.model_fields.items():
        for kind in (field.annotation, *get_args(field.annotation)):
            if isinstance(kind, type) and issubclass(kind, BaseModel):
                keys += [f"{name}.{key}" for key in _keys(kind)]
    return keys
