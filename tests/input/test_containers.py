"""HDF5 layouts, stream messages, loose headers, and files of other formats."""

import gzip
import io
import struct
from concurrent.futures import ThreadPoolExecutor

import h5py
import ismrmrd
import numpy as np
import psutil
import pytest

from api_schemas.options import Options
from gfmartini.errors import InputError
from gfmartini.formats.raw import read_protocol_name, read_scan
from tests.support.raw_files import (
    acquisition,
    assert_shows,
    echo_images,
    message,
    raw_file,
    text_message,
)


@pytest.fixture
def path(tmp_path):
    return tmp_path / "upload"


def rewrite_records(path, change=lambda records: records, **settings):
    with h5py.File(path, "a") as file:
        records = change(file["dataset/data"][:])
        del file["dataset/data"]
        file["dataset"].create_dataset("data", data=records, **settings)


@pytest.mark.parametrize("group", ["dataset", "exam/scan 2"])
def test_any_group_name(path, group):
    raw_file().write_hdf5(path, group)
    assert_shows(read_scan(path))
    assert read_protocol_name(path) == "se_mc"


@pytest.mark.parametrize(
    "settings",
    [
        {},
        {"chunks": (1,), "maxshape": (None,)},
        {"chunks": (50,), "compression": "gzip", "shuffle": True},
        {"chunks": (500,), "maxshape": (None,), "compression": "gzip"},
    ],
)
def test_storage_layouts(path, settings):
    rewrite_records(raw_file().write_hdf5(path), **settings)
    assert_shows(read_scan(path))


def test_the_newest_hdf5_format_with_a_fixed_length_header(path, tmp_path):
    raw = raw_file()
    with h5py.File(raw.write_hdf5(tmp_path / "old.h5")) as old:
        records = old["dataset/data"][:]
    with h5py.File(path, "w", libver="latest") as file:
        file.create_dataset("data", data=records, chunks=(7,), maxshape=(None,))
        file["xml"] = np.bytes_(raw.header())
    assert_shows(read_scan(path))


def test_padded_records_without_sample_counts(path):
    def as_old_julia(records):
        head = np.dtype(
            [(name, kind) for name, (kind, _) in records["head"].dtype.fields.items()], align=True
        )
        assert head.itemsize > 340
        rest = [(name, records.dtype[name]) for name in ("traj", "data")]
        padded = records.astype([("head", head), *rest])
        padded["head"]["number_of_samples"] = padded["head"]["center_sample"] = 0
        return padded

    rewrite_records(raw_file().write_hdf5(path), as_old_julia)
    assert_shows(read_scan(path))


def test_several_groups(path):
    noise = raw_file()
    noise.lines = [acquisition(np.ones((2, 9)), ismrmrd.ACQ_IS_NOISE_MEASUREMENT)]
    noise.write_hdf5(path, "adjustment")
    assert_shows(read_scan(raw_file().write_hdf5(path, "first")))
    raw_file(2 * echo_images()).write_hdf5(path, "second")
    for options in (Options(), Options(hdf5_group="third")):
        with pytest.raises(InputError, match=r"hdf5_group.*'first', 'second'"):
            read_scan(path, options)
    assert_shows(read_scan(path, Options(hdf5_group="/second")), 2 * echo_images())


def test_reading_goes_on_after_its_child_process_is_killed(path):
    read_scan(raw_file().write_hdf5(path))
    (child,) = [
        child
        for child in psutil.Process().children()
        if child.status() != psutil.STATUS_ZOMBIE and "hdf5_process" in " ".join(child.cmdline())
    ]
    child.kill()
    assert_shows(read_scan(path))


def test_files_are_read_from_several_threads(tmp_path):
    paths = [raw_file(n * echo_images()).write_hdf5(tmp_path / f"{n}.h5") for n in (1, 2)]
    with ThreadPoolExecutor(2) as pool:
        for index, scan in enumerate(pool.map(read_scan, paths * 2)):
            assert_shows(scan, (1 + index % 2) * echo_images())


def test_other_messages_in_a_stream_are_skipped(path):
    others = io.BytesIO()
    writer = ismrmrd.ProtocolSerializer(others)
    writer.serialize(ismrmrd.Waveform.from_array(np.ones((3, 5), np.uint32)))
    writer.serialize(ismrmrd.Image.from_array(np.ones((2, 1, 3, 5), np.complex64)))
    writer.serialize(np.ones((3, 2), np.int16))
    writer.serialize("a remark")
    query = message(6, struct.pack("<3Q", 0, 1, 2) + b"hi")
    config = message(1, b"default.xml".ljust(1024, b"\0")) + text_message(2, b"<config/>\0")
    path.write_bytes(config + query + raw_file().stream()[:-2] + others.getvalue() + message(4))
    assert_shows(read_scan(path))
    assert read_protocol_name(path) == "se_mc"


