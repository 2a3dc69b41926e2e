import csv
import io
import re
import zipfile
from dataclasses import replace

import numpy as np
import pytest
from playwright.sync_api import expect

from gfmartini.formats.preview import navia_table
from gfmartini.scan import Identity, Scan
from gfmartini.simulation.writing import write_scan
from tests.support.api import SLOW_OPTIONS, connect, submit, succeeded
from tests.support.browser import button, download, drag, open_job, point_at
from tests.support.scans import small_scan_file, small_simulation
from tests.support.service import eventually

SHAPE = (64, 80)
PROTOCOL = '=1+1,"<img src=x onerror=alert(1)>";é'
PIXELS = """() => {
    const map = document.querySelector("canvas.map");
    const copy = new OffscreenCanvas(map.width, map.height).getContext("2d");
    copy.drawImage(map, 0, 0);
    return [...copy.getImageData(0, 0, map.width, map.height).data];
}"""


@pytest.fixture(scope="module")
def phantom():
    who = Identity(patient_name="<i>Müller</i>^Zoë", patient_id="P-4711")
    return small_simulation(size=SHAPE, echoes=12, slices=3, protocol_name=PROTOCOL, identity=who)


@pytest.fixture(scope="module")
def job(service, phantom, tmp_path_factory):
    """Sagittal and tilted, with pixels of 2 x 3 mm."""
    info, (cos, sin) = phantom.scan.info, (0.8, 0.6)
    axes = {"read_dir": (0, cos, sin), "phase_dir": (0, sin, -cos), "slice_dir": (-1, 0, 0)}
    slices = tuple(replace(s, centre=(-5.0 * i, 0, 0), **axes) for i, s in enumerate(info.slices))
    info = replace(info, grid=replace(info.grid, pixel_mm=(2.0, 3.0)), slices=slices)
    path = tmp_path_factory.mktemp("viewer") / "scan.h5"
    with connect(service) as api:
        url = submit(api, write_scan(Scan(info, phantom.scan.load_slice), path, False, None))
        succeeded(api, url)
    return url


@pytest.fixture
def viewer(page, service, job):
    open_job(page, service, job)
    return page


def values(api, job, name, index=1):
    return np.load(io.BytesIO(api.get(f"{job}/slices/{index}/{name}.npy").content))


def gel_centre(phantom, label):
    """(column, row) of a pixel's corner in the middle of a gel."""
    rows, columns = np.nonzero(phantom.labels[1] == label)
    return round(columns.mean() + 0.5), round(rows.mean() + 0.5)


def colours(page, shape=SHAPE):
    return np.reshape(page.evaluate(PIXELS), (*shape, 4))[..., :3]


def exported(page):
    with download(page, "Export CSV").open(encoding="utf-8-sig", newline="") as file:
        return list(csv.DictReader(file))


def test_regions_of_each_shape_give_the_real_values_and_the_true_t2(viewer, phantom, api, job):
    (x, y), t2 = gel_centre(phantom, 3), values(api, job, "t2")
    rows, columns = np.indices(SHAPE) + 0.5
    box = (abs(columns - x) < 2) & (abs(rows - y) < 2)
    shapes = {
        "Ellipse": ([(x - 2, y - 2), (x + 2, y + 2)], np.hypot(columns - x, rows - y) < 2),
        "Rectangle": ([(x + 2, y + 2), (x - 2, y - 2)], box),
        "Freehand": ([(x - 2, y - 2), (x + 2, y - 2), (x + 2, y), (x - 2, y)], box & (rows < y)),
    }
    for name, (points, _) in shapes.items():
        button(viewer, name).click()
        drag(viewer, SHAPE, *points)
    for line, (_, inside) in zip(exported(viewer), shapes.values(), strict=True):
        assert (int(line["pixels"]), float(line["area_mm2"])) == (inside.sum(), 6 * inside.sum())
        assert float(line["t2_mean_ms"]) == pytest.approx(t2[inside].mean(), rel=1e-5)
        assert float(line["t2_sd_ms"]) == pytest.approx(t2[inside].std(ddof=1), rel=1e-3)
        assert line["protocol"] == f"'{PROTOCOL}"
    mean = viewer.locator(".regions tbody b").first.inner_text().split()[0]
    assert float(mean) == pytest.approx(phantom.tissues[3].t2_ms, rel=0.04)


def test_pixels_without_a_fit_are_left_out_of_a_region(viewer, api, job):
    valid = values(api, job, "valid")[1:32, 1:40] == 1
    button(viewer, "Rectangle").click()
    drag(viewer, SHAPE, (1, 1), (40, 32))
    (line,) = exported(viewer)
    assert 0 < int(line["valid_pixels"]) == valid.sum() < int(line["pixels"])
    expected = values(api, job, "t2")[1:32, 1:40][valid].mean()
    assert float(line["t2_mean_ms"]) == pytest.approx(expected, rel=1e-5)


def test_the_map_has_its_shape_letters_colours_and_values(viewer, phantom, api, job):
    box = viewer.locator("canvas.map").bounding_box()
    assert box["width"] / box["height"] == pytest.approx(240 / 128, rel=0.01)
    for edge, letters in {"left": "AF", "right": "PH", "top": "HA", "bottom": "FP"}.items():
        expect(viewer.locator(f".letter.{edge}")).to_have_text(letters)

    viewer.get_by_label("Window maximum").fill("300")
    expect(viewer.locator(".colour-bar")).to_have_text("ms050100150200250300")
    t2, valid = values(api, job, "t2"), values(api, job, "valid") == 1
    place = np.where(t2 < 300 / np.e, t2 * np.e / 600, 1 + np.log(t2.clip(1, 300) / 300) / 2)
    expected = navia_table()[np.rint(255 * place).astype(int)] * valid[..., None]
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


def test_wheel_and_keyboard_work_the_viewer(viewer):
    caption, keys = viewer.locator(".corner.first"), viewer.keyboard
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
    expect(viewer.locator(".regions tbody td").nth(5)).to_have_text("4")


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
    page.get_by_role("link", name="Jobs").click()
    expect(page.get_by_role("link", name=PROTOCOL).first).to_be_visible()
    expect(page.locator("main img")).to_have_count(0)


def test_downloads_and_panels_and_tablet_width(viewer, api, job):
    assert download(viewer, "DICOM").read_bytes() == api.get(f"{job}/dicom").content
    assert zipfile.is_zipfile(download(viewer, "NIfTI"))
    expect(viewer.get_by_role("img", name="384 lines over 12 echoes")).to_be_visible()
    expect(viewer.get_by_role("region", name="Timings")).to_contain_text("Solve")
    viewer.set_viewport_size({"width": 768, "height": 1024})
    assert viewer.evaluate("document.documentElement.scrollWidth") <= 768
    viewer.get_by_role("link", name="Jobs").click()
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
