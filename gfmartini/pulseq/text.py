"""The text of a .seq file, as tables of numbers.

pypulseq's reader is not used here: it sets no limit on what a file may make it allocate, and takes
seconds. Every step below is linear in the size of the file, which is checked first.
"""

import hashlib
import io
import re
from collections.abc import Callable
from dataclasses import dataclass
from itertools import islice
from pathlib import Path

import numpy as np

from gfmartini.arrays import Floats
from gfmartini.errors import InputError
from gfmartini.formats import limits
from gfmartini.formats.text import decode, first_bytes, one_line

_HEADING = re.compile(rb"^[ \t]*+(?:\[(\w{1,32})\]|(extension[ \t]++\w{1,32}).*+)", re.MULTILINE)
_ENTRY = re.compile(rb"^[ \t]*+([^\s#]++)[ \t]*+([^\n]{0,8192})", re.MULTILINE)
_SHAPE = re.compile(rb"shape_id[ \t]++(\d{1,9})\s++num_samples[ \t]++(\d{1,12})", re.IGNORECASE)
_CONTENT = re.compile(rb"^[ \t]*+([^\s#][^\n#]{0,1024})", re.MULTILINE)
_MOST_SECTIONS, _MOST_ENTRY_BYTES, _LONGEST_LINE = 64, 256 * 1024, 1024
_SAMPLES_PER_VISIT = 200  # what unpacking even the shortest shape counts as
_LARGEST_NUMBER = 1e12


def damaged(cause: str) -> InputError:
    return InputError(f"The sequence file is damaged or cut off: {cause}. Send the whole .seq.")


@dataclass(frozen=True)
class SequenceText:
    sections: dict[str, bytes]  # by name, in capitals
    digests: frozenset[str]  # of the text above the signature

    @property
    def version(self) -> tuple[int, int]:
        stated = self.entries("VERSION")
        major, minor = (stated.get(part, "") for part in ("major", "minor"))
        if not re.fullmatch(r"[0-9]{1,3} [0-9]{1,3}", f"{major} {minor}"):
            raise damaged("its version cannot be read")
        return int(major), int(minor)

    @property
    def signature(self) -> str:
        """The hash that the file states; empty if it is not signed."""
        return self.entries("SIGNATURE").get("hash", "").lower()

    def entries(self, section: str) -> dict[str, str]:
        """The lines `key value`, with the keys in lower case."""
        found = _ENTRY.finditer(self.sections.get(section, b"")[:_MOST_ENTRY_BYTES])
        return {m[1][:64].decode().lower(): m[2].decode().strip() for m in found}

    def definition(self, name: str) -> list[float]:
        """Its values; none if it is absent or is not all positive numbers."""
        try:
            values = [float(word) for word in self.entries("DEFINITIONS")[name.lower()].split()]
        except (KeyError, ValueError):
            return []
        return values if all(0 < value < _LARGEST_NUMBER for value in values) else []

    def has_rows(self, section: str) -> bool:
        return _CONTENT.search(self.sections.get(section, b"")) is not None

    def table(self, section: str, columns: int, letter_column: int | None = None) -> Floats:
        """[row, column]. A letter is given as its code."""
        body = self.sections.get(section, b"")
        limit = limits.MAX_SEQUENCE_BLOCKS if section == "BLOCKS" else limits.MAX_SEQUENCE_EVENTS
        limits.require_at_most(body.count(b"\n"), limit, f"lines in its sequence's [{section}]")
        return _numbers(body, f"[{section}]", columns, letter_column)


