"""Patient and study details in the forms that DICOM wants. What is malformed is left empty."""

import re
from collections.abc import Mapping
from datetime import datetime

from gfmartini.scan import Identity

_UID = re.compile(r"(?=.{1,64}$)[0-9]+(\.[0-9]+)+")


def checked_identity(fields: Mapping[str, str]) -> Identity:
    """`fields` has a text for each field of `Identity`."""
    checked = dict(fields)
    for name in ("study_uid", "frame_of_reference_uid"):
        checked[name] = fields[name] if _UID.fullmatch(fields[name]) else ""
    for name in ("birth_date", "study_date"):
        checked[name] = _digits(fields[name], 8, "%Y%m%d")
    checked["study_time"] = _digits(fields["study_time"], 6, "%H%M%S")
    sex = fields["sex"][:1].upper()
    checked["sex"] = sex if sex in ("M", "F", "O") else ""
    return Identity(**checked)


def _digits(text: str, count: int, layout: str) -> str:
    digits = re.sub("[^0-9]", "", text)[:count]
    try:
        datetime.strptime(digits, layout)
    except ValueError:
        return ""
    return digits if len(digits) == count else ""
