"""The stored values of a DICOM frame, compressed or not.

pydicom's own decoder for lossless JPEG is under the GPL, so the JPEG family goes to imagecodecs.
"""

import numpy as np
from pydicom import Dataset, uid
from pydicom.encaps import get_frame
from pydicom.pixels.utils import pixel_array

from gfmartini.arrays import Bools, Ints
from gfmartini.errors import InputError

_DECODERS = {
    **dict.fromkeys(uid.JPEGTransferSyntaxes, "jpeg8_decode"),
    **dict.fromkeys(uid.JPEGLSTransferSyntaxes, "jpegls_decode"),
    **dict.fromkeys(uid.JPEG2000TransferSyntaxes, "jpeg2k_decode"),
}
_PLAIN = (*uid.UncompressedTransferSyntaxes, uid.RLELossless)


def stored_values(dataset: Dataset, index: int) -> Ints:
    """[row, column]"""
    syntax = dataset.file_meta.TransferSyntaxUID
    if syntax in _PLAIN:
        return pixel_array(dataset, index=index).reshape(dataset.Rows, dataset.Columns)
    if syntax not in _DECODERS:
        raise InputError(
            "The DICOM images are compressed in a way that cannot be decoded here. Export them "
            "uncompressed, or as lossless JPEG, JPEG-LS or JPEG 2000."
        )
    frames = int(dataset.get("NumberOfFrames") or 1)
    data = get_frame(dataset.PixelData, index, number_of_frames=frames)
    values = _decoded(data, _DECODERS[syntax], (dataset.Rows, dataset.Columns)).astype(np.int32)
    spare = 32 - dataset.BitsStored
    if dataset.PixelRepresentation:
        return np.asarray(values << spare >> spare)
    return np.asarray(values & (1 << dataset.BitsStored) - 1)


def at_ceiling(stored: Ints, dataset: Dataset) -> Bools | None:
    if "BitsStored" not in dataset or stored.dtype.kind == "f":
        return None
    return np.asarray(stored >= 2 ** (dataset.BitsStored - dataset.PixelRepresentation) - 1)


def _decoded(data: bytes, decoder: str, shape: tuple[int, int]) -> Ints:
    """Decoding into a given array refuses a stream that claims another size than its file."""
    import imagecodecs

    if b"\xff\xd9" not in data[-64:]:  # the decoders would make up the rest of a cut-off image
        raise EOFError
    for kind in (np.uint16, np.int16, np.uint8):
        try:
            return np.asarray(getattr(imagecodecs, decoder)(data, out=np.zeros(shape, kind)))
        except ValueError:
            continue
    raise ValueError("the compressed image has another size than its tags give")
