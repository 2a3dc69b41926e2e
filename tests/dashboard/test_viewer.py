import re
import zipfile
from dataclasses import replace

import numpy as np
import pytest
from playwright.sync_api import expect

from gfmartini.formats.preview import navia_table
from gfmartini.scan import Scan
from gfmartini.simulation.writing import write_scan
from tests.support.api import (
    SLOW_OPTIONS,
    idle_service,
    submit,
    succeeded,
    values,
    with_job_of_format_1,
)
from tests.support.browser import button, download, drag, open_job, place_of, point_at
from tests.support.scans import small_scan_file
from tests.support.service import eventually
from tests.support.viewing import PROTOCOL, SHAPE, colours, gel_centre, stored_regions


def test_the_map_has_its_shape_letters_colours_and_values(viewer, phantom, api, job):
    box = viewer.locator("canvas.map").bounding_box()
    assert box["width"] / box["height"] == pytest.approx(240 / 128, rel=0.01)
    for edge, letters in {"left": "AF", "right": "PH", "top": "HA", "bottom": "FP"}.items():
        expect(viewer.locator(f".letter.{edge}")).to_have_text(letters)

    viewer.get_by_label("Window maximum").fill("300")
    expect(viewer.locator(".stage .colour-bar")).to_have_text("longms050100150200250300")
    t2, valid = values(api, job, "t2"), values(api, job, "valid") == 1
    place = np.where(t2 < 300 / np.e, t2 * np.e / 600, 1 + np.log(t2.clip(1, 300) / 300) / 2)
    expected = navia_table()[np.rint(255 * place).astype(int)] * valid[..., None]
    expected[values(api, job, "long_t2") == 1] = 255
    assert np.abs(colours(viewer) - expected).max() <= 3

    x, y = gel_centre(phantom, 2)
    point_at(viewer, SHAPE, x + 0.5, y + 0.5)
    readout = viewer.locator(".readout")
    expect(readout).to_contain_text(f"T2 {t2[y, x]:.1f} ±")
    button(viewer, "Deviation").press("Enter")
    expect(readout).to_contain_text(f"{values(api, job, 't2_sd')[y, x]:.1f} ms")
    button(viewer, "Validity").click()
    assert np.array_equal(colours(viewer)[..., 0] == 255, valid)


def test_a_slice_is_shown_upright_however_it_is_stored(page, service, api, phantom, tmp_path):
    info = phantom.scan.info
    axes = {"read_dir": (0, -1, 0), "phase_dir": (1, 0, 0), "slice_dir": (0, 0, 1)}
    info = replace(info, slices=tuple(replace(place, **axes) for place in info.slices))
    job = submit(api, write_scan(Scan(info, phantom.scan.load_slice), tmp_path / "a", False, None))
    succeeded(api, job)
    open_job(page, service, job)
    for edge, letter in {"left": "R", "right": "L", "top": "A", "bottom": "P"}.items():
        expect(page.locator(f".letter.{edge}")).to_have_text(letter)
    (x, y), t2 = gel_centre(phantom, 2), values(api, job, "t2")
    point_at(page, SHAPE[::-1], y + 0.5, SHAPE[1] - x - 0.5)
    readout = re.compile(f"T2 {t2[y, x]:.1f} .*column {x}, row {y}")
    expect(page.locator(".readout")).to_have_text(readout)
    button(page, "Rectangle").click()
    drag(page, SHAPE[::-1], (y - 1, SHAPE[1] - x - 3), (y + 1, SHAPE[1] - x + 1))
    expect(page.locator(".tag")).to_contain_text(f"{t2[y - 1 : y + 1, x - 1 : x + 3].mean():.1f} ±")
    modelled = re.compile(r"8 px.*Model T2 ([\d.]+) ms")
    expect(page.locator(".decay")).to_contain_text(modelled)
    t2_ms = float(modelled.search(page.locator(".decay").text_content())[1])
    assert t2_ms == pytest.approx(phantom.tissues[2].t2_ms, rel=0.04)


def test_wheel_and_keyboard_work_the_viewer(viewer, api, job):
    caption, keys = viewer.locator(".stage .corner.first"), viewer.keyboard
    expect(caption).to_have_text("Slice 2 of 3R 5.0 mm")
    keys.press("ArrowUp")
    expect(caption).to_contain_text("Slice 1 of 3")
    keys.press("End")
    expect(caption).to_contain_text("Slice 3 of 3")
    viewer.locator(".stage").hover(position={"x": 5, "y": 5})
    viewer.mouse.wheel(0, -100)
    expect(caption).to_contain_text("Slice 2 of 3")
    for key in ["2", "Shift+ArrowLeft", "Enter", *["Shift+ArrowRight", "Shift+ArrowDown"] * 2]:
        keys.press(key)
    keys.press("Enter")
    expect(viewer.locator(".readout")).to_have_text(re.compile("Spin density .*column 41, row 34"))
    expect(viewer.locator(".regions tbody td").nth(3)).to_have_text("4")
    for key in ["Escape", "r", "Control+ArrowLeft", *["Control+Shift+ArrowRight"] * 2]:
        keys.press(key)
    moved = [[36.5, 31.5], [40.5, 33.5]]
    eventually(lambda: stored_regions(api, job)[0]["points"] == moved)
    keys.press("Delete")
    eventually(lambda: stored_regions(api, job) == [])
    button(viewer, "Undo").click()
    eventually(lambda: [region["points"] for region in stored_regions(api, job)] == [moved])


