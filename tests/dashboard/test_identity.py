"""Labels, thumbnails and whatever else tells jobs apart, and the page of protocols."""

import io
import json

import numpy as np
import pytest
from PIL import Image
from playwright.sync_api import expect

from service.cli.main import main
from service.client import Client
from tests.support.api import connect, idle_service, problem, submit, with_job_of_format_1
from tests.support.browser import button, row
from tests.support.scans import small_scan_file, small_simulation
from tests.support.service import free_port

LABEL = '=Qwzx <img src=x onerror="alert(1)"> ü'


def test_a_label_is_given_changed_and_found_and_stays_text_and_out_of_logs(
    page, service, api, tmp_path, capsys
):
    simulation = small_simulation(phantom="circles", size=(32, 64))
    scan, urls = simulation.write(tmp_path / "scan.h5"), []
    flags = ["--url", service.url, "-o", tmp_path / "out", "--label", f" {LABEL} ", "--t1-ms", 700]
    with pytest.raises(SystemExit, match="0"):
        main(["submit", *map(str, [scan, *flags])])
    first = capsys.readouterr().out.split("is job ")[1][:32]
    page.on("request", lambda request: urls.append(request.url))
    page.goto(service.url)
    page.get_by_role("searchbox").fill("qwzx")
    expect(page.locator(".jobs tbody")).to_have_count(1)
    expect(row(page, first).get_by_role("link")).to_have_text(LABEL)
    expect(row(page, first).locator(".chip")).to_have_text(["Assumed T1: 700 ms"])
    expect(row(page, first).get_by_role("img")).to_be_visible()

    button(row(page, first), "Run again").click()
    page.get_by_role("dialog").get_by_label("Label").fill("Qwzx again")
    button(page, "Run").click()
    expect(page.get_by_role("heading", level=1)).to_have_text("Qwzx again")
    facts = page.get_by_role("region", name="Protocol")
    expect(facts).to_contain_text("Assumed T1700 ms instead of 1000 ms")
    page.get_by_role("link", name=f"rerun of {first[:8]}").first.click()
    expect(page.get_by_role("heading", level=1)).to_have_text(LABEL)
    button(page, "Change the label").click()
    page.keyboard.type("Qwzx renamed")
    page.keyboard.press("Enter")
    expect(page).to_have_title("Qwzx renamed · gfmartini")
    with Client(service.url) as client:
        assert client.job(first).label == "Qwzx renamed"
        assert client.set_label(first, "").label == ""
    expect(page.get_by_role("heading", level=1)).to_have_text("simulated")

    assert api.get("/v1/jobs?search=Qwzx").json()["total"] == 1
    for label in ("Qwzx\nb", "Qwzx" * 31):
        problem(api.patch(f"/v1/jobs/{first}", json={"label": label}), 422)
        problem(api.post("/v1/jobs", files={"file": b"x"}, data={"label": label}), 422)
    assert "qwzx" not in (service.log() + api.get("/metrics").text + "".join(urls)).lower()

    picture = np.array(Image.open(io.BytesIO(api.get(f"/v1/jobs/{first}/thumbnail.png").content)))
    labels = np.kron(simulation.labels[0], np.ones((2, 2), int))
    brightness = [np.median(picture[labels == tissue].sum(axis=1)) for tissue in (1, 0, 2)]
    assert brightness == sorted(set(brightness)), "T2 is 50, 80 and 100 ms"
    assert not picture[:8, :8].any()


# pynetdicom leaves the closing of a refused socket to the garbage collector.
@pytest.mark.filterwarnings("ignore:unclosed <socket:ResourceWarning")
def test_a_job_of_the_first_release_opens_takes_a_label_and_shows_its_pacs_state(page, tmp_path):
    job_id = with_job_of_format_1(tmp_path).name
    archive = {"archive": {"host": "127.0.0.1", "port": free_port(), "ae_title": "PACS"}}
    settings = {"expire_after_hours": 1e9, "pacs_give_up_hours": 1e6, "pacs_destinations": archive}
    with idle_service(tmp_path, **settings) as idle:
        page.goto(idle.url)
        expect(row(page, job_id).get_by_role("img")).to_be_visible()
        expect(row(page, job_id).locator(".chip")).to_have_text(["PACS archive: pending"])
        button(page, "Change the label").click()
        page.keyboard.type("old")
        button(page, "Save").click()
        page.get_by_role("link", name="old").click()
        expect(page.get_by_role("region", name="Protocol")).to_contain_text("An earlier version")
        page.close()
    assert (
        json.loads((tmp_path / "data/jobs" / job_id / "job.json").read_text())["job"]["label"]
        == "old"
    )


def test_protocols_are_added_changed_and_deleted_on_their_page(page, provoked, played, tmp_path):
    provoked.extend(["409", "422"])
    profile = {"excitation_deg": [90, 40], "refocusing_deg": [180, 70]}
    rare = {"pulses": {"shape": "profile", "profile": profile}, "echo_counter": "set"}
    (file := tmp_path / "site.json").write_text(json.dumps({"rare": rare}))
    dialog, name = page.get_by_role("dialog"), "knee/<i>1</i>"

    def stored():
        expect(dialog).to_have_count(0)
        return json.loads(file.read_text())

    with idle_service(tmp_path, protocols_file=file) as idle, connect(idle) as api:
        page.goto(idle.url)
        page.get_by_role("link", name="Protocols").click()
        button(page, "Change").click()
        dialog.get_by_label("Assumed T1").press_sequentially("900,5")
        button(dialog, "Save").click()
        assert stored() == {"rare": rare | {"t1_ms": 900.5}}

        button(page, "Add a protocol").click()
        dialog.get_by_label("Name").fill("RARE")
        dialog.get_by_label("Width ratio").fill("0.9")
        dialog.get_by_label("Motion").select_option("false")
        button(dialog, "Save").click()
        expect(dialog.get_by_role("alert")).to_contain_text("already stored")
        dialog.get_by_label("Name").fill(name)
        button(dialog, "Save").click()
        assert stored()[name] == {"pulses": {"width_ratio": 0.9}, "corrections": {"motion": False}}
        job = api.get(
            submit(api, small_scan_file(tmp_path, stream=True, protocol_name=name))
        ).json()
        assert job["assumptions"]["pulses"]["width_ratio"] == 0.9

        knee = page.get_by_role("row").filter(has_text=name)
        expect(knee.locator(".chip")).to_have_text(["Width ratio: 0.9", "Motion correction: Off"])
        button(knee, "Change").click()
        dialog.get_by_label("Width ratio").clear()
        (notes := tmp_path / "notes.seq").write_text("no sequence")
        dialog.get_by_label("Sequence", exact=True).set_input_files(notes)
        button(dialog, "Save").click()
        expect(dialog.get_by_role("alert")).to_contain_text("not a Pulseq text file")
        dialog.get_by_label("Sequence", exact=True).set_input_files(played.sequence)
        button(dialog, "Save").click()
        assert list(stored()[name]) == ["corrections", "sequence"]
        assert (tmp_path / stored()[name]["sequence"]).read_bytes() == played.sequence.read_bytes()
        assert api.get(f"/v1/jobs/{job['id']}").json()["assumptions"] == job["assumptions"]

        button(knee, "Delete").click()
        file.chmod(0o444)
        button(dialog, "Delete").click()
        expect(dialog.get_by_role("alert")).to_contain_text("cannot replace its protocols file")
        file.chmod(0o644)
        button(dialog, "Delete").click()
        assert list(stored()) == ["rare"]
        page.close()
