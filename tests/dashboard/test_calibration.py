"""Calibrating on the job page, against the T2 values that the phantom was simulated with."""

import re

import numpy as np
import pytest
from playwright.sync_api import expect

from api_schemas.pulses import Pulses
from tests.support.api import submit, succeeded, values
from tests.support.browser import button, drag, open_job
from tests.support.scans import small_simulation
from tests.support.service import eventually
from tests.support.viewing import add_gel_region, gel_centre, stored_regions

SHAPE, GELS = (64, 64), (1, 2, 4)
PROTOCOL, NAME = "narrow <i>pulses</i>", "Vqzx <img src=x onerror=alert(1)>"


@pytest.fixture
def gels(api):
    """Of a protocol that has a stored option, and narrower refocusing pulses than are assumed."""
    route = f"/v1/protocols/{PROTOCOL}"
    api.put(route, json={"options": {"synthetic_te_ms": [70]}}).raise_for_status()
    scanner = {"pulses": Pulses(width_ratio=0.9), "protocol_name": PROTOCOL}
    yield small_simulation(acceleration=1, size=SHAPE, echoes=12, slices=2, **scanner)
    api.delete(route)


def map_errors(api, job, gels):
    """Of each gel's median T2, also of those that the calibration does not see."""
    succeeded(api, job)
    t2 = values(api, job, "t2")
    tissues = enumerate(gels.tissues[1:], 1)
    return np.array([np.median(t2[gels.labels[1] == n]) / gel.t2_ms - 1 for n, gel in tissues])


def calibrated(panel):
    """[region, before and after, percent and ms], as the table shows them."""
    button(panel, "Calibrate").click()
    expect(panel.get_by_role("status")).to_have_text("Calibrating…")
    cells = panel.get_by_role("table", name="T2 error").locator("tbody td")
    expect(cells).to_have_count(2 * len(GELS), timeout=120_000)
    text = " ".join(cells.all_text_contents()).replace("\N{MINUS SIGN}", "-")
    return np.array(re.findall(r"[+-]?[\d.]+", text), float).reshape(len(GELS), 2, 2)


def test_a_phantom_is_calibrated_on_its_page_and_later_scans_read_true(
    page, service, api, gels, provoked, tmp_path
):
    provoked.append("422")
    first = submit(api, scan := gels.write(tmp_path / "gels.mrd", stream=True))
    uncalibrated = map_errors(api, first, gels)
    assert uncalibrated.min() > 0.08
    open_job(page, service, first)
    page.get_by_label("Slice", exact=True).fill("2")
    for number, label in enumerate(GELS):
        button(page, "Ellipse").click()
        drag(page, SHAPE, *np.add([(-2, -2), (2, 2)], gel_centre(gels, label)))
        page.get_by_label("Region name").nth(number).fill(f"{NAME} {number}")
        page.keyboard.press("Enter")

    panel = page.get_by_role("region", name="Calibration")
    button(panel, "Calibrate on this phantom").click()
    button(panel, "Calibrate").click()
    expect(panel.get_by_role("alert")).to_contain_text("give each its known T2")
    known = np.array([gels.tissues[label].t2_ms for label in GELS])
    for number, label in enumerate(GELS):
        gel = gels.tissues[label]
        panel.get_by_label(f"Known T1 of {NAME} {number}").fill(f"{gel.t1_ms:g}")
        typed = f"{gel.t2_ms:.1f}".replace(".", ",")
        panel.get_by_label(f"Known T2 of {NAME} {number}").press_sequentially(typed)
    shown = calibrated(panel)
    assert shown[..., 0] == pytest.approx(100 * (shown[..., 1] / known[:, None] - 1), abs=0.5)
    assert shown[:, 0, 0].min() > 8
    assert shown[:, 1, 1] == pytest.approx(known, rel=0.02)

    page.reload()
    button(panel, "Store for the protocol").click()
    button(page.get_by_role("dialog"), "Store").click()
    expect(panel.get_by_role("status")).to_contain_text(f"Stored for {PROTOCOL}.")
    expect(panel.locator("img, i")).to_have_count(0)
    assert np.array_equal(map_errors(api, first, gels), uncalibrated)
    assert api.get(first).json()["assumptions"]["pulses_are_default"]

    button(panel, "Run again with it").click()
    with page.expect_response("**/rerun") as sent:
        button(page.get_by_role("dialog"), "Run").click()
    again = sent.value.json()
    assert again["options"]["pulses"]["width_ratio"] == pytest.approx(0.9, abs=0.05)
    assert (again["options"]["synthetic_te_ms"], again["changed_options"]) == ([70], [])
    assert abs(map_errors(api, sent.value.headers["location"], gels)).max() < 0.04

    # An angle on the form adjusts the calibrated pulses, and does not replace them.
    page.goto(service.url)
    page.get_by_label("Scan", exact=True).set_input_files(scan)
    page.get_by_text("Options", exact=True).click()
    page.get_by_label("Refocusing").fill("180")
    with page.expect_response("**/v1/jobs") as sent:
        button(page, "Reconstruct").click()
    assert abs(map_errors(api, sent.value.headers["location"], gels)).max() < 0.04

    open_job(page, service, first)
    panel.get_by_label(f"Known T2 of {NAME} 0").fill("60")
    page.keyboard.press("Tab")
    expect(panel).to_contain_text("The regions have changed since this result.")
    expect(button(panel, "Store for the protocol")).to_have_count(0)
    assert "Vqzx" not in service.log() + api.get("/metrics").text


