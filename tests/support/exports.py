"""A multi-echo series as scanners export it. Its echoes come from the Bloch simulator."""

import numpy as np
import pydicom
from pydicom import Dataset, uid

from api_schemas.pulses import Pulses
from gfmartini.simulation import bloch

T2_MS, SPACING_MS, ECHOES, SHAPE = (45, 90, 140), 8.8, 10, (24, 48)
_Y, _X = np.indices(SHAPE)
LABELS = sum(n * (np.hypot(_Y - 9, _X - x) < 6) for n, x in enumerate((9, 24, 39), 1))
TIMES_MS = np.round(SPACING_MS * np.arange(1, ECHOES + 1), 3)
_RESPONSE = bloch.slice_response(Pulses(), np.ones(1))


def picture(values, seed, noise=3):
    """Three discs, in the noise of one coil."""
    scatter = np.random.default_rng(seed).normal(0, noise, (*SHAPE, 2)).view(complex)[..., 0]
    return np.abs(np.array([0, *values])[LABELS] + scatter)


def echo_images(seed=0, t2_ms=T2_MS, level=2000):
    """[echo, y, x]"""
    trains = [bloch.echo_train(_RESPONSE, t2, 1000, SPACING_MS, ECHOES)[0] for t2 in t2_ms]
    return np.array([picture(level * v, [seed, n]) for n, v in enumerate(np.transpose(trains))])


def mr_image(pixels, time_ms, z=0, bits=16, **tags):
    file = Dataset()
    file.file_meta = pydicom.FileMetaDataset()
    file.set_pixel_data(np.rint(pixels).clip(0, 2**bits - 1).astype("u2"), "MONOCHROME2", bits)
    file.update(
        {
            "SOPClassUID": uid.MRImageStorage,
            "PatientName": "Zyxwv^Quentin",
            "StudyInstanceUID": "1.2.3",
            "SeriesInstanceUID": "1.2.3.5",
            "SeriesNumber": 5,
            "Modality": "MR",
            "Manufacturer": "SIEMENS",
            "ProtocolName": "se_mc",
            "ScanningSequence": "SE",
            "ImageType": ["ORIGINAL", "PRIMARY", "M", "ND"],
            "EchoTime": f"{time_ms:g}",
            "RepetitionTime": 2500,
            "SliceThickness": 3,
            "PixelSpacing": [1.5, 2],
            "ImagePositionPatient": [-40, -20, z],
            "ImageOrientationPatient": [1, 0, 0, 0, 1, 0],
        }
        | tags
    )
    return file


def series(seed=0, t2_ms=T2_MS, level=2000, **tags):
    """Two slices."""
    return [
        mr_image(image, TIMES_MS[echo], z, **{"EchoNumbers": echo + 1} | tags)
        for z in (0, 4)
        for echo, image in enumerate(echo_images(10 * seed + z, t2_ms, level))
    ]


def save(folder, files):
    """Under names that say nothing."""
    folder.mkdir(parents=True)
    names = np.random.default_rng(0).permutation(len(files))
    for number, (name, file) in enumerate(zip(names, files, strict=True), 1):
        file.InstanceNumber = number
        file.save_as(folder / f"IM{name}", enforce_file_format=True)
    return folder


def medians(t2_ms):
    """Of each disc, in [..., y, x]."""
    return np.stack([np.median(t2_ms[..., n == LABELS], axis=-1) for n in (1, 2, 3)], axis=-1)


def assert_true_t2(t2_ms, slices=2, rtol=0.01):
    np.testing.assert_allclose(medians(t2_ms), [T2_MS] * slices, rtol=rtol)


def saved_t2(folder):
    files = [pydicom.dcmread(path) for path in sorted(folder.glob("dicom/t2/*.dcm"))]
    return np.array([file.pixel_array * float(file.RescaleSlope) for file in files])
