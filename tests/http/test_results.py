import io
import zipfile
from datetime import UTC, datetime

import numpy as np
import pydicom
from PIL import Image

from service.http.zips import zip_chunks
from tests.support.api import unzipped, values
from tests.support.scans import small_simulation


def test_the_values_for_viewers_are_those_in_the_dicom(api, finished):
    files = unzipped(api.get(f"{finished}/dicom").content).values()
    images = [pydicom.dcmread(io.BytesIO(content)) for content in files]
    t2_images = [image for image in images if image.ImageType[2] == "T2 MAP"]
    assert len(t2_images) == 2
    for image in t2_images:
        index = image.InstanceNumber - 1
        valid = values(api, finished, "valid", index) == 1
        stored = image.pixel_array * float(image.RescaleSlope)
        assert valid.sum() > 300
        assert np.allclose(values(api, finished, "t2", index)[valid], stored[valid], atol=0.1)


def test_a_second_download_is_the_same_file(api, finished):
    assert api.get(f"{finished}/dicom").content == api.get(f"{finished}/dicom").content


def test_nifti_and_preview_download(api, finished):
    assert any("T2map.nii" in name for name in unzipped(api.get(f"{finished}/nifti").content))
    assert Image.open(io.BytesIO(api.get(f"{finished}/preview.png").content)).format == "PNG"


def test_a_slice_reports_its_geometry_and_sampling(api, finished):
    truth = small_simulation(size=(32, 40), slices=2).scan.info
    layout = api.get(f"{finished}/slices/1").json()
    assert layout["finished"]
    assert np.allclose(layout["centre_mm"], truth.slices[1].centre)
    assert np.allclose(layout["pixel_mm"], truth.grid.pixel_mm)
    assert layout["sampled_rows"] == [list(np.flatnonzero(echo)) for echo in truth.sampling[1]]


def test_a_large_zip_comes_in_pieces_with_sizes_before_the_data():
    files = {f"{number}.dcm": np.random.default_rng(number).bytes(600_000) for number in range(7)}
    chunks = list(zip_chunks(files.items(), datetime(2026, 1, 1, tzinfo=UTC)))
    assert max(map(len, chunks)) < 1_300_000
    assert unzipped(b"".join(chunks)) == files
    with zipfile.ZipFile(io.BytesIO(b"".join(chunks))) as archive:
        assert not any(member.flag_bits & 0x08 for member in archive.infolist())