def test_a_right_drag_moves_the_window_and_auto_restores_it(viewer):
    low, high = viewer.get_by_label("Window minimum"), viewer.get_by_label("Window maximum")
    before = high.input_value()
    point_at(viewer, SHAPE, 40, 20)
    viewer.mouse.down(button="right")
    point_at(viewer, SHAPE, 40, 26)
    viewer.mouse.up(button="right")
    assert float(low.input_value()) > 0
    assert float(high.input_value()) - float(low.input_value()) == pytest.approx(
        float(before), 0.02
    )
    expect(button(viewer, "Export CSV")).to_be_disabled()
    button(viewer, "Auto").click()
    expect(high).to_have_value(before)


def test_a_scans_text_stays_text_and_the_patient_is_fetched_on_request(page, service, job):
    asked = []
    page.on("request", lambda request: asked.append(request.url))
    open_job(page, service, job)
    expect(page.get_by_role("heading", level=1)).to_have_text(PROTOCOL)
    assert not any(url.endswith("/patient") for url in asked)
    button(page, "Show patient").click()
    expect(page.locator(".patient")).to_have_text("<i>Müller</i>, Zoë · ID P-4711")
    button(page, "Hide patient").click()
    assert "Müller" not in page.content()
    page.locator(".back").click()
    expect(page.get_by_role("link", name=PROTOCOL).first).to_be_visible()
    expect(page.locator("main img")).to_have_count(0)


def test_downloads_and_panels_and_tablet_width(viewer, api, job):
    assert download(viewer, "DICOM").read_bytes() == api.get(f"{job}/dicom").content
    assert zipfile.is_zipfile(download(viewer, "NIfTI"))
    expect(viewer.get_by_role("img", name="384 lines over 12 echoes")).to_be_visible()
    expect(viewer.get_by_role("region", name="Timings")).to_contain_text("Solve")
    viewer.set_viewport_size({"width": 768, "height": 1024})
    assert viewer.evaluate("document.documentElement.scrollWidth") <= 768
    viewer.locator(".back").click()
    expect(viewer.locator(".jobs")).to_be_visible()
    assert viewer.locator(".list .scroll").evaluate("e => e.scrollWidth <= e.clientWidth")


def test_the_map_fills_in_while_the_job_runs(page, service, api, tmp_path):
    shape = (32, 64)
    job = submit(api, small_scan_file(tmp_path, size=shape, slices=30), options=SLOW_OPTIONS)
    page.goto(f"{service.url}/#{job.removeprefix('/v1')}")
    expect(page.locator(".corner.first")).to_contain_text("Slice")

    def half_drawn():
        middle = colours(page, shape)[16, 16:48].astype(int)
        unsolved = (middle == (30, 36, 44)).all(axis=1)
        return unsolved.any() and middle[~unsolved].any()

    eventually(half_drawn, what="a map with solved and unsolved columns")
    expect(page.get_by_role("progressbar")).to_be_visible()
    button(page, "Cancel").click()
    expect(page.locator(".state .badge")).to_have_text("Cancelled")
    expect(button(page, "DICOM")).to_be_disabled()


def test_zoom_keeps_the_place_under_the_pointer_and_pan_moves_it(viewer, phantom, api, job):
    (x, y), readout = gel_centre(phantom, 2), viewer.locator(".readout")
    picture = viewer.locator("canvas.map")
    whole = picture.bounding_box()
    place = point_at(viewer, SHAPE, x + 0.5, y + 0.5)
    viewer.keyboard.down("Control")
    viewer.mouse.wheel(0, -300)
    viewer.keyboard.up("Control")
    expect(viewer.locator(".corner.zoom")).to_have_text("Zoom 4.0\N{MULTIPLICATION SIGN}")
    assert picture.bounding_box()["width"] == pytest.approx(4 * whole["width"], abs=1)
    viewer.mouse.move(place[0] + 1, place[1])
    expect(readout).to_contain_text(f"column {x}, row {y}")

    button(viewer, "Pan").click()
    drag(viewer, SHAPE, (x + 0.5, y + 0.5), (x + 3.5, y + 2.5))
    viewer.mouse.move(*place)
    expect(readout).to_contain_text(f"column {x - 3}, row {y - 2}")
    button(viewer, "Rectangle").click()
    drag(viewer, SHAPE, (x - 2, y - 2), (x + 1, y))
    (region,) = eventually(lambda: stored_regions(api, job))
    assert np.allclose(region["points"], [[x - 2.5, y - 2.5], [x + 0.5, y - 0.5]], atol=0.05)
    viewer.keyboard.press("0")
    assert picture.bounding_box() == whole


