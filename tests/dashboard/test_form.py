"""The upload and rerun forms against the command line, on a service whose jobs only wait."""

import json
import shutil
import zipfile

import nibabel
import numpy as np
import pytest
import typer
from playwright.sync_api import expect

from api_schemas.options import Options
from api_schemas.pulses import Pulses
from gfmartini.formats.options_file import read_protocols, read_with_protocols
from gfmartini.pulseq.layout import read_sequence
from gfmartini.recon.plan import plan
from service.cli.common import with_option_flags
from tests.support.api import idle_service, submit
from tests.support.browser import button, row
from tests.support.exports import TIMES_MS, echo_images, save, series
from tests.support.scans import small_scan_file
from tests.support.twix_files import line, protocol, write_dat

STORED = {
    "gels": {
        "pulses": {"width_ratio": 0.9, "excitation_deg": 80},
        "t1_ms": 800,
        "synthetic_te_ms": [60],
        "corrections": {"coils": False},
    }
}
# A field's label, what is entered, and the flags or the options file that mean the same.
FIELDS = [
    ("Refocusing (°)", "150", "--refocusing-deg 150"),
    ("Pulses", "ideal", "--pulse-shape ideal"),
    ("First angles (°)", "170, 160.5", "--first-refocusing-deg 170 --first-refocusing-deg 160.5"),
    ("Excitation (°)", "90", {"pulses": {"excitation_deg": 90}}),
    ("Width ratio", "1,2", "--width-ratio 1.2"),
    ("Time-bandwidth", "4", "--time-bandwidth 4"),
    ("Echo spacing (ms)", "9,5", "--echo-spacing-ms 9.5"),
    ("Assumed T1 (ms)", "1000", "--t1-ms 1000"),
    ("Model", "exponential", "--model exponential"),
    ("Method", "cg-descent", "--method cg-descent"),
    ("Prior weight", "0", "--prior-weight 0"),
    ("B1", "true", "--estimate-b1"),
    ("Synthetic TEs (ms)", "80,5; 100", "--synthetic-te-ms 80.5 --synthetic-te-ms 100"),
    ("Echo phase", "false", {"corrections": {"echo_phase": False}}),
    ("Shot phase", "false", {"corrections": {"shot_phase": False}}),
    ("Motion", "false", {"corrections": {"motion": False}}),
    ("Spikes", "false", {"corrections": {"spikes": False}}),
    ("Tissue phase", "false", {"corrections": {"tissue_phase": False}}),
    ("Coil maps", "true", {"corrections": {"coils": True}}),
]


@pytest.fixture(scope="module")
def site(tmp_path_factory):
    folder = tmp_path_factory.mktemp("site")
    (folder / "protocols.json").write_text(json.dumps(STORED))
    return folder


@pytest.fixture(scope="module")
def service(site):
    with idle_service(site, protocols_file=site / "protocols.json") as idle:
        yield idle


@pytest.fixture(scope="module")
def scan(site):
    return small_scan_file(site, stream=True, protocol_name="Gels")


@pytest.fixture
def form(page, service):
    page.goto(service.url)
    return page.get_by_role("form", name="New scan")


def by_flags(site, scan, flags, sequence=None):
    """The options and assumptions with which `gfmartini recon` would run."""
    if isinstance(flags, dict):
        (site / "options.json").write_text(json.dumps(flags))
        flags = f"--options {site / 'options.json'}"
    given, app = [], typer.Typer()
    app.command()(with_option_flags(lambda options: given.append(options)))
    app(flags.split(), standalone_mode=False)
    protocols = read_protocols(site / "protocols.json")
    planned = plan(*read_with_protocols(scan, given[0], protocols, sequence))
    return [part.model_dump(mode="json") for part in (planned.options, planned.assumptions)]


def settings(job):
    return [job["options"], job["assumptions"]]


def field(scope, label):
    return scope.get_by_label(label, exact=True)


def enter(scope, label, text):
    """Key by key, as a browser may drop a typed comma."""
    control = field(scope, label)
    if control.evaluate("control => control.tagName") == "SELECT":
        control.select_option(text)
    else:
        control.clear()
        control.press_sequentially(text)


def accepted(page, scope, name):
    with page.expect_response(lambda reply: reply.url.endswith(("/jobs", "/rerun"))) as sent:
        button(scope, name).click()
    assert sent.value.status == 202, sent.value.text()
    return sent.value.json()


def rerun_form(page, service, job_url):
    job_id = service.jobs.cancel(job_url.rsplit("/")[-1]).id
    page.goto(f"{service.url}/#/")
    button(row(page, job_id), "Run again").click()
    return page.get_by_role("dialog")


