import errno
import hashlib
import subprocess
import sys
from concurrent.futures import ThreadPoolExecutor

import pytest

from api_schemas.options import Options
from gfmartini.errors import InputError
from gfmartini.formats.export import write_maps
from gfmartini.formats.folder import check_folder, write_files
from tests.support.made_maps import made_maps, slice_at

MANIFEST = ".gfmartini.sha256"


def contents(folder):
    files = (path for path in folder.rglob("*") if path.is_file() and path.name != MANIFEST)
    return {path.relative_to(folder).as_posix(): path.read_bytes() for path in files}


def test_a_second_run_leaves_only_its_own_maps_and_the_users_files(tmp_path):
    used, fresh, second = tmp_path / "used", tmp_path / "fresh", made_maps([slice_at(0)])
    write_maps(made_maps(options=Options(synthetic_te_ms=(50,))), used)
    theirs = {"notes.txt", "dicom/t2/mine.dcm"}
    for name in theirs:
        (used / name).write_text("mine")
    write_maps(second, used)
    write_maps(second, fresh)
    assert contents(used).keys() == contents(fresh).keys() | theirs
    assert not (used / "dicom/synthetic_50ms").exists()


@pytest.mark.parametrize("name", ["preview.png", "dicom", "dicom/t2/0001.dcm"])
def test_a_foreign_file_in_the_way_is_refused_in_advance(tmp_path, name):
    (tmp_path / name).parent.mkdir(parents=True, exist_ok=True)
    (tmp_path / name).write_text("mine")
    with pytest.raises(InputError, match="in the way"):
        check_folder(tmp_path)
    assert contents(tmp_path) == {name: b"mine"}


def test_an_edited_file_is_no_longer_ours(tmp_path):
    write_files(tmp_path, [("a", b"old"), ("b", b"old")])
    (tmp_path / "b").write_text("annotated")
    with pytest.raises(InputError, match="b is in the way"):
        write_files(tmp_path, [("a", b"new"), ("b", b"new")])
    assert contents(tmp_path) == {"a": b"old", "b": b"annotated"}


def test_a_failed_run_keeps_the_earlier_maps(tmp_path):
    def until_the_disk_fills():
        yield "a", b"new"
        raise OSError(errno.ENOSPC, "No space left on device")

    write_files(tmp_path, [("a", b"old")])
    with pytest.raises(OSError, match="No space"):
        write_files(tmp_path, until_the_disk_fills())
    assert contents(tmp_path) == {"a": b"old"}


def test_the_next_run_clears_up_after_a_killed_one(tmp_path):
    code = """
import os, pathlib, sys
from gfmartini.formats.folder import write_files
write_files(pathlib.Path(sys.argv[1]), (("a", b"half") if ok else os._exit(9) for ok in (1, 0)))
"""
    assert subprocess.run([sys.executable, "-c", code, tmp_path]).returncode == 9
    assert list(contents(tmp_path).values()) == [b"half"]
    write_files(tmp_path, [("b", b"new")])
    assert contents(tmp_path) == {"b": b"new"}


def test_runs_at_the_same_time_do_not_mix(tmp_path):
    def run(number):
        write_files(tmp_path, [(f"d/{i}", bytes([number])) for i in range(10 + number)])

    with ThreadPoolExecutor(4) as pool:
        list(pool.map(run, range(8)))
    (winner,) = set(contents(tmp_path).values())
    assert len(contents(tmp_path)) == 10 + winner[0]


def test_nothing_outside_the_folder_is_touched(tmp_path):
    folder, outside = tmp_path / "out", tmp_path / "outside"
    folder.mkdir()
    outside.write_bytes(b"mine")
    checksum = hashlib.sha256(b"mine").hexdigest()
    (folder / MANIFEST).write_text(f"{checksum}  ../outside\n{checksum}  {outside}\nrubbish\n")
    write_files(folder, [("a", b"new")])
    for name in ("../outside", str(outside)):
        with pytest.raises(ValueError, match="inside the output folder"):
            write_files(folder, [(name, b"new")])
    assert outside.read_bytes() == b"mine"


@pytest.mark.parametrize("name", ["file", "file/below", "dangling", "x" * 300])
def test_an_unusable_folder_is_refused(tmp_path, name):
    (tmp_path / "file").touch()
    (tmp_path / "dangling").symlink_to(tmp_path / "nowhere")
    with pytest.raises(InputError, match="Choose another output folder"):
        check_folder(tmp_path / name)
