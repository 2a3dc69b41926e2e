"""Siemens raw data (.dat, "twix"), read into the header and records that ISMRMRD gives.

twixtools supplies the binary layouts and flags. Its own loop over a file is not used: it keeps an
object for each line and coil, needs the suffix .dat, and does not notice a file that is cut off.
"""

from pathlib import Path

import numpy as np

from gfmartini.formats.raw.header import Header
from gfmartini.formats.raw.records import (
    RECORD,
    Flag,
    Records,
    flagged,
    is_image_data,
    open_buffered,
)
from gfmartini.formats.siemens.lines import OTHER_GAIN, read_lines
from gfmartini.formats.siemens.measurements import Measurement, find_measurements
from gfmartini.formats.siemens.protocol import as_header, read_protocol

_NOISE_LINE_US = 7680  # within a scan, whatever its bandwidth, as siemens_to_ismrmrd has it


def read_dat(path: Path, header_only: bool, warnings: list[str]) -> tuple[Header, Records]:
    """The last measurement of the file. Earlier ones are adjustments, and may hold the noise."""
    with open_buffered(path) as file:
        *earlier, scan = find_measurements(file)
        protocol = read_protocol(file, scan)
        records = np.zeros(0, RECORD) if header_only else read_lines(file, scan)
    is_noise = flagged(records, Flag.NOISE)
    records["sample_time_us"] = protocol.dwell_us
    if not protocol.is_pulseq:
        samples = records["number_of_samples"][is_noise]
        records["sample_time_us"][is_noise] = _NOISE_LINE_US / samples.clip(1)
    if len(np.unique(records["flags"][is_image_data(records)] >> np.uint64(OTHER_GAIN - 1))) > 1:
        warnings.append(
            "The scanner marked some lines for its raw data correction, which is not applied. If "
            "they were received with another gain, T2 is wrong: compare it with the scanner's."
        )
    header = as_header(protocol, records)
    if len(records) and not is_noise.any():
        records = np.concatenate([_earlier_noise(path, earlier, records[-1]), records])
    return header, records


def _earlier_noise(path: Path, measurements: list[Measurement], line: np.void) -> Records:
    """The latest noise scan with as many coils as `line`."""
    with open_buffered(path) as file:
        for measurement in reversed(measurements):
            lines = read_lines(file, measurement)
            has_coils = lines["active_channels"] == line["active_channels"]
            if len(noise := lines[flagged(lines, Flag.NOISE) & has_coils]):
                noise["sample_time_us"] = read_protocol(file, measurement).dwell_us
                return np.asarray(noise)
    return np.zeros(0, RECORD)
