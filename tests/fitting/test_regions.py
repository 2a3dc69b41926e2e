from contextlib import suppress

import pytest
from hypothesis import HealthCheck, given, settings
from hypothesis import strategies as st

from gfmartini.errors import InputError
from gfmartini.fitting.regions import Region, read_regions
from tests.support.scans import small_simulation

INFO = small_simulation(size=(24, 32)).scan.info
HEADINGS = "x,y,radius,t2_ms,t1_ms\n"
CLEAN = HEADINGS + "30,5.5,3,46.5,1408\n8,20,2,81,\n"


def read(folder, content, info=INFO):
    path = folder / "regions.csv"
    path.write_bytes(content if isinstance(content, bytes) else content.encode())
    return read_regions(path, info)


@pytest.mark.parametrize(
    "content",
    [
        CLEAN,
        CLEAN.encode("utf-8-sig"),
        CLEAN.replace(",", "\t").replace("\n", "\r\n").encode("utf-16"),
        CLEAN.replace("\n", "\r"),
        "sep=;\n" + CLEAN.replace(",", ";").replace(".", ","),
        ("Gels at 21 °C,,,,\n\n" + CLEAN + ",,,,\n# checked\n").encode("cp1252"),
        'T2 (ms),Lot,Row,Column,Radius [px],T1 / ms\n"46,5",A,5.5,30,3,1 408\n81 ms,B,20,8,2,n/a',
        "x   y    r  T2    T1\n30  5.5  3  46.5  1408\n8   20   2  81\n",
    ],
)
def test_files_as_people_save_them(tmp_path, content):
    assert read(tmp_path, content) == [
        Region("1", 30, 5.5, 3, 46.5, 1408),
        Region("2", 8, 20, 2, 81),
    ]


@pytest.mark.parametrize(
    ("content", "cause"),
    [
        ("", "line of headings"),
        ("8,20,2,81\n", "line of headings"),
        (HEADINGS, "no regions"),
        (b"PK\3\4", "Save it as CSV"),
        ("x (mm),y (mm),radius (mm),t2_ms\n8,20,2,81", r"'x \(mm\)'"),
        ("x,y,radius,t2_ms,T1 (s)\n8,20,2,81,1", r"'T1 \(s\)'"),
        ("x,y,radius,t2_ms,T2\n8,20,2,81,81", "two columns"),
        (HEADINGS + "8,20,2,0.081", "Line 2.*from 2 to 10000 ms"),
        (HEADINGS + "8,24,2,81", "y is 24.*0 to 23"),
        (HEADINGS + "8,20,2,", "t2_ms is missing"),
        (HEADINGS + "8,20,2,81,5,900", "more values"),
        (HEADINGS + '8,20,2,"2,100"', "thousands"),
        (HEADINGS + "8,20,2,900,81", "T1 is shorter"),
        (HEADINGS + "8,20,2,inf", "plain number"),
        (HEADINGS + 201 * "8,20,2,81\n", "200 regions"),
    ],
)
def test_refusals_name_the_cause(tmp_path, content, cause):
    with pytest.raises(InputError, match=cause):
        read(tmp_path, content)


def test_three_decimals_are_read_where_they_cannot_be_thousands(tmp_path):
    regions = read(tmp_path, "x;y;r;t2\n8;8;2;7.911\n8;8;2;15,813")
    assert [region.t2_ms for region in regions] == [7.911, 15.813]


def test_several_slices_need_the_slice_number(tmp_path):
    info = small_simulation(slices=3).scan.info
    assert read(tmp_path, "slice,x,y,r,t2\n3,8,8,2,50", info)[0].slice_index == 2
    with pytest.raises(InputError, match="slice number"):
        read(tmp_path, CLEAN, info)


@settings(derandomize=True, suppress_health_check=[HealthCheck.function_scoped_fixture])
@given(st.integers(0, len(CLEAN)), st.binary(max_size=4))
def test_damage_is_refused_or_gives_regions_within_the_scan(tmp_path, place, junk):
    with suppress(InputError):
        regions = read(tmp_path, CLEAN[:place].encode() + junk + CLEAN[place + 1 :].encode())
        assert all(region.disc(INFO.grid.shape).any() for region in regions)
