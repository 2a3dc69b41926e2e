import json

import pytest

from api_schemas.options import Options
from api_schemas.pulses import Pulses
from gfmartini.errors import InputError
from gfmartini.formats.raw.header import parse_header
from service.mrd.config import Config

KNEE = Options(pulses=Pulses(refocusing_deg=150, width_ratio=1.8))
BRAIN = Options(t1_ms=1400, echo_spacing_ms=9)
PROTOCOLS = {"knee_t2": KNEE, "brain": BRAIN}


def config(name="", *texts, protocols=PROTOCOLS, header_protocol=""):
    made = Config(protocols)
    made.take_name(name.encode().ljust(1024, b"\0"))
    made.header_protocol = header_protocol
    for text in texts:
        made.take_text(text.encode() + b"\0")
    return made


def parameters(**values):
    return json.dumps({"version": "1.1.0", "parameters": values})


@pytest.mark.parametrize("name", ["", "default.xml", "invertcontrast", "default", "gfmartini"])
def test_default_names_leave_the_choice_to_the_header(name):
    assert config(name).options().model_dump() == Options().model_dump()
    assert config(name, header_protocol="brain").options().t1_ms == 1400
    assert config(name).warnings() == []


@pytest.mark.parametrize("name", ["knee_t2", "Knee_T2", "knee_t2.xml", " knee_t2\n"])
def test_a_named_protocol_replaces_that_of_the_header(name):
    options = config(name, header_protocol="brain").options()
    assert options.model_dump() == KNEE.model_dump()
    assert options.model_fields_set == set(Options.model_fields)  # nothing is left to merge in


@pytest.mark.parametrize("name", ["knee", "knee_t3", "kneet2.xml", "simplefft"])
def test_an_unknown_name_is_refused_where_protocols_are_stored(name):
    with pytest.raises(InputError, match=rf"'{name}' is not a stored protocol.*knee_t2, brain"):
        config(name).options()


@pytest.mark.parametrize(
    ("name", "protocols"), [("Generic_Cartesian_Grappa.xml", PROTOCOLS), ("simplefft", {})]
)
def test_a_name_that_cannot_mean_a_protocol_gives_defaults_and_a_warning(name, protocols):
    made = config(name, protocols=protocols)
    assert made.options().pulses is None
    assert name in made.warnings()[0]


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16"])
@pytest.mark.parametrize(
    ("text", "t1_ms"),
    [
        ('{\r\n "t1_ms": 700\r\n}', 700),
        (parameters(t1_ms="700"), 700),
        ('<?xml version="1.0"?>\n<configuration><version>2</version></configuration>', 1000),
        ("brain\r\n", 1400),
        ("", 1000),
    ],
)
def test_config_text(text, t1_ms, encoding):
    made = Config(PROTOCOLS)
    made.take_config_text(text.encode(encoding))
    assert made.options().t1_ms == t1_ms


def test_parameters_override_the_name():
    assert config("nonsense", parameters(config="brain", customconfig="")).options().t1_ms == 1400
    later = config("brain", parameters(config="brain", customconfig="knee_t2"))
    assert later.options().pulses == KNEE.pulses


@pytest.mark.parametrize("chosen_by", [{"name": "knee_t2"}, {"header_protocol": "knee_t2"}])
def test_a_flat_pulse_value_keeps_the_other_stored_ones(chosen_by):
    made = config(**chosen_by)
    made.take_text(parameters(refocusing_deg="160", estimate_b1="False").encode())
    assert made.options().pulses == Pulses(refocusing_deg=160, width_ratio=1.8)


def test_foreign_parameters_are_named_in_a_warning():
    made = config("", parameters(options="", sendOriginal="False", colormap="jet"), "INF started")
    assert made.options().model_dump() == Options().model_dump()
    assert made.warnings() == ["These parameters are not options and had no effect: colormap."]


@pytest.mark.parametrize(
    ("text", "named"),
    [
        (parameters(echo_spaceing_ms=10), "echo_spaceing_ms"),
        (parameters(refocussingdeg=150), "refocussingdeg"),
        (parameters(refocusingdeg=150, refocusing_deg=160), "given twice"),
        (parameters(refocusing_deg="1,5"), "refocusing_deg"),
        (parameters(options='{"t1_ms": -1}'), "t1_ms"),
        ('{"colour": 1}', "colour"),
        ('{"parameters": {', "not valid JSON"),
        ('{"parameters": 3}', "parameters"),
    ],
)
def test_faulty_parameters_are_refused_by_name(text, named):
    with pytest.raises(InputError, match=named):
        config("", text).options()


def test_parameter_ids_need_no_underscores():
    text = parameters(refocusingdeg="150", WidthRatio=2, t1ms="900", estimateb1="True")
    options = config("", text).options()
    assert options.pulses == Pulses(refocusing_deg=150, width_ratio=2)
    assert (options.t1_ms, options.estimate_b1) == (900, True)


def header(**values):
    items = "".join(
        f"<userParameterString><name>{name}</name><value>{value}</value></userParameterString>"
        for name, value in values.items()
    )
    return parse_header(f"<h><userParameters>{items}</userParameters></h>".encode())


def test_header_parameters_lie_between_the_stored_protocol_and_the_text():
    made = config("knee_t2", parameters(t1ms=800))
    made.take_header(header(refocusingdeg=165, t1ms=1200, EmbeddedRefLinesE1=24, BitsStored=12))
    assert made.options().pulses == Pulses(refocusing_deg=165, width_ratio=1.8)
    assert made.options().t1_ms == 800
    assert made.warnings() == []


def test_header_parameters_that_only_look_like_options_are_named():
    made = config()
    made.take_header(header(Method="Bruker:MSME", refocussingdeg=150))
    assert made.options().model_dump() == Options().model_dump()
    assert made.warnings()[0].endswith("no effect: Method, refocussingdeg.")


def test_a_bad_value_in_the_header_is_refused():
    made = config()
    made.take_header(header(refocusingdeg=1500))
    with pytest.raises(InputError, match="refocusing_deg"):
        made.options()
