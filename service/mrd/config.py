"""Turns a client's config and JSON parameters into options."""

from collections.abc import Mapping
from typing import Any

from api_schemas.options import Options
from gfmartini.errors import InputError
from gfmartini.formats import scanner_parameters as flat
from gfmartini.formats.options_file import parse_json_object, stored_name
from gfmartini.formats.raw.header import Header
from gfmartini.formats.text import decode, one_line

# What Gadgetron's client and python-ismrmrd-server's send when given no name, and our own.
_DEFAULT_NAMES = {"", "default.xml", "default", "invertcontrast", "gfmartini"}
_NAME_KEYS = ("config", "customconfig")  # the later one wins
_KEYS_OF_OTHER_SERVERS = {"version", "sendOriginal", "sendoriginal"}
_MOST_KEYS_NAMED = 20
_MOST_MESSAGES = 64


class Config:
    """Collects what the client says, in any order. Later text wins; the header yields to all."""

    def __init__(self, protocols: Mapping[str, Options]) -> None:
        self.header_protocol = ""
        self._protocols = protocols
        self._name = ""
        self._given: list[dict[str, Any]] = []
        self._from_header: dict[str, Any] = {}
        self._ignored_keys: list[str] = []

    def take_name(self, payload: bytes) -> None:
        self._name = _text(payload.partition(b"\0")[0])

    def take_header(self, header: Header) -> None:
        self.header_protocol = header.protocol_name
        self._from_header, unused = flat.header_parameters(header)
        self._ignored_keys = [*self._ignored_keys, *unused][:_MOST_KEYS_NAMED]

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
        stored = self._protocols.get(self.stored_protocol(), Options())
        options = Options(**dict(stored))
        for values in (self._from_header, *self._given):
            options = flat.with_parameters(options, values)
        return options

    def stored_protocol(self) -> str:
        """The name of the one that applies: the client's choice, or else the header's."""
        return self._selected_name() or stored_name(self.header_protocol, self._protocols)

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

    def _selected_name(self) -> str | None:
        is_exact = self._name in self._protocols or self._name in _DEFAULT_NAMES
        name = self._name if is_exact else self._name.removesuffix(".xml")
        name = stored_name(name, self._protocols)
        return name if name in self._protocols else None

    def _is_unknown_name(self) -> bool:
        return self._selected_name() is None and self._name not in _DEFAULT_NAMES

    def _is_chain_name(self) -> bool:
        stem = self._name.removesuffix(".xml")
        return stem != self._name and not flat.resembles(stem, self._protocols)

    def _take_json(self, text: str) -> None:
        values = parse_json_object(text, "The options")
        parameters = values.pop("parameters", None)
        if isinstance(parameters, dict):
            values = self._without_foreign_keys(values | parameters)
        elif parameters is not None:
            raise InputError("The key 'parameters' must hold a JSON object of options.")
        for key in _NAME_KEYS:
            self._name = str(values.pop(key, None) or "").strip() or self._name
        if len(self._given) == _MOST_MESSAGES:
            raise InputError(f"There are more than {_MOST_MESSAGES} messages with options.")
        values = flat.by_option_key(values.items())
        flat.with_parameters(Options(), values)  # so that a bad value is refused at once
        self._given.append(values)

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
            elif key in _NAME_KEYS or flat.resembles_an_option(key):
                kept[key] = value
            else:
                self._ignored_keys = [*self._ignored_keys, key][:_MOST_KEYS_NAMED]
        return kept


def _text(payload: bytes) -> str:
    return decode(payload).strip("\0\ufeff \t\r\n")