@pytest.mark.parametrize(
    ("spoil", "cause"),
    [
        (lambda data: data[:-2], "cut off"),
        (lambda data: data[: len(data) // 2], "cut off"),
        (lambda data: data[:100], "cut off"),
        (lambda data: data + data, "after its close"),
        (lambda data: data[:-2] + data, "two headers"),
        (lambda data: data[data.index(message(1008)) :], "no XML header"),
        (lambda data: data[:-2] + message(77), "id 77"),
    ],
)
def test_broken_streams(path, spoil, cause):
    path.write_bytes(spoil(raw_file().stream()))
    with pytest.raises(InputError, match=cause):
        read_scan(path)


@pytest.mark.parametrize(("flag", "name"), [(53, "ZFP"), (54, "NHLBI")])
def test_compressed_samples_are_named(tmp_path, flag, name):
    raw = raw_file()
    raw.lines[3].set_flag(flag)
    with pytest.raises(InputError, match=name):
        raw.read(tmp_path)


def test_a_truncated_hdf5_file(path):
    path.write_bytes(raw_file().write_hdf5(path).read_bytes()[:50_000])
    with pytest.raises(InputError, match="truncated"):
        read_scan(path)


@pytest.mark.parametrize(
    ("content", "name"),
    [
        (bytes(128) + b"DICM" + bytes(50), "DICOM"),
        (b"yardl\1\0\0\0", "MRD v2"),
        (struct.pack("<2I", 0, 2) + bytes(300), r"Siemens \.dat"),
        (struct.pack("<2I", 70_000, 5) + b"Config\0", r"Siemens \.dat"),
        (gzip.compress(b"scan", mtime=0), "gzip"),
        (b"", "empty"),
        (b"Just some notes", "not in a known format"),
    ],
)
def test_other_formats_are_named(path, content, name):
    path.write_bytes(content)
    with pytest.raises(InputError, match=name):
        read_scan(path)


@pytest.mark.parametrize(("dataset", "name"), [("kspace", "fastMRI"), ("x", "no ISMRMRD raw data")])
def test_other_hdf5_files_are_named(path, dataset, name):
    with h5py.File(path, "w") as file:
        file[dataset] = np.zeros((2, 4, 4), np.complex64)
    with pytest.raises(InputError, match=name):
        read_scan(path)


def test_a_missing_file_or_a_folder(path):
    for wrong, advice in ((path, "Check the path"), (path.parent, "gfmartini fit")):
        with pytest.raises(InputError, match=advice):
            read_scan(wrong)


@pytest.mark.parametrize(
    "save",
    [
        lambda xml: xml.encode() + b"\0",
        lambda xml: b" \r\n" + xml.encode("latin-1"),
        lambda xml: xml.encode("utf-8-sig"),
        lambda xml: xml.encode("utf-16"),
        lambda xml: xml.replace("utf-8", "ISO-8859-15").encode("iso-8859-15"),
        lambda xml: xml.replace(' xmlns="http://www.ismrm.org/ISMRMRD"', "").encode(),
        lambda xml: xml.replace("<x>24<", "<x> 24.0 <").replace("cartesian", "Cartesian").encode(),
        lambda xml: xml.replace("<encoding>", "<site>R&D</site><encoding>").encode(),
        lambda xml: xml.replace("reconSpace", "unknownSpace").replace("trajectory", "t").encode(),
    ],
)
def test_loose_headers(tmp_path, save):
    raw = raw_file().edit("Secret^Name", "Müller^Zoë")
    raw.xml = save(raw.xml)
    scan = raw.read(tmp_path)
    assert_shows(scan)
    assert scan.info.identity.patient_name == "Müller^Zoë"
    assert not scan.info.warnings


def test_dates_and_times_lose_their_separators(tmp_path):
    study = "<studyDate>2024-02-29Z</studyDate><studyTime>08:05:59.25</studyTime>"
    raw = raw_file().edit("<encoding>", f"<studyInformation>{study}</studyInformation><encoding>")
    identity = raw.read(tmp_path).info.identity
    assert (identity.study_date, identity.study_time) == ("20240229", "080559")


def test_a_damaged_header_is_refused_without_quoting_it(tmp_path):
    with pytest.raises(InputError, match="XML header is damaged") as refusal:
        raw_file().edit("</patientName>", "</other>").read(tmp_path)
    assert "Secret" not in str(refusal.value)
