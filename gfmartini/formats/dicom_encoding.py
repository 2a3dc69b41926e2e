"""DICOM files from elements that are encoded once, however many images share them."""

from collections.abc import Mapping
from typing import Any

from pydicom import Dataset, FileMetaDataset
from pydicom.filebase import DicomBytesIO
from pydicom.filewriter import write_data_element, write_file_meta_info
from pydicom.uid import UID, ExplicitVRLittleEndian

UTF8 = "ISO_IR 192"
_PREAMBLE = bytes(128) + b"DICM"
Elements = dict[int, bytes]  # by tag


def dataset(attributes: Mapping[str, Any]) -> Dataset:
    result = Dataset()
    for keyword, value in attributes.items():
        setattr(result, keyword, value)
    return result


def encode_elements(elements: Dataset) -> Elements:
    encoded = {}
    for element in elements:
        write_data_element(buffer := _buffer(), element, UTF8)
        encoded[int(element.tag)] = buffer.getvalue()
    return encoded


def encode_file(elements: Elements, sop_class: UID, sop_instance: str) -> bytes:
    meta = FileMetaDataset()
    meta.MediaStorageSOPClassUID, meta.MediaStorageSOPInstanceUID = sop_class, UID(sop_instance)
    meta.TransferSyntaxUID = ExplicitVRLittleEndian
    write_file_meta_info(buffer := _buffer(), meta)
    return b"".join([_PREAMBLE, buffer.getvalue(), *(elements[tag] for tag in sorted(elements))])


def _buffer() -> DicomBytesIO:
    buffer = DicomBytesIO()
    buffer.is_little_endian, buffer.is_implicit_VR = True, False
    return buffer
