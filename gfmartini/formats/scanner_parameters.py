"""Options as a scanner sends them: flat, and with names that may hold no underscores."""

import difflib
import re
from collections.abc import Iterable, Mapping
from typing import Any

from api_schemas.options import Options
from api_schemas.pulses import Pulses
from gfmartini.errors import InputError
from gfmartini.formats.options_file import merge_options, parse_options
from gfmartini.formats.raw.header import Header
from gfmartini.formats.text import one_line

_MISSPELLING_SIMILARITY = 0.8


def _plain(name: str) -> str:
    return re.sub("[_ -]", "", name.lower())


_PULSE_KEYS = [key for key, field in Pulses.model_fields.items() if field.annotation is float]
_KEYS = {_plain(key): key for key in (*Options.model_fields, *_PULSE_KEYS)}


def option_key(name: str) -> str | None:
    """The option that a parameter stands for: `refocusing_deg` for `refocusingdeg`."""
    return _KEYS.get(_plain(name))


def resembles_an_option(name: str) -> bool:
    return resembles(_plain(name), _KEYS)


def resembles(name: str, known: Iterable[str]) -> bool:
    candidates = [candidate.lower() for candidate in known]
    return bool(difflib.get_close_matches(name.lower(), candidates, 1, _MISSPELLING_SIMILARITY))


def by_option_key(parameters: Iterable[tuple[str, Any]]) -> dict[str, Any]:
    """Names that stand for no option stay as they are."""
    values: dict[str, Any] = {}
    for name, value in parameters:
        key = option_key(name) or name
        if key in values and values[key] != value:
            raise InputError(f"The parameter '{one_line(key)}' is given twice. Keep one of them.")
        values[key] = value
    return values


def with_parameters(base: Options, values: Mapping[str, Any]) -> Options:
    """`values` are by option key. A single pulse value adjusts the pulses that are there."""
    whole = {key: value for key, value in values.items() if key not in _PULSE_KEYS}
    options = merge_options(base, parse_options(whole))
    if not (adjusted := {key: values[key] for key in _PULSE_KEYS if key in values}):
        return options
    return merge_options(options, parse_options({"pulses": adjusted}))


def header_parameters(header: Header) -> tuple[dict[str, Any], list[str]]:
    """The user parameters that are options, by key, and the names of those that only seem to be.

    A header holds many parameters of the vendor's own, so none is refused for its name.
    """
    found = [
        (node.text("name"), node.text("value")) for node in header.children("userParameters/*")
    ]
    found = [(name, value) for name, value in found if value and resembles_an_option(name)]
    unused = [name for name, value in found if not _is_ours(option_key(name), value)]
    return by_option_key(pair for pair in found if pair[0] not in unused), unused


def _is_ours(key: str | None, value: str) -> bool:
    """A single word, such as `method`, may be the vendor's. Then its value is none of ours."""
    if key is None or "_" in key:
        return key is not None
    try:
        parse_options({key: value})
    except InputError:
        return False
    return True
