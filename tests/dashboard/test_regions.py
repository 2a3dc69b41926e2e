import csv
import re

import numpy as np
import pytest
from playwright.sync_api import expect

from gfmartini import calibrate
from tests.support.api import values
from tests.support.browser import button, download, drag, open_job
from tests.support.viewing import (
    PROTOCOL,
    SHAPE,
    add_gel_region,
    gel_centre,
    stored_regions,
)

NAME = '@x,"<img src=x onerror=alert(1)>" Zoë'
ROWS, COLUMNS = np.indices(SHAPE) + 0.5


def exported(page):
    with download(page, "Export CSV").open(encoding="utf-8-sig", newline="") as file:
        return list(csv.DictReader(file))


def rename(page, name):
    page.get_by_label("Region name").fill(name)
    page.keyboard.press("Enter")


def test_each_shape_gives_the_true_t2_and_calibrate_takes_its_pixels(
    viewer, phantom, api, job, tilted_job, tmp_path
):
    outlines = {
        "Ellipse": ([(-2, -2), (2, 2)], lambda x, y: np.hypot(x, y) < 2),
        "Rectangle": ([(2, 2), (-2, -2)], lambda x, y: np.maximum(abs(x), abs(y)) < 2),
        "Freehand": (
            [(-2, -2), (2, -2), (2, 0), (-2, 0)],
            lambda x, y: (abs(x) < 2) & (abs(y + 1) < 1),
        ),
    }
    masks, t2 = {}, values(api, job, "t2")
    for label, (name, (points, is_inside)) in enumerate(outlines.items(), 2):
        x, y = gel_centre(phantom, label)
        button(viewer, name).click()
        drag(viewer, SHAPE, *np.add(points, (x, y)))
        masks[label] = is_inside(COLUMNS - x, ROWS - y)
        expect(viewer.locator(".tag.selected")).to_contain_text(f"{t2[masks[label]].mean():.1f} ±")
    lines = exported(viewer)
    for line, (label, inside) in zip(lines, masks.items(), strict=True):
        assert (int(line["pixels"]), float(line["area_mm2"])) == (inside.sum(), 6 * inside.sum())
        assert float(line["t2_sd_ms"]) == pytest.approx(t2[inside].std(ddof=1), rel=1e-3)
        assert float(line["t2_mean_ms"]) == pytest.approx(phantom.tissues[label].t2_ms, rel=0.04)
        assert line["protocol"] == f"'{PROTOCOL}"
        line["t2_ms"], line["t1_ms"] = phantom.tissues[label].t2_ms, phantom.tissues[label].t1_ms
    with (tmp_path / "filled.csv").open("w", encoding="utf-8", newline="") as file:
        csv.writer(file, delimiter=";").writerows([lines[0], *(line.values() for line in lines)])
    found = calibrate(tilted_job[1], tmp_path / "filled.csv")
    for region, inside in zip(found.regions, masks.values(), strict=True):
        assert np.array_equal(region.disc(SHAPE), inside)


def test_a_region_is_named_moved_reshaped_and_there_after_a_reload(
    viewer, service, phantom, api, job
):
    (x, y), (to_x, to_y) = gel_centre(phantom, 2), gel_centre(phantom, 3)
    button(viewer, "Rectangle").click()
    drag(viewer, SHAPE, (x - 2, y - 2), (x + 2, y + 2))
    rename(viewer, NAME)
    drag(viewer, SHAPE, (x, y), (to_x, to_y))
    drag(viewer, SHAPE, (to_x + 2, to_y - 2), (to_x + 1, to_y - 1))
    (line,) = exported(viewer)
    t2 = values(api, job, "t2")[to_y - 1 : to_y + 2, to_x - 2 : to_x + 1].mean()
    assert (line["name"], float(line["t2_mean_ms"])) == (f"'{NAME}", pytest.approx(t2, rel=1e-5))
    assert t2 == pytest.approx(phantom.tissues[3].t2_ms, rel=0.04)
    viewer.reload()
    expect(viewer.locator(".tag")).to_have_text(NAME)
    viewer.get_by_label("Slice", exact=True).fill("3")
    expect(viewer.locator(".tag")).to_have_count(0)
    viewer.locator(".regions tbody b").click()
    expect(viewer.locator(".tag")).to_contain_text(f"{NAME} · {t2:.1f}")
    expect(viewer.locator(".viewer img, .regions img")).to_have_count(0)
    assert "Zo" not in service.log()


