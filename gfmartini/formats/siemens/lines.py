"""The headers of a measurement's lines, as records. Their samples stay in the file."""

import ctypes
import struct
from collections.abc import Iterator
from itertools import islice
from typing import BinaryIO

import numpy as np
from twixtools import mdh_def

from gfmartini.arrays import Floats, Ints
from gfmartini.formats.limits import MAX_ACQUISITIONS, require_at_most
from gfmartini.formats.raw.records import RECORD, Flag, Records
from gfmartini.formats.siemens.measurements import Measurement, cut_off, damaged

OTHER_GAIN = 64  # the last of the flags that ISMRMRD leaves to its users
_LINES_AT_ONCE = 4096
_TICKS_PER_DAY = 24 * 3600 * 400
_COUNTERS = {
    "kspace_encode_step_1": "Lin",
    "kspace_encode_step_2": "Par",
    "average": "Ave",
    "slice": "Sli",
    "contrast": "Eco",
    "phase": "Phs",
    "repetition": "Rep",
    "set": "Set",
    "segment": "Seg",
}
_FLAGS = {
    "NOISEADJSCAN": Flag.NOISE,
    "PATREFSCAN": Flag.CALIBRATION,
    "PATREFANDIMASCAN": Flag.CALIBRATION_AND_IMAGING,
    "REFLECT": Flag.REVERSE,
    "PHASCOR": Flag.PHASE_CORRECTION,
    "HPFEEDBACK": Flag.HP_FEEDBACK,
    "RTFEEDBACK": Flag.RT_FEEDBACK,
    "RETRO_DUMMYSCAN": Flag.DUMMY,
    "REFPHASESTABSCAN": Flag.STABILISATION_REFERENCE,
    "PHASESTABSCAN": Flag.STABILISATION,
    "RAWDATACORRECTION": OTHER_GAIN,
}
_END, _PHYSIOLOGY = (1 << mdh_def.mask_dict[name] for name in ("ACQEND", "SYNCDATA"))


class _Format:
    """VB repeats the whole header before each coil. Later versions have a short one for that."""

    def __init__(self, is_vb: bool) -> None:
        head = mdh_def.VB17_header if is_vb else mdh_def.Scan_header
        self.head = np.dtype(head)
        self.line_bytes = 0 if is_vb else self.head.itemsize
        self.coil_bytes = ctypes.sizeof(head if is_vb else mdh_def.Channel_header)
        self.sizes = struct.Struct(f"<I{head.EvalInfoMask.offset - 4}xQHH")


def read_lines(file: BinaryIO, measurement: Measurement) -> Records:
    layout, tables = _Format(measurement.is_vb), [np.zeros(0, RECORD)]
    heads = _heads(file, measurement, layout)
    while block := list(islice(heads, _LINES_AT_ONCE)):
        stored = np.frombuffer(b"".join(head for _, head in block), layout.head)
        tables.append(_table(stored, np.array([offset for offset, _ in block]), layout))
        require_at_most(sum(map(len, tables)), MAX_ACQUISITIONS, "or more acquisitions")
    records = np.concatenate(tables)
    stamps = records["acquisition_time_stamp"].astype(np.int64)
    after_midnight = np.cumsum(np.diff(stamps, prepend=0) < -_TICKS_PER_DAY // 2) > 0
    records["acquisition_time_stamp"] = stamps + _TICKS_PER_DAY * after_midnight
    return records


def _heads(
    file: BinaryIO, measurement: Measurement, layout: _Format
) -> Iterator[tuple[int, bytes]]:
    """The place and the header of each line, up to the mark that ends the measurement."""
    offset = measurement.lines_start
    for _ in range(2 * MAX_ACQUISITIONS):
        file.seek(offset)
        head = file.read(layout.head.itemsize)
        if offset + layout.head.itemsize > measurement.stop:
            raise cut_off()
        stated, mask, samples, coils = layout.sizes.unpack_from(head)
        if mask & _END:
            return
        if mask & _PHYSIOLOGY:
            length = stated % (1 << 25)
        else:  # the stated length is wrong where lines are packed together
            length = (layout.line_bytes + coils * (layout.coil_bytes + 8 * samples)) * bool(coils)
            yield offset, head
        if length < layout.head.itemsize:
            raise cut_off() if not head.strip(b"\0") else damaged("a line has no length")
        offset += length
    raise damaged("it has more blocks than any scan")


def _table(stored: Records, offsets: Ints, layout: _Format) -> Records:
    records = np.zeros(len(stored), RECORD)
    for name, flag in _FLAGS.items():
        is_set = stored["EvalInfoMask"] >> np.uint64(mdh_def.mask_dict[name]) & np.uint64(1)
        records["flags"] |= is_set << np.uint64(flag - 1)
    for name, counter in _COUNTERS.items():
        records[name] = stored["Counter"][counter]
    records["acquisition_time_stamp"] = stored["TimeStamp"]
    records["number_of_samples"] = stored["SamplesInScan"]
    records["active_channels"] = stored["UsedChannels"]
    records["discard_pre"], records["discard_post"] = (stored["CutOff"][n] for n in ("Pre", "Post"))
    records["center_sample"], records["user"][:, 5] = stored["CenterCol"], stored["CenterLin"]
    position = stored["SliceData"]["SlicePos"]
    records["position"] = np.stack([position[name] for name in ("Sag", "Cor", "Tra")], axis=1)
    directions = _directions(stored["SliceData"]["Quaternion"])
    records["phase_dir"], records["read_dir"], records["slice_dir"] = directions
    records["samples_at"] = offsets + layout.line_bytes + layout.coil_bytes
    records["coil_gap"] = layout.coil_bytes
    return records


def _directions(quaternions: Floats) -> Floats:
    """[phase or read or slice, line, LPS]: the unit vectors, turned. Zero without a rotation."""
    with np.errstate(all="ignore"):
        scalar, vector = quaternions[:, :1].astype(float), quaternions[:, 1:].astype(float)
        units = np.eye(3)[:, None, :]
        turned = units + 2 * np.cross(vector, np.cross(vector, units) + scalar * units)
        is_rotation = np.abs(np.linalg.norm(quaternions, axis=1) - 1) < 0.01
    return np.asarray(np.where(is_rotation[:, None], turned, 0))
