"""Text as editors and converters save it, and text made safe to show."""

import codecs
import re
from os import PathLike
from pathlib import Path
from typing import BinaryIO

from gfmartini.errors import InputError

_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),  # before UTF-16, whose mark it starts with
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)
# Also after a semicolon: a spreadsheet that splits there takes no notice of a later cell's quotes.
_FORMULA_START = re.compile(r'(^|;)(?=[\s"]*[=+\-@\uff1d\uff0b\uff0d\uff20])')


def as_path(given: object, what: str) -> Path:
    if not isinstance(given, str | PathLike):
        raise InputError(f"{what} must be given as a path, not as {type(given).__name__}.")
    return Path(given)


def open_bytes(path: Path) -> BinaryIO:
    try:
        return path.open("rb")
    except (FileNotFoundError, IsADirectoryError, NotADirectoryError, PermissionError) as error:
        raise InputError(f"Cannot read {str(path)!r}: {error.strerror}. Check the path.") from None


def first_bytes(path: Path, count: int) -> bytes:
    with open_bytes(path) as file:
        return file.read(count)


def decode(data: bytes, fallback: str = "cp1252") -> str:
    """UTF-8, -16 or -32, with or without a byte order mark; `fallback` for anything else."""
    for mark, encoding in _MARKS:
        if data.startswith(mark):
            return data.decode(encoding, "replace")
    if data[1:4:2] == b"\0\0" and data[:1] != b"\0":
        return data.decode("utf-16-le", "replace")
    if data[0:4:2] == b"\0\0" and data[1:2] != b"\0":
        return data.decode("utf-16-be", "replace")
    try:
        return data.decode("utf-8-sig")
    except UnicodeDecodeError:
        return data.removeprefix(codecs.BOM_UTF8).decode(fallback, "replace")


def one_line(text: str, length: int = 128) -> str:
    """At most `length` printable characters."""
    return "".join(c if c.isprintable() else " " for c in text.strip()[:length]).strip()


def spreadsheet_text(text: str) -> str:
    """For a CSV cell: what a spreadsheet would run as a formula gets a leading apostrophe."""
    return _FORMULA_START.sub(r"\1'", text)
