"""Turns a client's config and JSON parameters into options."""

import difflib
from collections.abc import Iterable, Mapping
from typing import Any

from api_schemas.options import Options
from api_schemas.pulses import Pulses
from gfmartini.errors import InputError
from gfmartini.formats.options_file import merge_options, parse_json_object, parse_options
from gfmartini.formats.text import decode, one_line

# What Gadgetron's client and python-ismrmrd-server's send when given no name, and our own.
_DEFAULT_NAMES = {"", "default.xml", "default", "invertcontrast", "gfmartini"}
_NAME_KEYS = ("config", "customconfig")  # the later one wins
_KEYS_OF_OTHER_SERVERS = {"version", "sendOriginal", "sendoriginal"}
_PULSE_KEYS = ("refocusing_deg", "width_ratio", "time_bandwidth")  # a scanner's card is flat
_OUR_KEYS = (*Options.model_fields, *_PULSE_KEYS)
_MISSPELLING_SIMILARITY = 0.8
_MOST_KEYS_NAMED = 20


class Config:
    """Collects what the client says, in any order; later settings win."""

    def __init__(self, protocols: Mapping[str, Options]) -> None:
        self.header_protocol = ""
        self._protocols = protocols
        self._name = ""
        self._given = Options()
        self._pulse_values: dict[str, Any] = {}
        self._ignored_keys: list[str] = []

    def take_name(self, payload: bytes) -> None:
        self._name = _text(payload.partition(b"\0")[0])

    def take_config_text(self, payload: bytes) -> None:
        """JSON options or parameters, a Gadgetron chain (which has none of ours), or a name."""
        text = _text(payload)
        if text.startswith(("{", "[")):
            self._take_json(text)
        elif not text.startswith("<"):
            self._name = text

    def take_text(self, payload: bytes) -> None:
        """Text that is not JSON is the client's own logging."""
        if (text := _text(payload)).startswith("{"):
            self._take_json(text)

    def options(self) -> Options:
        """Raises InputError for a name that may be a stored protocol's, mistyped."""
        if self._is_unknown_name() and self._protocols and not self._is_chain_name():
            raise InputError(
                f"The config '{one_line(self._name)}' is not a stored protocol. Send one of "
                f"{one_line(', '.join(self._protocols), 300)}, or 'default'."
            )
        # With every key set, a protocol that the client names hides the header's entirely.
        stored = self._selected() or self._protocols.get(self.header_protocol, Options())
        options = merge_options(Options(**dict(stored)), self._given)
        if not self._pulse_values:
            return options
        pulses = (options.pulses or Pulses()).model_dump() | self._pulse_values
        return merge_options(options, parse_options({"pulses": pulses}))

    def warnings(self) -> list[str]:
        found = []
        if self._is_unknown_name():
            found.append(
                f"The config '{one_line(self._name)}' is not a stored protocol and had no effect. "
                "Check the pulses that were assumed."
            )
        if self._ignored_keys:
            keys = one_line(", ".join(self._ignored_keys), 300)
            found.append(f"These parameters are not options and had no effect: {keys}.")
        return found

    def _selected(self) -> Options | None:
        if self._name in self._protocols or self._name in _DEFAULT_NAMES:
            return self._protocols.get(self._name)
        return self._protocols.get(self._name.removesuffix(".xml"))

    def _is_unknown_name(self) -> bool:
        return self._selected() is None and self._name not in _DEFAULT_NAMES

    def _is_chain_name(self) -> bool:
        stem = self._name.removesuffix(".xml")
        return stem != self._name and not _resembles(stem, self._protocols)

    def _take_json(self, text: str) -> None:
        values = parse_json_object(text, "The options")
        parameters = values.pop("parameters", None)
        if isinstance(parameters, dict):
            values = self._without_foreign_keys(values | parameters)
        elif parameters is not None:
            raise InputError("The key 'parameters' must hold a JSON object of options.")
        for key in _NAME_KEYS:
            self._name = str(values.pop(key, None) or "").strip() or self._name
        self._pulse_values |= {key: values.pop(key) for key in _PULSE_KEYS if key in values}
        self._given = merge_options(self._given, parse_options(values))

    def _without_foreign_keys(self, parameters: dict[str, Any]) -> dict[str, Any]:
        """Scanners add keys of their own. Those that resemble ours stay, to be refused by name."""
        kept: dict[str, Any] = {}
        for key, value in parameters.items():
            if key == "options" and isinstance(value, dict):
                kept |= value
            elif key == "options" and str(value).lstrip().startswith("{"):
                kept |= parse_json_object(value, "The options")
            elif value == "" or key in _KEYS_OF_OTHER_SERVERS:
                continue
            elif key in _NAME_KEYS or _resembles(key, _OUR_KEYS):
                kept[key] = value
            else:
                self._ignored_keys = [*self._ignored_keys, key][:_MOST_KEYS_NAMED]
        return kept


def _resembles(name: str, known: Iterable[str]) -> bool:
    candidates = [candidate.lower() for candidate in known]
    return bool(difflib.get_close_matches(name.lower(), candidates, 1, _MISSPELLING_SIMILARITY))


def _text(payload: bytes) -> str:
    return decode(payload).strip("\0\ufeff \t\r\n")
