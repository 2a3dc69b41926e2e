"""The XML header, read loosely: converters break the schema in many harmless ways."""

import codecs
import math
import re
from collections.abc import Iterable, Iterator
from functools import reduce
from typing import NamedTuple
from xml.etree.ElementTree import Element, ParseError, SubElement

from defusedxml import DefusedXmlException
from defusedxml.ElementTree import fromstring

from gfmartini.errors import InputError
from gfmartini.formats.limits import MAX_HEADER_TAGS, require_at_most
from gfmartini.formats.text import decode, one_line
from gfmartini.scan import Identity

Values = dict[str, str | float | list[float]]  # by path; a list gives an element for each entry
SEQUENCE_NAME = "measurementInformation/sequenceName"
PULSEQ_HASH = "measurementInformation/pulseqHash"  # not in the schema: only a .dat has it

_DECLARATION = re.compile(r"<\?xml[^>]{0,200}>")
_DECLARED_ENCODING = re.compile(rb"<\?xml[^>]{0,100}encoding=[\"']([\w-]{1,20})")
_NOT_IN_XML = re.compile("[\0-\x08\x0b\x0c\x0e-\x1f\ufeff]")
_BARE_AMPERSAND = re.compile(r"&(?!(?:amp|lt|gt|quot|apos|#[0-9]{1,8}|#x[0-9a-fA-F]{1,8});)")
_LEGACY_ENCODINGS = ("iso8859", "cp125", "shift_jis", "euc_", "gb", "big5", "koi8")
_IDENTITY_PATHS = {
    "patient_name": "subjectInformation/patientName",
    "patient_id": "subjectInformation/patientID",
    "birth_date": "subjectInformation/patientBirthdate",
    "sex": "subjectInformation/patientGender",
    "study_uid": "studyInformation/studyInstanceUID",
    "study_id": "studyInformation/studyID",
    "study_date": "studyInformation/studyDate",
    "study_time": "studyInformation/studyTime",
    "study_description": "studyInformation/studyDescription",
    "accession_number": "studyInformation/accessionNumber",
    "referring_physician": "studyInformation/referringPhysicianName",
    "body_part": "studyInformation/bodyPartExamined",
    "frame_of_reference_uid": "measurementInformation/frameOfReferenceUID",
}


class Limit(NamedTuple):
    minimum: int | None
    maximum: int | None
    centre: int | None


class Node:
    """An element whose descendants are found by path, whatever their namespace or case."""

    def __init__(self, element: Element) -> None:
        self._element = element

    def children(self, path: str) -> list["Node"]:
        return [Node(found) for found in self._find(path)]

    def text(self, path: str) -> str:
        """Empty if absent."""
        return next((one_line(found.text or "", 256) for found in self._find(path)), "")

    def numbers(self, path: str) -> list[float]:
        """The values that are finite numbers, of all elements at the path."""
        values = (_number(found.text or "") for found in self._find(path))
        return [value for value in values if math.isfinite(value)]

    def positive(self, path: str) -> float | None:
        return next((value for value in self.numbers(path) if 0 < value < 1e15), None)

    def integer(self, path: str) -> int | None:
        return next((round(value) for value in self.numbers(path) if abs(value) < 1e15), None)

    def limit(self, counter: str) -> Limit:
        """Of an `encoding` element."""
        parts = ("minimum", "maximum", "center")
        return Limit(*(self.integer(f"encodingLimits/{counter}/{part}") for part in parts))

    def _find(self, path: str) -> Iterator[Element]:
        return self._element.iterfind(path.lower())


class Header(Node):
    @classmethod
    def of(cls, values: Values) -> "Header":
        return cls(Element("ismrmrdheader")).replacing((), values)

    def replacing(self, sections: tuple[str, ...], values: Values) -> "Header":
        """A copy without these top-level elements, and with these values."""
        root = Element(self._element.tag)
        dropped = {name.lower() for name in sections}
        root.extend(child for child in self._element if child.tag not in dropped)
        for path, value in values.items():
            *parents, name = path.lower().split("/")
            parent = reduce(_child, parents, root)
            for entry in value if isinstance(value, list) else [value]:
                SubElement(parent, name).text = str(entry)
        return Header(root)

    @property
    def is_pulseq(self) -> bool:
        return "pulseq" in self.text(SEQUENCE_NAME).lower()

    @property
    def bits_stored(self) -> int:
        """How many bits of an integer image the scanner shows."""
        nodes = self.children("userParameters/userParameterLong")
        stated = (node.integer("value") for node in nodes if node.text("name") == "BitsStored")
        return next((bits for bits in stated if bits and 8 <= bits <= 16), 16)

    @property
    def protocol_name(self) -> str:
        return self.text("measurementInformation/protocolName")

    @property
    def vendor(self) -> str:
        return self.text("acquisitionSystemInformation/systemVendor")

    def is_from(self, *vendors: str) -> bool:
        """`vendors` are lower-case words."""
        return not set(vendors).isdisjoint(re.findall("[a-z]+", self.vendor.lower()))

    def identity(self) -> Identity:
        fields = {key: self.text(path) for key, path in _IDENTITY_PATHS.items()}
        for key, digits in (("birth_date", 8), ("study_date", 8), ("study_time", 6)):
            fields[key] = re.sub("[-:/.]", "", fields[key])[:digits]
        return Identity(**fields)


def encoding_values(
    matrix: Iterable[float], fov_mm: Iterable[float], kept_fov_mm: Iterable[float]
) -> Values:
    """Each is (read, phase, slice)."""
    parts = {
        "encodedSpace/matrixSize": matrix,
        "encodedSpace/fieldOfView_mm": fov_mm,
        "reconSpace/fieldOfView_mm": kept_fov_mm,
    }
    return {
        f"encoding/{path}/{axis}": float(value)
        for path, values in parts.items()
        for axis, value in zip("xyz", values, strict=True)
    }


def _child(parent: Element, name: str) -> Element:
    found = parent.find(name)
    return SubElement(parent, name) if found is None else found


def parse_header(xml: bytes) -> Header:
    text = _DECLARATION.sub("", _NOT_IN_XML.sub("", decode(xml, _legacy_encoding(xml))), 1)
    require_at_most(text.count("<") + text.count("&"), MAX_HEADER_TAGS, "tags in its XML header")
    try:
        root = fromstring(_BARE_AMPERSAND.sub("&amp;", text.strip()), forbid_dtd=True)
    except DefusedXmlException:
        raise InputError(
            "The XML header has a DOCTYPE or entities, which are not allowed. Remove them."
        ) from None
    except ParseError as error:
        line, column = error.position
        raise InputError(
            f"The XML header is damaged or incomplete at line {line}, column {column}. "
            "Convert the scan again."
        ) from None
    for element in root.iter():
        element.tag = element.tag.rpartition("}")[2].lower()
    return Header(root)


def _legacy_encoding(xml: bytes) -> str:
    """What to read bytes as that are not UTF-8."""
    declared = _DECLARED_ENCODING.search(xml[:512])
    try:
        name = codecs.lookup(declared[1].decode()).name if declared else ""
    except LookupError:
        name = ""
    return name if name.startswith(_LEGACY_ENCODINGS) else "cp1252"


def _number(text: str) -> float:
    try:
        return float(
            text.strip()[:64].replace(",", ".")
        )  # some converters follow the machine's locale
    except ValueError:
        return math.nan
