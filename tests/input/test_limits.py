"""Small files that declare much, or point elsewhere, are refused within little memory and time."""

import json
import struct
import subprocess
import sys
import zlib

import h5py
import nibabel
import numpy as np
import pytest

from tests.support.raw_files import acquisition, message, raw_file

READ_ALL_UNDER_A_CAP = """
import json, pathlib, resource, sys
import nibabel, psutil
from gfmartini.errors import InputError
from gfmartini.formats.field_maps import read_b1_map
from gfmartini.formats.raw import read_scan

info = read_scan(sys.argv[2]).info
if sys.platform == "linux":
    resource.setrlimit(resource.RLIMIT_AS, (psutil.Process().memory_info().vms + (64 << 20), -1))
resource.setrlimit(resource.RLIMIT_CPU, (20, 20))
refusals = {}
for path in pathlib.Path(sys.argv[1]).iterdir():
    try:
        read_b1_map(path, info) if path.name.startswith("map") else read_scan(path)
    except InputError as error:
        refusals[path.name] = str(error)
print(json.dumps(refusals))
"""
CASES = {}


def case(words):
    def register(write):
        CASES[write.__name__] = write, words

    return register


def edited(name, words, old, new):
    CASES[name] = lambda path: path.write_bytes(raw_file().edit(old, new).stream()), words


def counted(counter, words, values):
    def write(path):
        raw = raw_file()
        for line, value in zip(raw.lines, values, strict=False):
            setattr(line.idx, counter, value)
        path.write_bytes(raw.stream())

    CASES[counter] = write, words


def declared(name, words, start):
    CASES[name] = lambda path: path.write_bytes(start + bytes(64)), words


edited("rows", "limit is 1,024", "<y>32</y>", "<y>65535</y>")
edited("samples", "limit is 4,096", "<x>24</x>", "<x>2000000000</x>")
edited("partitions", "limit is 1,024", "<z>1</z>", "<z>65535</z>")
edited("tags", "limit is 100,000", "<encoding>", "<a/>" * 100_000 + "<encoding>")
edited("entities", "entities", "?>", '?><!DOCTYPE a [<!ENTITY b "c"><!ENTITY d "&b;&b;">]>')
edited("outside_entity", "entities", "?>", '?><!DOCTYPE a [<!ENTITY b SYSTEM "beside.txt">]>')
counted("contrast", "limit is 256", [65535])
counted("slice", "acceleration of 64", range(128))
counted("kspace_encode_step_1", "matrix has 32", [65535])
counted("kspace_encode_step_2", "matrix has 1", [65535])
declared("header", "limit is 8,388,608", message(3, b"\xff" * 4))
declared("query", "limit is 8,388,608", message(6, b"\xff" * 24))
declared("acquisition", "limit is 33,554,432", message(1008, bytes(34) + b"\xff" * 306))
declared("array", "limit is 16", message(1030, struct.pack("<3H", 5, 1, 65535)))


@case("limit is 128")
def coils(path):
    raw = raw_file()
    raw.lines = [acquisition(np.ones((129, 8)), contrast=echo) for echo in (0, 1)]
    path.write_bytes(raw.stream())


def without_data(path):
    """The open file of a scan, and the type of the acquisitions that were taken from it."""
    file = h5py.File(raw_file().write_hdf5(path), "a")
    kind = file["dataset/data"].dtype
    del file["dataset/data"]
    return file, kind


def declared_records(name, words, count, **settings):
    def write(path):
        file, kind = without_data(path)
        with file:
            file["dataset"].create_dataset("data", (count,), kind, **settings)

    CASES[name] = write, words


declared_records("records", "limit is 1,000,000", 10**12, chunks=(1,))
declared_records("unwritten", "more data than it holds", 999_999, chunks=(1,))
declared_records("chunk", "one HDF5 chunk", 1, chunks=(10**7,), maxshape=(None,))
declared_records("storage", "external storage", 2, external=[("beside.bin", 0, 10**6)])


@case("not of its declared size")
def compression_bomb(path):
    file, kind = without_data(path)
    packer = zlib.compressobj(1)
    bomb = b"".join(packer.compress(bytes(1 << 20)) for _ in range(100)) + packer.flush()
    with file:
        data = file["dataset"].create_dataset("data", (999,), kind, chunks=(999,), compression=1)
        data.id.write_direct_chunk((0,), bomb)


def with_length(path, dataset, at):
    with h5py.File(raw_file().write_hdf5(path)) as file:
        found = file["dataset"][dataset]
        start = found.id.get_chunk_info(0).byte_offset if found.chunks else found.id.get_offset()
        start += found.dtype.fields[at][1] if at else 0
    with path.open("r+b") as file:
        file.seek(start)
        file.write(b"\xf0\xff\xff\xff")


CASES["long_line"] = lambda path: with_length(path, "data", "data"), "more samples than it holds"
CASES["long_xml"] = lambda path: with_length(path, "xml", None), "limit is 8,388,608"


@case("damaged")
def tree_that_is_its_own_child(path):
    data = bytearray(raw_file().write_hdf5(path).read_bytes())
    node = data.index(b"TREE")
    data[node + 5] = 1
    struct.pack_into("<Q", data, node + 32, node)
    path.write_bytes(data)


@case("damaged")
def endless_free_list(path):
    data = bytearray(raw_file().write_hdf5(path).read_bytes())
    free, start = struct.unpack_from("<2Q", data, data.index(b"HEAP") + 16)
    struct.pack_into("<Q", data, start + free, free)
    path.write_bytes(data)


@case("external link")
def link(path):
    with without_data(path)[0] as file:
        file["dataset/data"] = h5py.ExternalLink("../good.h5", "dataset/data")


@case("virtual dataset")
def virtual(path):
    file, kind = without_data(path)
    layout = h5py.VirtualLayout((128,), kind)
    layout[:] = h5py.VirtualSource("../good.h5", "dataset/data", (128,))
    with file:
        file["dataset"].create_virtual_dataset("data", layout)


def declared_map(name, words, shape):
    header = nibabel.Nifti1Header()
    header.set_data_shape(shape)
    declared(f"map_nifti_{name}", words, header.binaryblock)
    text = f"{{'descr': '<f4', 'fortran_order': False, 'shape': {shape}}}".ljust(118).encode()
    declared(f"map_npy_{name}", words, b"\x93NUMPY\1\0v\0" + text)


declared_map("huge", "limit is 33,554,432", (30_000, 30_000, 30_000))
declared_map("hollow", "cut off", (320, 320, 320))
declared("map_npy_header", "limit is 10,000", b"\x93NUMPY\2\0\xff\xff\xff\xff")


@pytest.fixture(scope="module")
def refusals(tmp_path_factory):
    good = raw_file().write_hdf5(tmp_path_factory.mktemp("limits") / "good.h5")
    folder = good.with_name("cases")
    folder.mkdir()
    for name, (write, _) in CASES.items():
        write(folder / name)
        assert (folder / name).stat().st_size < 1 << 20
    command = [sys.executable, "-c", READ_ALL_UNDER_A_CAP, folder, good]
    return json.loads(subprocess.run(command, stdout=subprocess.PIPE, check=True).stdout)


@pytest.mark.parametrize("name", CASES)
def test_refused_under_a_memory_and_time_cap(refusals, name):
    assert CASES[name][1] in refusals[name]
