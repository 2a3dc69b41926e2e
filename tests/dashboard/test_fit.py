"""Judging a fit on the job page. Plots are read off their axes, as a user reads them."""

import re

import numpy as np
import pytest
from playwright.sync_api import expect
from scipy.optimize import curve_fit

from tests.support.api import submit, succeeded, values
from tests.support.browser import button, drag, open_job, place_of, point_at
from tests.support.decays import distance, true_decay
from tests.support.scans import small_scan_file
from tests.support.viewing import SHAPE, colours, gel_centre

ECHO_TIMES_MS = 10 * np.arange(1, 13)
_DRAWING = """(plot, selector) => ({
    ticks: [...plot.querySelectorAll("text")].map((text) => text.textContent),
    marks: [...plot.querySelectorAll(".grid, .zero")].map((line) => line.getAttribute("d")),
    points: [...plot.querySelectorAll(selector)].map(
        (e) => e.getAttribute("d") ?? `${e.getAttribute("cx")} ${e.getAttribute("cy")}`
    ),
})"""


def numbers(text):
    return [float(number) for number in re.findall(r"-?[\d.]+(?:e[+-]?\d+)?", text)]


def plotted(scope, selector, log=False):
    """x and y of a series in the units of the axes, from left to right."""
    drawn = scope.locator(".plot").evaluate(_DRAWING, selector)
    ticks = list(zip(drawn["marks"], drawn["ticks"][:-1], strict=True))  # the last names the axis
    across = np.array([(numbers(d)[0], *numbers(text)) for d, text in ticks if "v" in d])
    up = np.array([(numbers(d)[1], *numbers(text)) for d, text in ticks if "H" in d])
    x, y = np.array(sorted(np.reshape(numbers(" ".join(drawn["points"])), (-1, 2)).tolist())).T
    heights = np.polyval(np.polyfit(up[:, 0], np.log(up[:, 1]) if log else up[:, 1], 1), y)
    return np.polyval(np.polyfit(*across.T, 1), x), np.exp(heights) if log else heights


def test_the_curves_of_a_region_and_a_pixel_are_the_phantoms(viewer, phantom, api, job):
    decay = viewer.get_by_role("region", name="Decay curve")
    expect(decay).to_contain_text("Click a pixel")
    (x, y), truth = gel_centre(phantom, 2), true_decay(phantom, 2)
    drag(viewer, SHAPE, (x - 2, y - 2), (x + 2, y + 2))
    expect(decay).to_contain_text(re.compile("Region.*12 px, residual"))
    expect(decay).to_contain_text("Points are estimates: each echo measured 50% of k-space")
    times_ms, model = plotted(decay, ".model")
    data = plotted(decay, "circle")[1]
    np.testing.assert_allclose(times_ms, ECHO_TIMES_MS, atol=0.1)
    truth *= model.mean() / truth.mean()  # without a noise scan, the units are arbitrary
    assert max(distance(model, truth), distance(data, truth)) < 0.02
    assert 0 < decay.locator(".plot .weak").count() < 12

    def exponential(time_ms, height, t2_ms):
        return height * np.exp(-time_ms / t2_ms)

    plain, _ = curve_fit(exponential, ECHO_TIMES_MS[1:], truth[1:], (truth[0], 100))
    assert distance(plotted(decay, ".exponential")[1], exponential(ECHO_TIMES_MS, *plain)) < 0.03
    stated = numbers(decay.locator(".plot-legend").inner_text().replace("T2", ""))
    assert stated == pytest.approx([phantom.tissues[2].t2_ms, plain[1]], rel=0.04)

    button(decay, "Log").click()
    assert distance(plotted(decay, ".model", log=True)[1], model) < 0.005
    button(decay, "Gap").click()
    gap = 100 * (data - model) / model.max()
    np.testing.assert_allclose(plotted(decay, "circle")[1], gap, atol=0.15)

    button(decay, "Linear").click()
    (x, y), truth = gel_centre(phantom, 1), true_decay(phantom, 1)
    viewer.mouse.click(*place_of(viewer, SHAPE, x + 0.5, y + 0.5))
    expect(decay).to_contain_text(f"Column {x}, row {y}")
    expect(decay).to_contain_text(f"Model T2 {values(api, job, 't2')[y, x]:.1f} ms")
    model = plotted(decay, ".model")[1]
    assert distance(model / model.mean(), truth / truth.mean()) < 0.04
    viewer.mouse.click(*place_of(viewer, SHAPE, 0.5, 0.5))
    expect(decay).to_contain_text("There is no signal here.")
    expect(viewer.get_by_role("region", name="Corrections")).to_contain_text("Nothing was")