def test_each_field_of_a_new_scan_gives_what_its_flag_gives(page, form, site, scan):
    form.get_by_text("Options").click()
    labels = form.locator(".options .field > span").all_text_contents()
    assert sorted(labels) == sorted(label for label, *_ in FIELDS)
    unchanged = by_flags(site, scan, "")
    for label, text, flags in FIELDS:
        field(form, "Scan").set_input_files(scan)
        enter(form, label, text)
        job = accepted(page, form, "Reconstruct")
        assert settings(job) == by_flags(site, scan, flags) != unchanged, label
        expect(form.get_by_role("status")).to_be_visible()
        enter(form, label, "")
        if label == "Refocusing (°)":
            assert job["assumptions"]["pulses"]["width_ratio"] == 0.9
        if label == "Excitation (°)":
            assert "excitation_deg" not in job["assumptions"]["pulses"]
        if label == "Motion":
            assert not job["options"]["corrections"]["coils"]


def test_each_field_of_a_rerun_gives_what_its_flag_gives(page, service, api, site, scan):
    first = submit(api, scan)
    for label, text, flags in FIELDS:
        dialog = rerun_form(page, service, first)
        enter(dialog, label, text)
        assert settings(accepted(page, dialog, "Run")) == by_flags(site, scan, flags), label
        expect(dialog).to_have_count(0)


def test_a_rerun_keeps_what_is_not_edited_and_can_return_to_the_protocol(
    page, service, api, site, scan
):
    pulses = {"first_refocusing_deg": [170], "excitation_deg": 70, "refocusing_deg": 150}
    given = {"pulses": pulses, "synthetic_te_ms": [], "echo_spacing_ms": 11}
    first = submit(api, scan, options=json.dumps(given))
    dialog = rerun_form(page, service, first)
    expect(field(dialog, "Synthetic TEs (ms)")).to_have_value("none")
    enter(dialog, "Refocusing (°)", "140")
    pulses["refocusing_deg"] = 140
    assert settings(accepted(page, dialog, "Run")) == by_flags(site, scan, given)
    assumed = page.get_by_role("region", name="Assumptions")
    expect(assumed).to_contain_text("First angles170°Excitation70°Width ratio0.9")
    expect(assumed).to_contain_text("Coil maps correctionOff")

    dialog = rerun_form(page, service, first)
    button(dialog, "Use the protocol’s settings").click()  # noqa: RUF001
    job = accepted(page, dialog, "Run")
    assert (settings(job), job["changed_options"]) == (by_flags(site, scan, ""), [])


def test_a_blank_field_shows_the_value_that_applies(form, scan, tmp_path):
    def shows(label, text):
        expect(field(form, label)).to_have_attribute("title", text)

    form.get_by_text("Options").click()
    shows("Width ratio", "Varies by scan")
    shows("Time-bandwidth", "Default: 2.7")
    field(form, "Scan").set_input_files(scan)
    shows("Width ratio", "Default: 0.9")
    shows("Assumed T1 (ms)", "Default: 800")
    shows("Echo spacing (ms)", "Default: 10")
    shows("Coil maps", "Default: Off")
    expect(form).to_contain_text("Defaults of the stored protocol gels.")
    enter(form, "Pulses", "sinc")
    expect(form.get_by_text("A shape replaces all stored pulse values")).to_be_visible()
    for key, label in {
        "width_ratio": "Width ratio",
        "time_bandwidth": "Time-bandwidth",
        "refocusing_deg": "Refocusing (°)",
        "excitation_deg": "Excitation (°)",
    }.items():
        shows(label, f"Default: {getattr(Pulses(), key):g}")
    field(form, "Scan").set_input_files(small_scan_file(tmp_path, "other.mrd", stream=True))
    shows("Assumed T1 (ms)", "Varies by scan")
    button(form, "Remove scan.h5").click()
    shows("Assumed T1 (ms)", f"Default: {Options().t1_ms:g}")


def test_an_unclear_number_is_not_sent(form, api, scan):
    before = api.get("/v1/jobs").json()["total"]
    field(form, "Scan").set_input_files(scan)
    form.get_by_text("Options").click()
    enter(form, "Synthetic TEs (ms)", "80,5")
    enter(form, "Assumed T1 (ms)", "1,200")
    enter(form, "Priority", "1,5")
    form.get_by_text("Options").click()
    button(form, "Reconstruct").click()
    expect(form.locator(".fault:visible")).to_have_text(
        [
            "Write 1200 or 1.200.",
            "Write 80.5 for one value, or 80, 5 for two.",
            "Write a whole number from -100 to 100.",
        ]
    )
    assert api.get("/v1/jobs").json()["total"] == before


