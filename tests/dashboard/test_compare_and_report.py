import re
import subprocess

import numpy as np
import pytest
from playwright.sync_api import expect

from tests.support.api import submit, succeeded, values
from tests.support.browser import button, drag, open_job, point_at
from tests.support.scans import small_scan_file
from tests.support.tools import require_tool
from tests.support.viewing import PROTOCOL, SHAPE, add_gel_region, colours, gel_centre

NAME = "<b>gel</b> & Zoë"
LABEL = "<img src=x onerror=alert(1)> slower"


def printed_pages(page, paper):
    """The text of each page of a real PDF."""
    command = [require_tool("pdftotext"), "-layout", "-", "-"]
    done = subprocess.run(command, input=page.pdf(format=paper), capture_output=True, check=True)
    return [" ".join(text.split()) for text in done.stdout.decode().split("\f")[:-1]]


def test_a_rerun_has_the_regions_and_compares_with_its_origin(page, service, phantom, api, job):
    add_gel_region(api, job, phantom, 3, name=NAME)
    # With half as long again between the echoes, every T2 is half as long again.
    slower = {"options": {"echo_spacing_ms": 15, "t1_ms": 1500}, "label": LABEL}
    rerun = api.post(f"{job}/rerun", json=slower).headers["location"]
    succeeded(api, rerun)
    open_job(page, service, rerun)
    expect(page.get_by_label("Region name")).to_have_value(NAME)
    button(page, "Compare").click()
    page.get_by_role("link", name=f"Job {job[-32:-24]}").click()
    button(page, "Swap A and B").click()
    expect(page.locator(".heading").first).to_contain_text(job[-32:-24])
    expect(page.locator(".heading a")).to_have_text([PROTOCOL, LABEL])
    settings = page.get_by_role("region", name="Settings that differ")
    expect(settings).to_contain_text("Echo spacing10 ms15 ms")
    expect(page.get_by_text("Warning for B").first).to_be_in_viewport()

    (x, y), (to_x, to_y), row = (
        gel_centre(phantom, 3),
        gel_centre(phantom, 2),
        page.locator(".regions tbody tr"),
    )
    for label in (3, 2):
        expect(row).to_contain_text("%")
        a, b, change = (float(row.locator("td").nth(i).inner_text().split()[0]) for i in (2, 3, 4))
        assert [a, b / 1.5] == pytest.approx(2 * [phantom.tissues[label].t2_ms], rel=0.04)
        assert change == pytest.approx(b - a, abs=0.11)
        if label == 3:
            drag(page, SHAPE, (x, y), (to_x, to_y))

    first, second = values(api, job, "t2"), values(api, rerun, "t2")
    point_at(page, SHAPE, x + 0.5, y + 0.5)
    readings = (first[y, x], second[y, x], second[y, x] - first[y, x])
    expect(page.locator(".readout b")).to_contain_text([f" {value:.1f} " for value in readings])
    both = values(api, job, "valid") * values(api, rerun, "valid") == 1
    shown = colours(page, canvas=".stage:nth-child(3) canvas.map")
    assert np.array_equal(shown.any(axis=2), both)
    assert shown[y, x, 0] > shown[y, x, 2] + 30  # red, where B is longer

    for key in "++ad" + "aw":
        page.keyboard.press(key)
    offsets = page.locator(".stage .picture").evaluate_all(
        """(all) => all.map((picture) => {
            const inner = picture.getBoundingClientRect();
            const outer = picture.parentNode.getBoundingClientRect();
            return [inner.width / outer.width, (outer.x - inner.x) / inner.width];
        })"""
    )
    assert np.allclose(offsets, 3 * [[2, 0.2]], atol=0.01)

    # With A as the first release left it, B's residual still gets a window of its own.
    layout = api.get(f"{job}/slices/1").json()
    layout["maps"].remove("residual")
    earlier = {job: api.get(job).json() | {"changed_options": None}, f"{job}/slices/1": layout}
    for path, answer in earlier.items():
        page.route(f"**{path}", lambda route, _, answer=answer: route.fulfill(json=answer))
    page.reload()
    button(page, "Residual").click()
    expect(page.locator(".stage .message").first).to_contain_text("no residual map")
    assert float(page.get_by_label("Window maximum").input_value()) >= 15
    expect(settings).to_contain_text("Made byAn earlier versionThis version")


def test_maps_of_other_pixels_are_not_compared(page, service, api, job, tmp_path, provoked):
    provoked.append("409")
    other = submit(api, small_scan_file(tmp_path))
    page.goto(f"{service.url}/#{job.removeprefix('/v1')}/compare/{other[-32:]}")
    expect(page.locator(".empty")).to_contain_text("do not show the same pixels")


def test_the_report_is_one_page_with_maps_regions_and_assumptions(viewer, phantom, api, job):
    region = add_gel_region(api, job, phantom, 3, name=NAME)
    viewer.get_by_label("Window maximum").fill("300")
    on_screen = colours(viewer)
    button(viewer, "Report").click()
    expect(button(viewer, "Print")).to_be_enabled()
    assert np.array_equal(colours(viewer, canvas=".maps .t2 canvas.printed"), on_screen)
    (text,) = printed_pages(viewer, "A4")
    for part in (
        PROTOCOL,
        NAME,
        "Residual",
        "Width ratio",
        "Warnings None",
        "Not a medical device",
    ):
        assert part in text
    mean = float(re.search(rf"{region['id']} {NAME} 2 (\S+) ±", text)[1])
    assert mean == pytest.approx(phantom.tissues[3].t2_ms, rel=0.04)
    assert "Müller" not in text
    viewer.get_by_label("Name the patient").check()
    expect(viewer.locator(".sheet .patient")).to_have_text("<i>Müller</i>, Zoë · ID P-4711")


def test_a_crowded_report_is_still_one_page_with_every_warning(page, service, phantom, api, job):
    for n in range(42):
        add_gel_region(api, job, phantom, 2 + n % 4, name=f"{n} ".ljust(60, "W"), slice=n % 3)
    warnings = [f"{'A long warning. ' * 15}Number {n}." for n in range(12)]
    crowded = api.get(job).json() | {"warnings": warnings, "label": LABEL}
    page.route(f"**{job}", lambda route: route.fulfill(json=crowded))
    page.goto(f"{service.url}/#{job.removeprefix('/v1')}/report")
    expect(button(page, "Print")).to_be_enabled()
    expect(page.locator(".others figcaption")).to_have_text(["Slice 1", "Slice 3"])
    for paper in ("A4", "Letter"):
        (text,) = printed_pages(page, paper)
        for part in (*warnings, LABEL, "the other 2 regions", "Not a medical device"):
            assert part in text
