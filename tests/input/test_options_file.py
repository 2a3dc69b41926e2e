"""Options and protocol files, as editors save them."""

import json

import pytest

from api_schemas.options import Options
from gfmartini.errors import InputError
from gfmartini.formats.options_file import (
    merge_options,
    options_for_scan,
    parse_options,
    read_options,
    read_protocols,
)
from tests.support.raw_files import raw_file

VALUES = {"echo_spacing_ms": 8.5, "pulses": {"refocusing_deg": 150}}


@pytest.mark.parametrize("newline", ["\n", "\r\n", "\r"])
@pytest.mark.parametrize(
    "encoding", ["utf-8", "utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "utf-32", "cp1252"]
)
def test_encodings_and_line_ends(tmp_path, encoding, newline):
    path = tmp_path / "file.json"
    path.write_text(json.dumps(VALUES, indent=2), encoding, newline=newline)
    assert read_options(path) == Options(**VALUES)
    text = json.dumps({"Knie größer": VALUES}, indent=2, ensure_ascii=False)
    path.write_text(text, encoding, newline=newline)
    assert read_protocols(path) == {"Knie größer": Options(**VALUES)}


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ('{"echo_spaceing_ms": 1}', "'echo_spaceing_ms'. Did you mean 'echo_spacing_ms'"),
        ('{"refocusing_deg": 150}', "Did you mean 'pulses.refocusing_deg'"),
        ('{"pulses": {"width_ratio": 99}}', "'pulses.width_ratio'.*6"),
        ('{"t1_ms": NaN}', "'t1_ms'.*finite"),
        ('{"t1_ms": 900, "t1_ms": 800}', "'t1_ms' is given twice"),
        ('{\n"t1_ms": 900,\n}', "line [23]"),
        ('{"\\u001b[2J": 1}', r"Unknown option '\[2J'"),
        ('{"\\ud800": 1}', "."),
        ("[1]", "JSON object"),
        pytest.param("[" * 100_000, "nested too deeply", id="deep"),
        pytest.param(" " * 5_000_000, "limit", id="long"),
    ],
)
def test_refusals_name_the_fault(text, cause):
    with pytest.raises(InputError, match=cause):
        parse_options(text)


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ("", "empty"),
        ('{"t1_ms": 900}', "Protocol 't1_ms'.*must be an object"),
        ('{"knee": {"modell": "gf"}}', "Protocol 'knee'.*'modell'"),
    ],
)
def test_bad_protocol_files(tmp_path, text, cause):
    (tmp_path / "file.json").write_text(text)
    with pytest.raises(InputError, match=cause):
        read_protocols(tmp_path / "file.json")


def test_given_options_win_over_the_stored_protocol_even_at_their_default(tmp_path):
    path, given = raw_file().write_hdf5(tmp_path / "scan.h5"), parse_options('{"t1_ms": 1000}')
    stored = Options(t1_ms=700, echo_spacing_ms=9)
    assert options_for_scan(path, given, {"se_mc": stored}) == Options(echo_spacing_ms=9)
    assert options_for_scan(path, given, {"other": stored}) == given


def test_one_pulse_value_adjusts_a_calibration_and_a_shape_replaces_it():
    stored = parse_options({"pulses": {"width_ratio": 0.9}})
    adjusted = merge_options(stored, parse_options({"pulses": {"refocusing_deg": 150}})).pulses
    assert (adjusted.width_ratio, adjusted.refocusing_deg) == (0.9, 150)
    ideal = parse_options({"pulses": {"shape": "ideal"}})
    assert merge_options(stored, ideal) == ideal
    with pytest.raises(InputError, match="width_ratio has no effect"):
        merge_options(ideal, stored)
