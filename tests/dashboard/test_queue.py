import json
import re

import numpy as np
import pytest
from playwright.sync_api import expect

from tests.support.api import SLOW_OPTIONS, connect, idle_service, submit, succeeded
from tests.support.browser import button, row
from tests.support.scans import small_scan_file


def shown_job(page, api):
    expect(page.locator(".state .badge")).to_have_text("Succeeded")
    return api.get(f"/v1{page.url.partition('#')[2]}").json()


def test_a_dropped_scan_is_sent_with_its_map_and_only_the_options_given(
    page, service, api, tmp_path
):
    scan = small_scan_file(tmp_path, stream=True, protocol_name="dropped")
    np.save(tmp_path / "b1.npy", np.full((8, 8), 0.95))
    page.goto(service.url)
    transfer = page.evaluate_handle(
        """bytes => {
            const transfer = new DataTransfer();
            transfer.items.add(new File([Uint8Array.from(bytes)], "scan.mrd"));
            return transfer;
        }""",
        list(scan.read_bytes()),
    )
    page.locator(".slot.large").dispatch_event("drop", {"dataTransfer": transfer})
    page.get_by_label("B1 map", exact=True).set_input_files(tmp_path / "b1.npy")
    page.get_by_text("Options", exact=True).click()
    page.get_by_label("Refocusing").fill("160")
    page.get_by_label("Synthetic TEs").fill("40, 80.5")
    page.route("**/v1/jobs", lambda _: None)  # holds the upload until `unroute`
    button(page, "Reconstruct").click()
    expect(page.get_by_role("progressbar", name="Upload")).to_be_visible()
    page.unroute("**/v1/jobs")
    page.get_by_role("status").get_by_role("link", name="dropped").click()

    job = shown_job(page, api)
    assert job["assumptions"]["b1"] == "map"
    assert job["options"]["pulses"]["refocusing_deg"] == 160
    assert job["options"]["synthetic_te_ms"] == [40, 80.5]
    assert job["options"]["echo_spacing_ms"] is None
    expect(page.get_by_role("region", name="Assumptions")).to_contain_text("Sinc, 160°")


def test_a_refusal_appears_in_the_form_and_keeps_the_file(page, service, provoked, tmp_path):
    provoked.append("422")
    (tmp_path / "image.dcm").write_bytes(bytes(128) + b"DICM" + bytes(99))
    page.goto(service.url)
    form = page.get_by_role("form", name="New scan")
    button(form, "Reconstruct").click()
    expect(form.get_by_role("alert")).to_have_text("Choose a scan first.")
    form.get_by_label("Scan", exact=True).set_input_files(tmp_path / "image.dcm")
    button(form, "Reconstruct").click()
    expect(form.get_by_role("alert")).to_contain_text("DICOM")
    expect(form).to_contain_text("image.dcm")


def test_a_job_appears_advances_and_is_cancelled_and_deleted(page, service, api, tmp_path):
    page.goto(service.url)
    expect(page.locator("#figures")).to_contain_text("2 workers")
    job = submit(api, small_scan_file(tmp_path, slices=40), options=SLOW_OPTIONS)
    expect(row(page, job)).to_contain_text(re.compile(r"[1-9]\d* of 1,280 columns · .* left"))
    expect(row(page, job)).to_contain_text("32 × 32")  # noqa: RUF001
    button(row(page, job), "Cancel").click()
    expect(row(page, job).locator(".badge")).to_have_text("Cancelled")

    button(row(page, job), "Delete").click()
    page.keyboard.press("Enter")  # the safe answer has the focus
    expect(page.get_by_role("dialog")).to_have_count(0)
    assert api.get(job).json()["state"] == "cancelled"
    button(row(page, job), "Delete").click()
    button(page.get_by_role("dialog"), "Delete").click()
    expect(row(page, job)).to_have_count(0)
    assert api.get(job).status_code == 404


def test_a_job_runs_again_with_other_options(page, service, api, provoked, tmp_path):
    provoked.append("422")
    first = submit(api, small_scan_file(tmp_path), options='{"t1_ms": 700}')
    succeeded(api, first)
    page.set_viewport_size({"width": 1366, "height": 500})
    page.goto(service.url)
    button(row(page, first), "Run again").click()
    dialog = page.get_by_role("dialog")
    dialog.get_by_label("Prior weight").fill("-1")
    button(dialog, "Run").click()
    expect(dialog.get_by_role("alert")).to_contain_text("prior_weight")
    refusal, buttons = (dialog.locator(part).bounding_box() for part in (".notice", ".row.end"))
    assert 0 < refusal["y"] + refusal["height"] <= buttons["y"] < 500, "both are in view"
    dialog.get_by_label("Prior weight").fill("0")
    button(dialog, "Run").click()
    job = shown_job(page, api)
    assert job["id"] not in first
    assert (job["options"]["prior_weight"], job["options"]["t1_ms"]) == (0, 700)

    provoked.append("404")  # for what the page was still loading
    button(page, "Delete").click()
    button(dialog, "Delete").click()
    expect(row(page, first)).to_be_visible()


@pytest.fixture
def crowded(tmp_path):
    """A data directory with 5,000 jobs that have ended, of which the oldest failed."""
    with idle_service(tmp_path) as idle, connect(idle) as api:
        job_id = api.post(f"{submit(api, small_scan_file(tmp_path))}/cancel").json()["id"]
    first = tmp_path / "data" / "jobs" / job_id / "job.json"
    record = json.loads(first.read_text())
    failure = {"state": "failed", "error": "A worker died.", "warnings": ["<b>Motion</b>", "Noise"]}
    oldest = record["job"] | failure | {"created_at": "2020-01-01T00:00:00Z"}
    first.write_text(json.dumps(record | {"job": oldest}))
    for number in range(1, 5000):
        record["job"]["id"] = f"{number:032x}"
        record["job"]["scan"]["protocol_name"] = f"protocol_{number:04}"
        (folder := first.parent.with_name(record["job"]["id"])).mkdir()
        (folder / "job.json").write_text(json.dumps(record))
    return tmp_path


def test_five_thousand_jobs_are_paged_filtered_and_searched(page, crowded):
    with idle_service(crowded) as idle:
        page.goto(idle.url)
        rows, pager = page.locator(".jobs tbody"), page.get_by_role("navigation", name="Pages")
        expect(rows).to_have_count(25)
        button(page, "Older").click()
        expect(pager).to_contain_text(re.compile("26.50 of 5,000"))
        page.get_by_role("searchbox").fill("PROTOCOL_432")
        expect(rows).to_have_count(10)
        button(page, "Failed").click()
        expect(page.get_by_text("No job matches.")).to_be_visible()
        page.get_by_role("searchbox").clear()
        expect(rows).to_have_count(1)
        expect(rows).to_contain_text("A worker died.<b>Motion</b> (and 1 more warning)")
        rows.get_by_role("link").click()
        expect(page.locator(".alerts .bad")).to_contain_text("A worker died.")
        expect(page.locator(".alerts .warn")).to_have_count(2)
        expect(page.locator(".stage")).to_contain_text("Failed before this slice was finished")
        page.close()
