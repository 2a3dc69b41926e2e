from types import SimpleNamespace

import pytest

from api_schemas.sequence import SequenceSettings
from gfmartini.pulseq.writer import write_sequence
from tests.support.playing import as_raw_file, play

SMALL = {"fov_mm": 192, "matrix": 32, "slices": 1, "echoes": 10, "acceleration": 2}


@pytest.fixture(scope="session")
def played(tmp_path_factory):
    """A small sequence of ours, its samples, and a file of them with no counters."""
    folder = tmp_path_factory.mktemp("played")
    write_sequence(SequenceSettings(**SMALL), sequence := folder / "vials.seq")
    lines = play(sequence, 0.192, 0.008)
    (scan := folder / "vials.mrd").write_bytes(as_raw_file(lines).stream())
    return SimpleNamespace(sequence=sequence, lines=lines, scan=scan)
