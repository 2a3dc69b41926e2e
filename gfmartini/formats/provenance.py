"""The words with which every format says how a map was made."""

import hashlib
import json

from api_schemas.corrections import CorrectionOptions, SliceCorrections
from api_schemas.options import Assumptions, Options
from api_schemas.version import __version__
from gfmartini.formats.text import one_line
from gfmartini.notes import describe_corrections

COMMENT_LENGTH = 10240  # the most that DICOM holds
SOFTWARE = "gfmartini"
NOTICE = f"{SOFTWARE} {__version__}, research software, not a medical device."


def comment(warnings: list[str], corrections: SliceCorrections, assumptions: Assumptions) -> str:
    """Warnings come first, because viewers show only the start."""
    sentences = [f"WARNING: {text}" for text in warnings]
    sentences += [f"Corrected {phrase}." for phrase in describe_corrections([corrections])]
    sentences.append(f"Assumed {assumptions.describe()}.")
    return one_line(" ".join(sentences), COMMENT_LENGTH)


def settings(options: Options) -> str:
    """The options as compact JSON, with a digest in place of each long table of pulse samples."""
    values = options.model_dump(mode="json", exclude_none=True)
    # Maps that were stored before this option existed must not claim it.
    if options.corrections == CorrectionOptions():
        del values["corrections"]
    pulses = values.get("pulses", {})
    for table in pulses.keys() & {"profile", "waveforms"}:
        pulses[table] = "sha256:" + hashlib.sha256(json.dumps(pulses[table]).encode()).hexdigest()
    return json.dumps(values, separators=(",", ":"))