def test_lists_are_read_as_people_type_them_or_refused(page, service):
    full_width = "\N{FULLWIDTH DIGIT EIGHT}\N{FULLWIDTH DIGIT ZERO}"
    read = {"40 80": [40, 80], "40, 80,": [40, 80], "40;80": [40, 80], "40 , 80": [40, 80]}
    read |= {"40,5; 80,25": [40.5, 80.25], ".5\N{NO-BREAK SPACE}1e2": [0.5, 100], full_width: [80]}
    refused = ["40,80", "40,80,120", "40,5 80,5", "40,5, 80", "40,5; 80 90", "1,000; 80", "80 ms"]
    refused += ["0x50", "1.2.3", "1e999", "40 ,80", "80,5,"]
    page.goto(service.url)
    script = """async texts => {
        const { parseNumbers } = await import("./assets/js/numbers.js");
        return texts.map(text => { try { return parseNumbers(text) } catch { return null } });
    }"""
    expected = read | dict.fromkeys(refused)
    assert dict(zip(expected, page.evaluate(script, list(expected)), strict=True)) == expected


def newest(api, count):
    return {job["label"]: job for job in api.get(f"/v1/jobs?limit={count}").json()["jobs"]}


def test_several_scans_are_sent_and_a_dat_goes_with_its_seq(
    page, form, service, api, site, scan, played, provoked, tmp_path
):
    provoked.append("422")
    pulseq = protocol({"tSequenceFileName": '"%CustomerSeq%\\pulseq"', "lContrasts": 1})
    write_dat(dat := tmp_path / "Vials.dat", (pulseq, [line(samples) for samples in played.lines]))
    (bad := tmp_path / "bad.h5").write_text("not a scan")
    field(form, "Scan").set_input_files([bad, dat, played.sequence, scan])
    field(form, "Label of Vials.dat").fill("with a sequence")
    field(form, "Label of scan.h5").fill("plain")
    button(form, "Reconstruct").click()
    expect(form.get_by_role("status")).to_have_text("Accepted: plain, with a sequence")
    expect(form.get_by_role("alert")).to_contain_text("bad.h5: ")
    expect(form.get_by_role("listitem")).to_have_count(1)
    jobs = newest(api, 2)
    assert settings(jobs["plain"]) == by_flags(site, scan, "")
    job = jobs["with a sequence"]
    assert job["assumptions"]["pulses"] == read_sequence(played.sequence).pulses.model_dump(
        mode="json"
    )

    dialog = rerun_form(page, service, job["id"])
    expect(field(dialog, "Pulses")).to_have_attribute("title", "Default: RF waveforms")
    enter(dialog, "Refocusing (°)", "150")
    job = accepted(page, dialog, "Run")
    assert settings(job) == by_flags(site, dat, "--refocusing-deg 150", played.sequence)
    assert [change["option"] for change in job["changed_options"]] == ["pulses.refocusing_deg"]


def test_echo_images_are_sent_as_files_as_a_folder_and_as_a_zip(
    page, form, service, api, site, tmp_path
):
    folder = save(tmp_path / "Zyxwv", series())
    files = sorted(path for path in folder.rglob("*") if path.is_file())
    archive = shutil.make_archive(tmp_path / "packed", "zip", folder)
    (folder / "notes.txt").write_text("no image")
    volume = nibabel.Nifti1Image(np.float32(echo_images()).T[:, :, None], np.eye(4))
    volume.to_filename(nifti := tmp_path / "échos.nii.gz")
    (sidecar := tmp_path / "échos.json").write_text(
        json.dumps({"EchoTime": [t / 1e3 for t in TIMES_MS]})
    )
    field(form, "Scan").set_input_files([*files, archive])
    field(form, "Folder of images").set_input_files(folder)
    expect(form).to_contain_text("Left out, as no scan or image: Zyxwv/notes.txt.")
    field(form, "Scan").set_input_files([nifti, sidecar])
    names = {"Echo images": "files", "packed.zip": "zip", "Zyxwv": "folder", nifti.name: "NIfTI"}
    for name, label in names.items():
        field(form, f"Label of {name}").fill(label)
    form.get_by_text("Options").click()
    expect(field(form, "Prior weight")).to_be_hidden()
    button(form, "Reconstruct").click()
    expect(form.get_by_role("status").get_by_role("link")).to_have_count(4)

    jobs = newest(api, 4)
    assert jobs["files"]["scan"] == jobs["folder"]["scan"] == jobs["zip"]["scan"]
    assert jobs["NIfTI"]["scan"]["echoes"] == len(TIMES_MS)
    stored = site / "data" / "jobs" / jobs["folder"]["id"] / "scan"
    with zipfile.ZipFile(stored) as sent:
        assert sorted(map(sent.read, sent.namelist())) == sorted(p.read_bytes() for p in files)
        assert "Zyxwv" not in "".join(sent.namelist())
    dialog = rerun_form(page, service, jobs["zip"]["id"])
    enter(dialog, "Model", "exponential")
    changes = accepted(page, dialog, "Run")["changed_options"]
    assert changes == [{"option": "model", "value": "exponential", "protocol_value": "gf"}]