def known_values_panel(page, service, api, job, phantom):
    for label, name in ((2, "a"), (3, "b")):
        add_gel_region(api, job, phantom, label, name=name)
    open_job(page, service, job)
    panel = page.get_by_role("region", name="Calibration")
    button(panel, "Calibrate on this phantom").click()
    return panel


def test_known_values_that_are_typed_ahead_of_a_slow_server_are_stored_whole(
    page, service, api, job, phantom
):
    panel, held = known_values_panel(page, service, api, job, phantom), []
    page.route("**/regions/*", lambda route: held.append(route))
    page.route("**/calibration", lambda route: route.fulfill(json=None))

    def answer_one():
        eventually(lambda: page.wait_for_timeout(10) or held, what="a request")
        held.pop(0).continue_()

    panel.get_by_label("Known T2 of a").press_sequentially("81")
    panel.get_by_label("Known T2 of b").press_sequentially("4")
    answer_one()
    page.wait_for_timeout(300)  # for a page that would now send the half-typed value
    page.keyboard.type("6,5")
    panel.get_by_label("Known T1 of b").press_sequentially("900")
    answer_one()
    page.unroute("**/regions/*")
    with page.expect_request(lambda request: request.method == "POST"):
        page.keyboard.press("Enter")
    stored = [(r["known_t2_ms"], r["known_t1_ms"]) for r in stored_regions(api, job)]
    assert stored == [(81, None), (46.5, 900)]
    expect(panel.get_by_label("Known T2 of b")).to_have_value(re.compile("^46[.,]5$"))


def test_no_calibration_starts_while_a_known_value_is_refused(
    page, service, api, job, phantom, provoked
):
    provoked.append("422")
    panel = known_values_panel(page, service, api, job, phantom)
    for label, typed in (("T2 of a", "81"), ("T2 of b", "46"), ("T1 of b", "20")):
        panel.get_by_label(f"Known {label}").fill(typed)
    button(panel, "Calibrate").click()
    expect(panel.get_by_role("alert")).to_contain_text("T1")
    assert api.get(f"{job}/calibration").json() is None
    panel.get_by_label("Known T1 of b").fill("900")
    page.keyboard.press("Tab")
    expect(page.get_by_role("alert")).to_have_count(0)
    assert stored_regions(api, job)[1]["known_t1_ms"] == 900
