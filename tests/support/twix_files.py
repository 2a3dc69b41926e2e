"""Siemens .dat files for tests. twixtools writes those of VD and later; VB is laid out here."""

import contextlib
import io
import struct

import numpy as np
import twixtools
from twixtools.mdb import Mdb_local

TRANSVERSE = (2**-0.5, 0, 0, 2**-0.5)  # phase along +y and read along -x
SETTINGS = {
    "tSequenceFileName": '"%SiemensSeq%\\se_mc"',
    "tProtocolName": '"se+AF8-mc"',
    "sRXSPEC.alDwellTime[0]": 7500,
    "alTR[0]": 3000000,
    "lContrasts": 4,
    **{f"alTE[{n}]": 10000 * (n + 1) for n in range(32)},
    "adFlipAngleDegree[0]": 180,
    "sSliceArray.lSize": 1,
    "sSliceArray.asSlice[0].dThickness": 5,
    "sSliceArray.asSlice[0].dPhaseFOV": 64,
    "sSliceArray.asSlice[0].dReadoutFOV": 24,
    "sKSpace.lBaseResolution": 12,
    "sKSpace.lPhaseEncodingLines": 32,
    "sKSpace.ucPhasePartialFourier": "0x10",
    "sKSpace.ucDimension": "0x2",
    "sKSpace.ucTrajectory": "0x1",
}
PARAMETERS = {
    "tPatientName": '"Müller^Zoë"',
    "PatientID": '<MinSize> 1 <MaxSize> 1 "00123"',
    "PatientBirthDay": '"19700102"',
    "lPatientSex": "1",
    "tPatientPosition": '"HFS"',
    "FrameOfReference": '"1.3.12.2.1107.5.2.1.2.1.20240102030405678.0.0.0"',
    "flMagneticFieldStrength": "<Precision> 6  2.893620",
    "flReadoutOSFactor": "<Precision> 6  2.000000",
    "tSequenceVariant": '"SK\\SP"',
    "lGlobalTablePosTra": "",
}


def protocol(settings=None, parameters=None):
    lines = "".join(
        f"{key}\t = \t{value}\n" for key, value in (SETTINGS | (settings or {})).items()
    )
    values = PARAMETERS | (parameters or {})
    buffers = {
        "Config": "".join(f'<ParamString."{k}">\n  {{\n  {v}\n  }}\n' for k, v in values.items()),
        "MeasYaps": f"### ASCCONV BEGIN ###\n{lines}### ASCCONV END ###\n",
    }
    body = b"".join(
        name.encode() + b"\0" + struct.pack("<I", len(text)) + text.encode("latin-1")
        for name, text in buffers.items()
    )
    return struct.pack("<2I", len(body) + 8, len(buffers)) + body


def line(samples, *flags, position=(1, 2, 3), turn=TRANSVERSE, vb=False, stamp=0, **counters):
    block = Mdb_local(np.asarray(samples), version_is_ve=not vb)
    block.mdh.CenterCol, block.mdh.TimeStamp = samples.shape[1] // 2, stamp
    block.mdh.CenterLin = counters.pop("centre", 0)
    place = block.mdh.SliceData
    place.SlicePos.Sag, place.SlicePos.Cor, place.SlicePos.Tra = position
    place.Quaternion[:] = turn
    for flag in flags:
        block.add_flag(flag)
    for name, value in counters.items():
        setattr(block.mdh.Counter, name, value)
    return block


def write_dat(path, *measurements):
    """Each measurement is (protocol, lines)."""
    scans = [{"hdr_str": np.frombuffer(text, "S1"), "mdb": lines} for text, lines in measurements]
    path.unlink(missing_ok=True)
    with contextlib.redirect_stdout(io.StringIO()):
        twixtools.write_twix(scans, str(path))
    return path


def write_vb(path, text, lines):
    lines = [*lines, line(np.zeros((1, 16)), "ACQEND", vb=True)]
    coils = (bytes(each.mdh) + coil.tobytes() for each in lines for coil in each.data)
    path.write_bytes(text + b"".join(coils))
    return path