class Shapes:
    """Unpacks the shapes that are asked for, up to a total number of samples."""

    def __init__(self, text: SequenceText) -> None:
        self._body, self._samples = text.sections.get("SHAPES", b""), 0
        heads = list(islice(_SHAPE.finditer(self._body), limits.MAX_SEQUENCE_SHAPES + 1))
        limits.require_at_most(len(heads), limits.MAX_SEQUENCE_SHAPES, "or more sequence shapes")
        stops = [head.start() for head in heads[1:]] + [len(self._body)] * bool(heads)
        self._places = {
            int(head[1]): (int(head[2]), head.end(), stop)
            for head, stop in zip(heads, stops, strict=True)
        }

    def samples(self, number: int) -> Floats:
        if number not in self._places:
            raise damaged(f"shape {number} is missing")
        count, start, stop = self._places[number]
        self._samples += max(count, (stop - start) // 32, _SAMPLES_PER_VISIT)
        limits.require_at_most(self._samples, limits.MAX_SHAPE_SAMPLES, "or more shape samples")
        packed = _numbers(self._body[start:stop], f"shape {number}", 1).ravel()
        samples = packed if len(packed) == count else _unpacked(packed, count)
        if samples is None or not count:
            raise damaged(f"shape {number} does not have the {count} samples that it declares")
        return samples


def read_text(path: Path) -> SequenceText:
    data = first_bytes(path, limits.MAX_SEQUENCE_BYTES + 1)
    limits.require_at_most(len(data), limits.MAX_SEQUENCE_BYTES, "or more bytes in its sequence")
    data = _plain(data)
    limits.require_at_most(data.count(b"\n"), limits.MAX_SEQUENCE_LINES, "lines in its sequence")
    headings = list(islice(_HEADING.finditer(data), _MOST_SECTIONS))
    names = [b" ".join((h[1] or h[2]).split()[:2]).decode().upper() for h in headings]
    if "VERSION" not in names:
        raise InputError(
            "The sequence is not a Pulseq text file: it has no [VERSION]. Give the .seq file "
            "that the scanner played."
        )
    if len(set(names)) < len(names):
        raise damaged("a section occurs twice")
    stops = [heading.start() for heading in headings[1:]] + [len(data)]
    sections = {n: data[h.end() : stop] for n, h, stop in zip(names, headings, stops, strict=True)}
    signed = headings[names.index("SIGNATURE")].start() - 1 if "SIGNATURE" in names else len(data)
    return SequenceText(sections, _digests(data[:signed]))


def _plain(data: bytes) -> bytes:
    """ASCII with line feeds. Other characters can stand only in names and comments."""
    if not data.isascii() or b"\0" in data[:4]:
        data = decode(data).replace("\xa0", " ").replace("\ufeff", "").encode("ascii", "replace")
    for line_end in (b"\r\r\n", b"\r\n", b"\r"):
        data = data.replace(line_end, b"\n")
    return data.rstrip(b"\0\x1a")


def _digests(signed: bytes) -> frozenset[str]:
    """For both kinds of line end, since a transfer may have changed them."""
    texts = (signed, signed.replace(b"\n", b"\r\n"))
    return frozenset(hashlib.md5(text, usedforsecurity=False).hexdigest() for text in texts)


def _numbers(body: bytes, where: str, columns: int, letter_column: int | None = None) -> Floats:
    if not (first := _CONTENT.search(body)):
        return np.zeros((0, columns))
    if (found := len(first[1].split())) != columns:
        raise damaged(f"{where} has {found} columns, and should have {columns}")
    if max(map(len, io.BytesIO(body))) > _LONGEST_LINE:
        raise damaged(f"{where} has a line of more than {_LONGEST_LINE} characters")
    letters: dict[int | str, Callable[[str], int]] = {}
    if letter_column is not None:
        letters[letter_column] = lambda word: ord(word[0])
    try:
        rows = np.loadtxt(io.BytesIO(body), ndmin=2, converters=letters)
    except ValueError as error:
        detail = one_line(str(error).partition(";")[0].rstrip("."), 100)
        raise damaged(f"{where} is not a table of numbers ({detail})") from None
    if rows.shape[1] != columns or not (np.abs(rows) < _LARGEST_NUMBER).all():
        raise damaged(f"{where} holds a number that is not finite, or far too large")
    return rows


def _unpacked(packed: Floats, count: int) -> Floats | None:
    """A shape is stored as its differences, where `a a n` stands for n + 2 times a."""
    if len(packed) > 2 * count:
        return None
    repeats, free_from = np.ones(len(packed)), 0
    for pair in np.flatnonzero(packed[:-2] == packed[1:-1]).tolist():
        if pair >= free_from:
            repeats[pair : pair + 3] = packed[pair + 2] + 2, 0, 0
            free_from = pair + 3
    if (repeats < 0).any() or (repeats % 1).any() or repeats.sum() != count:
        return None
    return np.cumsum(np.repeat(packed, repeats.astype(np.int64)))
