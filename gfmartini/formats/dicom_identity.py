"""Patient and study attributes, made legal whatever the raw header held."""

import re
from collections.abc import Callable
from datetime import datetime
from functools import partial

from gfmartini.formats.text import one_line
from gfmartini.scan import ScanInfo

_UID = re.compile(r"(?!2\.999)[12](\.(0|[1-9][0-9]*))+")  # 2.999 is kept for examples
_TIME = re.compile(r"([01][0-9]|2[0-3])([0-5][0-9]([0-5][0-9](\.[0-9]{1,6})?)?)?")
_PATIENT_POSITIONS = {first + lying for first in ("HF", "FF") for lying in ("S", "P", "DR", "DL")}


def identity_attributes(info: ScanInfo) -> tuple[dict[str, str], list[str]]:
    """Values by DICOM keyword, and a warning if any differs from the header's."""
    who = info.identity
    rules: dict[str, tuple[str, Callable[[str], str]]] = {
        "PatientName": (who.patient_name, _person_name),
        "PatientID": (who.patient_id, _text),
        "PatientBirthDate": (who.birth_date, _date),
        "PatientSex": (who.sex.upper(), partial(_one_of, {"M", "F", "O"})),
        "StudyInstanceUID": (who.study_uid, _uid),
        "StudyID": (who.study_id, partial(_text, size=16)),
        "StudyDate": (who.study_date, _date),
        "StudyTime": (who.study_time, lambda time: time if _TIME.fullmatch(time) else ""),
        "StudyDescription": (who.study_description, _text),
        "AccessionNumber": (who.accession_number, partial(_text, size=16)),
        "ReferringPhysicianName": (who.referring_physician, _person_name),
        "FrameOfReferenceUID": (who.frame_of_reference_uid, partial(_uid, taken=who.study_uid)),
        "BodyPartExamined": (who.body_part.upper(), _code_string),
        "PatientPosition": (info.patient_position.upper(), partial(_one_of, _PATIENT_POSITIONS)),
        "ProtocolName": (info.protocol_name, _text),
    }
    values = {keyword: clean(given.strip()) for keyword, (given, clean) in rules.items()}
    changed = [keyword for keyword, (given, _) in rules.items() if values[keyword] != given.strip()]
    warning = f"Changed or left out, as DICOM cannot hold the header's value: {', '.join(changed)}."
    return values, [warning] if changed else []


def shorten(text: str, size: int) -> str:
    """At most `size` bytes of UTF-8: many archives count bytes where DICOM counts characters."""
    return text.encode()[:size].decode(errors="ignore").rstrip()


def _text(text: str, size: int = 64) -> str:
    return shorten(one_line(text).replace("\\", "/"), size)  # a backslash would split the value


def _person_name(name: str) -> str:
    """At most three spellings, of at most five parts each."""
    spellings = []
    for spelling in name.split("=")[:3]:
        parts = spelling.split("^", 4)
        spellings.append("^".join(part.replace("^", " ") for part in parts))
    return _text("=".join(spellings))


def _date(date: str) -> str:
    try:
        datetime.strptime(date, "%Y%m%d")
    except ValueError:
        return ""
    return date if re.fullmatch("[12][0-9]{7}", date) else ""


def _uid(uid: str, taken: str = "") -> str:
    return uid if len(uid) <= 64 and uid != taken and _UID.fullmatch(uid) else ""


def _code_string(text: str) -> str:
    return re.sub("[^A-Z0-9_ ]", "", text)[:16].strip()


def _one_of(allowed: set[str], text: str) -> str:
    return text if text in allowed else ""