def test_the_residual_and_the_weighted_image_at_a_chosen_te(viewer, phantom, api, job):
    (x, y), readout = gel_centre(phantom, 3), viewer.locator(".readout")
    viewer.mouse.click(*place_of(viewer, SHAPE, x + 0.5, y + 0.5))
    button(viewer, "Residual").click()
    expect(readout).to_contain_text(f"Residual {values(api, job, 'residual')[y, x]:.1f} %")
    button(viewer, "T2-weighted").click()
    read = []
    for te_ms in ("0", "120"):
        viewer.get_by_label("Echo time in ms").fill(te_ms)
        read.append(float(readout.inner_text().split()[1]))
    assert read[0] == pytest.approx(values(api, job, "spin_density")[y, x], rel=0.01)
    assert 120 / np.log(read[0] / read[1]) == pytest.approx(phantom.tissues[3].t2_ms, rel=0.06)


def test_a_moving_head_shows_its_motion_by_shot_and_its_fluid_as_long(page, service, api, tmp_path):
    shape, flaws = (64, 64), {"slip": 1.5, "odd-even": 12, "shot-phase": 10}
    scan = small_scan_file(tmp_path, phantom="head", size=shape, coils=4, flaws=flaws)
    job = submit(api, scan)
    succeeded(api, job)
    open_job(page, service, job)
    figures = page.get_by_role("region", name="Corrections").locator("figure")
    motion, shot_phase, echo_phase = (
        figures.filter(has_text=title) for title in ("Motion, mm", "Shot phase", "Echo phase")
    )
    expect(motion.get_by_role("img")).to_be_visible()
    for line, share in ((".first", 0.6), (".second", 0.8)):  # of the slip, along read and phase
        shots, shift_mm = plotted(motion, line)
        np.testing.assert_allclose(shots, np.arange(1, 33), atol=0.05)
        slip_mm = 1.5 * 250 / 64 * share * (np.linspace(0, 1, 32) > 0.7)
        assert np.median(abs(shift_mm - slip_mm)[slip_mm > 0]) < 0.8
        assert np.median(abs(shift_mm[slip_mm == 0])) < 0.4
    np.testing.assert_allclose(np.diff(plotted(echo_phase, ".first")[1])[::2], -24, atol=3)
    found = api.get(f"{job}/slices/0").json()["corrections"]["shot_phase_deg"]
    np.testing.assert_allclose(plotted(shot_phase, ".first")[1], found, atol=0.2)

    long = values(api, job, "long_t2", 0) == 1
    assert long.sum() > 10
    assert np.array_equal((colours(page, shape) == 255).all(axis=2), long)
    row, column = np.argwhere(long)[long.sum() // 2]
    page.mouse.click(*point_at(page, shape, column + 0.5, row + 0.5))
    expect(page.locator(".readout")).to_contain_text("T2 long (over 80 ms)")
    expect(page.locator(".decay")).to_contain_text("Model, T2 long")
    button(page, "Rectangle").click()
    drag(page, shape, (1, 1), (63, 63))
    expect(page.locator(".regions .details")).to_contain_text(f"{long[1:63, 1:63].sum()} long")