def test_a_freehand_outline_is_reshaped_and_leaves_out_pixels_without_a_fit(viewer, api, job):
    button(viewer, "Freehand").click()
    drag(viewer, SHAPE, (1, 1), (40, 1), (20, 20), (1, 32))
    drag(viewer, SHAPE, (20, 20), (40, 32))
    (line,), valid = exported(viewer), values(api, job, "valid")[1:32, 1:40] == 1
    assert 0 < int(line["valid_pixels"]) == valid.sum() < int(line["pixels"]) == valid.size
    expected = values(api, job, "t2")[1:32, 1:40][valid].mean()
    assert float(line["t2_mean_ms"]) == pytest.approx(expected, rel=1e-5)
    expect(viewer.locator(".regions .partial")).to_have_text(f"{valid.sum()} of 1,209")


def test_a_change_from_another_tab_is_not_overwritten_unasked(
    page, service, phantom, api, job, provoked
):
    provoked.extend(["409", "404"])
    url = f"{job}/regions/{add_gel_region(api, job, phantom, 2)['id']}"
    alert, name = page.locator(".regions").get_by_role("alert"), page.get_by_label("Region name")
    open_job(page, service, job)
    expect(name).to_have_count(1)
    for theirs, choice, kept in (("a", "Discard mine", "a"), ("b", "Keep mine", "mine")):
        api.patch(url, json={"name": theirs})
        rename(page, "mine")
        expect(alert).to_contain_text("changed from elsewhere")
        assert stored_regions(api, job)[0]["name"] == theirs
        button(page, choice).click()
        expect(alert).to_have_count(0)
        expect(name).to_have_value(kept)
        assert stored_regions(api, job)[0]["name"] == kept
    api.delete(url)
    rename(page, "still mine")
    button(page, "Keep mine").click()
    expect(alert).to_have_count(0)
    add_gel_region(api, job, phantom, 3, name="theirs")
    page.evaluate("dispatchEvent(new Event('focus'))")
    expect(page.locator(".tag")).to_have_text([re.compile("still mine"), "theirs"])


def test_typing_replaces_the_name_that_a_slow_server_gave_meanwhile(viewer):
    held = []
    viewer.route("**/regions", lambda route: held.append(route), times=1)
    with viewer.expect_request("**/regions"):
        drag(viewer, SHAPE, (30, 20), (40, 40))
    name = viewer.get_by_label("Region name")
    name.click()
    held[0].continue_()
    expect(name).not_to_have_value("")
    viewer.keyboard.type("cortex")
    expect(name).to_have_value("cortex")


def test_a_region_that_could_not_be_saved_says_so_and_is_saved_later(viewer, api, job, provoked):
    provoked.append("net::ERR_")
    holds_the_tab = "!dispatchEvent(new Event('beforeunload', {cancelable: true}))"
    viewer.route("**/regions", lambda route: route.abort())
    drag(viewer, SHAPE, (30, 20), (40, 40))
    expect(viewer.get_by_role("alert")).to_contain_text("New region is not saved")
    rename(viewer, "late")
    expect(viewer.locator(".tag")).to_have_text("late · not saved")
    viewer.locator(".back").click()
    assert viewer.evaluate(holds_the_tab)
    viewer.unroute("**/regions")
    viewer.go_back()
    expect(viewer.locator(".tag")).to_have_text("late")
    assert [region["name"] for region in stored_regions(api, job)] == ["late"]
    assert not viewer.evaluate(holds_the_tab)