def test_fingers_draw_move_and_pinch(viewer, api, job):
    screen = viewer.context.new_cdp_session(viewer)

    def swipe(*steps):
        """Each step has a (column, row) for each finger."""
        places = [[place_of(viewer, SHAPE, *finger) for finger in step] for step in steps]
        kinds = ["touchStart", *["touchMove"] * (len(steps) - 1), "touchEnd"]
        for kind, step in zip(kinds, [*places, []], strict=True):
            fingers = [{"id": i, "x": x, "y": y} for i, (x, y) in enumerate(step)]
            screen.send("Input.dispatchTouchEvent", {"type": kind, "touchPoints": fingers})

    swipe([(30, 20)], [(35, 30)], [(40, 40)])
    swipe([(35, 30)], [(37, 30)], [(39, 30)])
    swipe([(20, 30), (24, 30)], [(19, 30), (25, 30)], [(16, 30), (28, 30)])
    expect(viewer.locator(".corner.zoom")).to_contain_text("Zoom 3.0")
    (region,) = eventually(lambda: [r for r in stored_regions(api, job) if r["revision"] == 2])
    assert np.allclose(region["points"], [[33.5, 19.5], [43.5, 39.5]], atol=0.2)
    assert len(stored_regions(api, job)) == 1


def test_a_laptop_shows_a_large_picture_with_a_regions_result(page, service, api, tmp_path):
    job = submit(api, small_scan_file(tmp_path, size=(32, 32)), options='{"echo_spacing_ms": 9}')
    assert succeeded(api, job)["warnings"]
    page.set_viewport_size({"width": 1366, "height": 660})
    open_job(page, service, job)
    for left in range(4, 28, 3):
        drag(page, (32, 32), (left, 12), (left + 2, 18))
    expect(page.locator(".tag.selected")).to_contain_text("Region 8 · ")
    picture = page.locator("canvas.map")
    assert picture.bounding_box()["height"] >= 480
    for part in (picture, page.locator("tr[aria-current] b"), page.locator(".alerts .warn").first):
        expect(part).to_be_in_viewport(ratio=0.99)

    button(page, "Full screen").click()
    eventually(lambda: page.evaluate("document.fullscreenElement !== null"))
    assert picture.bounding_box()["height"] >= 600
    page.keyboard.press("f")
    expect(button(page, "Full screen")).to_have_attribute("aria-pressed", "false")
    eventually(lambda: page.evaluate("document.fullscreenElement === null"))


def test_the_mosaic_shows_each_slice_and_opens_one(viewer, api, job):
    button(viewer, "Spin density").click()
    button(viewer, "Mosaic").click()
    high = float(viewer.get_by_label("Window maximum").input_value())
    for index in range(3):
        greys = (255 * values(api, job, "spin_density", index) / high).clip(0, 255)
        tile = f"[aria-label='Slice {index + 1}'] canvas"
        expect(viewer.locator(tile)).to_have_attribute("width", "80")
        assert np.abs(colours(viewer, canvas=tile)[..., 0] - greys).max() < 0.51
    button(viewer, "Slice 3").click()
    expect(viewer.locator(".stage .corner.first")).to_contain_text("Slice 3 of 3")
    expect(viewer.locator(".mosaic")).to_be_hidden()


def test_a_job_of_the_first_release_says_what_it_lacks_and_takes_regions(page, tmp_path):
    folder = with_job_of_format_1(tmp_path)
    with idle_service(tmp_path) as idle:
        open_job(page, idle, f"/v1/jobs/{folder.name}")
        expect(page.locator(".stage")).to_contain_text("earlier version: long T2 is black")
        drag(page, (10, 10), (3, 3), (7, 7))
        expect(page.locator(".tag")).to_have_text(re.compile(r"Region 1 · \d+\.\d ±"))
        expect(page.locator(".decay")).to_contain_text("has no decay curves")
        expect(page.locator(".downloads")).to_contain_text("lack the residual and long T2")
        button(page, "Residual").click()
        expect(page.locator(".stage .message")).to_contain_text("no residual map")
        button(page, "Report").click()
        expect(page.locator(".sheet")).to_contain_text("no residual map")
        page.goto("about:blank")
