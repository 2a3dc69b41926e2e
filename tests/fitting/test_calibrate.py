import json
from dataclasses import replace

import numpy as np
import pytest

from api_schemas.options import Options
from api_schemas.pulses import Pulses
from benchmarks.paper_calibration import vials
from gfmartini.errors import InputError
from gfmartini.fitting.calibration import calibrate
from gfmartini.formats.options_file import read_options, read_protocols
from gfmartini.recon.pipeline import reconstruct
from tests.support.scans import small_simulation

NARROW = Pulses(width_ratio=0.95)


def phantom(**made):
    return small_simulation(
        **{"acceleration": 1, "size": 96, "echoes": 12, "pulses": NARROW} | made
    )


@pytest.fixture(scope="module")
def gels():
    return phantom()


def save(folder, simulation, regions):
    simulation.write(folder / "gels.mrd", stream=True)
    lines = [f"{r.name},{r.x},{r.y},{r.radius},{r.t2_ms:.1f},{r.t1_ms}" for r in regions]
    (folder / "gels.csv").write_text("\n".join(["name,x,y,radius,t2_ms,t1_ms", *lines]))
    return "calibrate gels.mrd --regions gels.csv"


def worst_error(true, assumed):
    """On another object, with other echoes and sampling."""
    other = small_simulation(phantom="circles", size=48, echoes=16, pulses=true, seed=5)
    t2_ms = reconstruct(other.scan, Options(pulses=assumed)).slices[0].t2_ms
    found = [np.median(t2_ms[other.labels[0] == index]) for index in range(3)]
    return np.abs(np.divide(found, [80, 50, 100]) - 1).max()


@pytest.mark.parametrize(
    ("true", "made"),
    [
        (NARROW, {}),
        (Pulses(refocusing_deg=130), {}),
        (Pulses(width_ratio=2, time_bandwidth=4), {"slices": 2}),
        (NARROW, {"acceleration": 3, "size": 64}),
    ],
)
def test_an_error_of_ten_percent_falls_under_two_on_another_scan(true, made):
    simulation = phantom(pulses=true, **made)
    found = calibrate(simulation.scan, vials(simulation, made.get("slices", 1) - 1), Options())
    assert found.refusal is None
    assert worst_error(true, found.start) > 0.1
    assert worst_error(true, found.pulses) < 0.02


def test_a_b1_map_keeps_the_phantoms_b1_out_of_the_settings(tmp_path):
    simulation = phantom(pulses=Pulses(shape="ideal", refocusing_deg=160), b1_range=(0.7, 0.8))
    np.save(tmp_path / "b1.npy", simulation.b1)
    start = Options(pulses=Pulses(shape="ideal"))
    found = calibrate(simulation.scan, vials(simulation), start, b1_map=tmp_path / "b1.npy")
    assert found.pulses.refocusing_deg == pytest.approx(160, abs=3)


def test_doubtful_regions_are_named(gels):
    regions = vials(gels)
    regions[1] = replace(regions[1], t2_ms=95)
    regions[2] = replace(regions[2], t2_ms=900)
    regions[5] = replace(regions[5], t1_ms=None)
    found = calibrate(gels.scan, regions, Options())
    left_out, still_off, no_t1 = found.warnings
    assert ("'gel 3'" in left_out, "'gel 2'" in still_off, "t1_ms" in no_t1) == (True,) * 3
    assert found.after_ms[[0, 2, 3]] == pytest.approx([46, 132, 138], rel=0.02)


def test_regions_without_signal_or_too_few_are_refused(gels):
    first, second, *_ = vials(gels)
    with pytest.raises(InputError, match=r"'gel 1'.*no signal"):
        calibrate(gels.scan, [replace(first, x=3, y=3), second], Options())
    with pytest.raises(InputError, match="at least 2"):
        calibrate(gels.scan, [first], Options())


def test_the_command_saves_the_pulses_and_keeps_the_rest(gfmartini, tmp_path, gels):
    stored = {"other": {"t1_ms": 700}, "simulated": {"prior_weight": 2}}
    (tmp_path / "site.json").write_text(json.dumps(stored), "utf-16")
    printed = gfmartini(f"{save(tmp_path, gels, vials(gels))} -o pulses.json --store site.json")
    summary = next(line for line in printed.splitlines() if line.startswith("Median"))
    before, after = (float(cell.rstrip("%")) for cell in summary.split()[-2:])
    assert before > 7 > 1 > after
    pulses = read_options(tmp_path / "pulses.json").pulses
    assert pulses.width_ratio == pytest.approx(0.95, abs=0.08)
    assert read_protocols(tmp_path / "site.json") == {
        "other": Options(t1_ms=700),
        "simulated": Options(prior_weight=2, pulses=pulses),
    }


@pytest.mark.parametrize(
    "mistake",
    [lambda r: replace(r, x=r.y, y=r.x), lambda r: replace(r, t2_ms=1.4 * r.t2_ms)],
    ids=["axes swapped", "values of another field strength"],
)
def test_nothing_is_saved_when_no_setting_explains_the_phantom(gfmartini, tmp_path, gels, mistake):
    command = save(tmp_path, gels, map(mistake, vials(gels)))
    assert "No pulse setting explains" in gfmartini(f"{command} -o pulses.json", status=2)
    assert not (tmp_path / "pulses.json").exists()


@pytest.mark.parametrize(
    ("flags", "cause"),
    [
        ("-o gels.csv", "cannot be updated"),
        ("-o nowhere/pulses.json", "does not exist"),
        ("-o same.json --store same.json", "same file"),
        ("--protocol-name se_mc", "--store"),
        ("--model exponential", "'model'"),
    ],
)
def test_the_command_refuses(gfmartini, tmp_path, flags, cause):
    simulation = phantom(size=32, echoes=4)
    assert cause in gfmartini(f"{save(tmp_path, simulation, vials(simulation))} {flags}", status=2)
