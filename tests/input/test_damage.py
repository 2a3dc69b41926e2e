"""Whatever the bytes, a reader gives a consistent result or an InputError."""

import gzip
import io
import re

import nibabel
import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from gfmartini.errors import InputError
from gfmartini.formats.field_maps import read_b1_map
from gfmartini.formats.raw import read_scan
from gfmartini.formats.raw.messages import MessageId, read_frame
from tests.support.raw_files import RawFile, acquisition, echo_images, raw_file

RAW = raw_file(echo_images(8, 8)[:2])
RAW.lines.insert(0, acquisition(np.arange(64).reshape(2, 32), 19))
STREAM = RAW.stream()
seeded = settings(derandomize=True, deadline=None, max_examples=100, database=None)


@pytest.fixture(scope="module")
def path(tmp_path_factory):
    return tmp_path_factory.mktemp("damage") / "file"


@pytest.fixture(scope="module")
def hdf5(path):
    return RAW.write_hdf5(path.with_name("intact.h5"))


def damaged(data, seed, start=0, stop=None):
    """A few bytes overwritten, with a liking for the extreme values."""
    rng, data = np.random.default_rng(seed), bytearray(data)
    for at in rng.integers(start, stop or len(data), rng.integers(1, 6)):
        data[at] = rng.choice([0, 1, 127, 128, 255, rng.integers(256)])
    return data


def check_scan(path, data):
    path.write_bytes(data)
    try:
        scan = read_scan(path)
    except InputError as refusal:
        assert str(refusal).endswith(".")
        assert "Secret" not in str(refusal)
        return
    info = scan.info
    assert np.isfinite([*info.grid.pixel_mm, info.echo_spacing_ms, *info.slices[0].centre]).all()
    for index, sampled in enumerate(info.sampling):
        lines = scan.load_slice(index)
        assert lines.samples.shape == (sampled.sum(), info.coils, info.grid.encoded[1])
        assert sampled[lines.echo, lines.row].all()
        assert np.isfinite(lines.samples).all()


@seeded
@given(st.integers(0, 2**32))
def test_damaged_acquisitions(path, seed):
    check_scan(path, damaged(STREAM, seed, start=len(RAW.xml)))


@seeded
@given(st.integers(0, 2**32))
def test_damaged_header_bytes(path, seed):
    check_scan(path, damaged(STREAM, seed, stop=len(RAW.xml)))


@seeded
@given(
    st.sampled_from([found.span() for found in re.finditer("(?<=>)[^<]+", RAW.xml)]),
    st.one_of(st.floats(), st.integers(), st.integers(-2, 40), st.text()),
)
def test_any_value_in_the_header(path, span, value):
    check_scan(
        path, RawFile(f"{RAW.xml[: span[0]]}{value}{RAW.xml[span[1] :]}", RAW.lines).stream()
    )


@seeded
@given(st.integers(0, 2**32), st.sampled_from([3000, None]))
def test_damaged_hdf5(path, hdf5, seed, stop):
    check_scan(path, damaged(hdf5.read_bytes(), seed, stop=stop))


@seeded
@given(st.integers(0, len(STREAM) - 1))
def test_a_stream_cut_anywhere_is_refused(path, length):
    path.write_bytes(STREAM[:length])
    with pytest.raises(InputError, match="cut off"):
        read_scan(path)


@seeded
@given(st.sampled_from(MessageId), st.binary(max_size=60), st.integers(0, 400))
def test_a_frame_is_bounded_and_loses_no_byte(number, body, zeros):
    stream = io.BytesIO(number.to_bytes(2, "little") + body + bytes(zeros))
    try:
        frame = read_frame(stream.read)
    except InputError:
        return
    assert 0 <= frame.payload_bytes <= 32 << 20
    assert frame.start() + stream.read() == stream.getvalue()


@seeded
@given(st.integers(0, 2**32), st.sampled_from(["nii", "nii.gz", "npy"]))
def test_damaged_maps(path, hdf5, seed, kind):
    values, npy = np.ones((9, 9, 3), np.float32), io.BytesIO()
    np.save(npy, values[:, :, 0])
    nifti = nibabel.Nifti1Image(values, nibabel.affines.from_matvec(4 * np.eye(3), (-16, -16, 0)))
    data = {"nii": nifti.to_bytes(), "nii.gz": gzip.compress(nifti.to_bytes(), mtime=0)}
    data = data.get(kind, npy.getvalue())
    path.write_bytes(damaged(data, seed, stop=min(len(data), 400)))
    try:
        found = read_b1_map(path, read_scan(hdf5).info).values
    except InputError:
        return
    assert found.shape == (1, 8, 8)
    assert ((found >= 0.099) & (found <= 3.001)).all()
