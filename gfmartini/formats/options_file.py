"""Options as JSON, and a site's options by protocol name."""

import difflib
import json
import os
from collections.abc import Mapping
from dataclasses import replace
from os import PathLike
from pathlib import Path
from typing import TYPE_CHECKING, Any, get_args

from pydantic import BaseModel, ValidationError
from pydantic_core import ErrorDetails

from api_schemas.base import stated
from api_schemas.options import Options
from gfmartini.errors import InputError
from gfmartini.formats.limits import MAX_OPTIONS_BYTES, require_at_most
from gfmartini.formats.text import decode, first_bytes, one_line

if TYPE_CHECKING:
    from gfmartini.scan import Scan

GivenOptions = Options | Mapping[str, Any] | None
_MOST_FAULTS_SHOWN = 5
_NEAR_MISS = 0.8  # similarity of two protocol names, as difflib counts it


def as_options(given: GivenOptions) -> Options:
    """What the library's functions take. NumPy's numbers count as plain ones."""
    if given is None or isinstance(given, Options):
        return given or Options()
    if not isinstance(given, Mapping):
        raise InputError(f"The options must be a dict or an Options, not {type(given).__name__}.")
    return parse_options(_plain(given))


def _plain(value: Any) -> Any:
    if isinstance(value, Mapping):
        return {key: _plain(item) for key, item in value.items()}
    if isinstance(value, list | tuple):
        return [_plain(item) for item in value]
    return value.tolist() if hasattr(value, "tolist") else value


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


class Protocols(dict[str, Options]):
    """Options by protocol name, and the Pulseq files of those that have one.

    A sequence is no option, since a client must not name a file on the server.
    """

    def __init__(self) -> None:
        self.sequences: dict[str, Path] = {}


def protocol_key(name: str) -> str:
    return "".join(name.casefold().split())


def stored_name(name: str, protocols: Mapping[str, Options]) -> str:
    """The stored name that differs from this one by case or spaces at most; else this one."""
    same = [stored for stored in protocols if protocol_key(stored) == protocol_key(name)]
    return same[0] if len(same) == 1 else name


def near_miss_warnings(name: str, protocols: Mapping[str, Options]) -> list[str]:
    """For a scan that gets no stored options, though some seem to be meant for it."""
    if not name or stored_name(name, protocols) in protocols:
        return []
    key, by_key = protocol_key(name), {protocol_key(stored): stored for stored in protocols}
    close = difflib.get_close_matches(key, by_key, 1, _NEAR_MISS)
    close = close or [k for k in by_key if min(len(k), len(key)) > 3 and (k in key or key in k)]
    return [
        f"The scan's protocol '{one_line(name)}' is not stored, but '{one_line(by_key[k])}' is. "
        "Its options were not used: if they apply, store them under this name too."
        for k in close[:1]
    ]


def read_protocols(path: str | PathLike[str] | None) -> Protocols:
    """A JSON object of protocol name -> options. Without a file there are none."""
    if path is None:
        return Protocols()
    return parse_protocols(read_json_object(path, "The protocols"), Path(path))


def parse_protocols(content: Mapping[str, Any], path: Path) -> Protocols:
    """`content` is that of the file at `path`."""
    protocols = Protocols()
    for name, values in content.items():
        try:
            if not isinstance(values, dict):
                raise InputError('Its options must be an object, as in {"se_mc": {"t1_ms": 900}}.')
            values = dict(values)
            if (sequence := values.pop("sequence", None)) is not None:
                protocols.sequences[name.strip()] = _stored_sequence(sequence, path)
            protocols[name.strip()] = parse_options(values)
        except InputError as error:
            raise InputError(f"Protocol '{one_line(name)}': {error}") from None
    return protocols


def _stored_sequence(name: object, protocols_file: Path) -> Path:
    path = protocols_file.absolute().parent / str(name)
    if not (isinstance(name, str) and os.path.isfile(path)):  # noqa: PTH113, as it never raises
        raise InputError(
            f"Its sequence '{one_line(str(name))}' is not a file. Give the path of a .seq file, "
            "from the folder of the protocols file."
        )
    return path


def merge_options(base: Options, override: Options) -> Options:
    """Keys that were set in `override` replace those of `base`.

    Pulse values given without a shape adjust the pulses of `base`, so that one changed angle does
    not discard the rest of a calibration. Each switch of `corrections` counts as a key of its own.
    """
    changes = {key: getattr(override, key) for key in override.model_fields_set}
    if base.pulses and override.pulses and "shape" not in override.pulses.model_fields_set:
        values = stated(base.pulses) | stated(override.pulses)
        changes["pulses"] = parse_options({"pulses": values}).pulses
    if "corrections" in changes:
        changes["corrections"] = base.corrections.model_copy(update=stated(override.corrections))
    return base.model_copy(update=changes)


def options_for_scan(
    scan_path: str | PathLike[str], given: Options, protocols: Mapping[str, Options]
) -> Options:
    """The given options, on top of the header's own, on top of its protocol's."""
    # Late, as a gateway need not load these.
    from gfmartini.formats.raw import read_header
    from gfmartini.formats.scanner_parameters import header_parameters, with_parameters

    header = read_header(scan_path, given.hdf5_group)
    stored = protocols.get(stored_name(header.protocol_name, protocols), Options())
    return merge_options(with_parameters(stored, header_parameters(header)[0]), given)


def sequence_for_scan(
    scan_path: str | PathLike[str], given: Options, protocols: Protocols
) -> Path | None:
    """The one that is stored under the scan's protocol name."""
    if not protocols.sequences:
        return None
    from gfmartini.formats.raw import read_protocol_name

    name = read_protocol_name(scan_path, given.hdf5_group)
    return protocols.sequences.get(stored_name(name, protocols))


def read_with_protocols(
    scan_path: Path, given: Options, protocols: Protocols, sequence: Path | None
) -> tuple["Scan", Options]:
    """Raw data and their options. What is given wins over what is stored."""
    from gfmartini.formats.raw import read_scan

    options = options_for_scan(scan_path, given, protocols)
    sequence = sequence or sequence_for_scan(scan_path, given, protocols)
    scan = read_scan(scan_path, options, sequence=sequence)
    warnings = near_miss_warnings(scan.info.protocol_name, protocols)
    return replace(scan, info=scan.info.with_warnings(warnings)), options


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
        raise InputError(f"{str(path)!r} is empty. Write {{}} in it for the defaults.")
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
    if key == "sequence":
        return "A sequence is a file, not an option: give it as --sequence, or upload it."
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
