"""A multipart form, parsed as it arrives, with its files written straight to the job's folder."""

from python_multipart import MultipartParser
from python_multipart.exceptions import FormParserError
from python_multipart.multipart import parse_options_header
from starlette.exceptions import HTTPException

from gfmartini.errors import InputError
from service.http.body import MAX_TEXT_BYTES
from service.jobs import Part, Upload

_FILES: dict[str, Part] = {
    "file": "scan",
    "b1_map": "b1_map",
    "t1_map": "t1_map",
    "sequence": "sequence",
}
_FIELDS = ("options", "priority", "pacs", "label")
_MOST_PARTS = 64


class FormReader:
    """Feed it the body with `write`, then call `finish` for the fields that are not files."""

    def __init__(self, content_type: str, upload: Upload) -> None:
        self._upload = upload
        self._parts: list[tuple[str, bytearray]] = []
        self._header_name, self._header_value = bytearray(), bytearray()
        self._disposition = b""
        self._text_bytes = 0
        self._ended = False
        try:
            self._parser = self._new_parser(parse_options_header(content_type)[1][b"boundary"])
        except (KeyError, ValueError):
            raise _malformed("its Content-Type has no usable boundary") from None

    def write(self, chunk: bytes) -> None:
        try:
            self._parser.write(chunk)
        except FormParserError:
            raise _malformed("a part's boundary or header is broken") from None

    def finish(self) -> list[tuple[str, bytes]]:
        if not self._ended:
            raise HTTPException(400, "The form was cut off before its end. Send it again.")
        if all(name != "file" for name, _ in self._parts):
            raise InputError("The form has no scan. Send it as the part named 'file'.")
        return [(name, bytes(value)) for name, value in self._parts if name in _FIELDS]

    def _new_parser(self, boundary: bytes) -> MultipartParser:
        return MultipartParser(
            boundary,
            {
                "on_header_field": lambda data, i, j: self._header_name.extend(data[i:j]),
                "on_header_value": lambda data, i, j: self._header_value.extend(data[i:j]),
                "on_header_end": self._end_header,
                "on_headers_finished": self._begin_part,
                "on_part_data": lambda data, i, j: self._add(data[i:j]),
                "on_end": self._end,
            },
        )

    def _end_header(self) -> None:
        if self._header_name.lower() == b"content-disposition":
            self._disposition = bytes(self._header_value)
        self._header_name.clear()
        self._header_value.clear()

    def _begin_part(self) -> None:
        parameters = parse_options_header(self._disposition)[1]
        name = parameters.get(b"name", b"").decode(errors="replace")
        if name not in (*_FILES, *_FIELDS):
            known = ", ".join((*_FILES, *_FIELDS))
            raise InputError(f"The form has a part named {name[:80]!r}. It takes only: {known}.")
        if name != "pacs" and any(name == earlier for earlier, _ in self._parts):
            raise InputError(f"The form has two parts named {name!r}. Send one scan a request.")
        if len(self._parts) == _MOST_PARTS:
            raise InputError(f"The form has more than the limit of {_MOST_PARTS} parts.")
        self._parts.append((name, bytearray()))
        self._disposition = b""
        if parameters.get(b"filename"):  # an empty map must be refused, not taken for no map
            self._add(b"")

    def _add(self, data: bytes) -> None:
        name, value = self._parts[-1]
        if name in _FILES:
            return self._upload.write(_FILES[name], data)
        self._text_bytes += len(data)
        if self._text_bytes > MAX_TEXT_BYTES:
            detail = f"The field {name!r} is larger than the limit of {MAX_TEXT_BYTES:,} bytes."
            raise HTTPException(413, detail)
        return value.extend(data)

    def _end(self) -> None:
        self._ended = True


def _malformed(reason: str) -> HTTPException:
    return HTTPException(
        400, f"The multipart form cannot be read: {reason}. Let the HTTP client build it."
    )
