"""A sequence reaches the reconstruction by every command, by upload and from a stored protocol."""

import json
import shutil

import httpx
import nibabel
import numpy as np
import pytest

from api_schemas.options import Options
from api_schemas.sequence import SequenceSettings
from gfmartini import InputError, read_scan
from gfmartini.formats.options_file import read_protocols
from gfmartini.pulseq.layout import read_sequence
from gfmartini.pulseq.writer import write_sequence
from service.jobs import Jobs
from service.settings import Settings
from tests.gateway.test_mrd_listener import first_text, listening
from tests.support.mrd_client import ConfigFile
from tests.support.playing import PLACES, T2_MS, as_raw_file, play, vial_t2_ms
from tests.support.raw_files import fourier, kspace_of
from tests.support.twix_files import line, protocol, write_dat


def assert_true_t2(folder, rtol=0.015):
    (path,) = (folder / "nifti").rglob("*T2map.nii*")
    image = nibabel.as_closest_canonical(nibabel.load(path))
    t2_ms = 1e3 * image.get_fdata()[::-1, ::-1, 0].T
    np.testing.assert_allclose(np.sort(vial_t2_ms(t2_ms)), T2_MS, rtol=rtol)


@pytest.fixture
def protocols(played, tmp_path):
    """The scans here name the protocol `pulseq`."""
    (folder := tmp_path / "site").mkdir()
    shutil.copy(played.sequence, folder / "vials.seq")
    entries = {
        "pulseq": {"sequence": "vials.seq"},
        "vials": {"sequence": "vials.seq", "t1_ms": 999},
    }
    (folder / "protocols.json").write_text(json.dumps(entries | {"plain": {}}))
    return folder / "protocols.json"


def test_recon_and_inspect_take_it_as_a_flag_or_from_the_protocol(
    gfmartini, played, protocols, tmp_path
):
    assert "--sequence" in gfmartini(f"recon {played.scan} -o out", 2)
    printed = gfmartini(f"inspect {played.scan} --sequence {played.sequence}")
    assert "10, every 12 ms" in printed
    assert "assuming pulses: RF waveforms" in printed
    assert "Warning" not in gfmartini(f"recon {played.scan} -o out --protocols {protocols}")
    assert_true_t2(tmp_path / "out")


def test_fit_and_calibrate_take_it_for_raw_data_and_for_images(gfmartini, played, tmp_path):
    settings = SequenceSettings(fov_mm=192, matrix=32, slices=1, echoes=8, acceleration=1)
    write_sequence(settings, tmp_path / "full.seq")
    (tmp_path / "full.mrd").write_bytes(
        as_raw_file(play(tmp_path / "full.seq", 0.192, 0.008)).stream()
    )
    assert "RF waveforms" in gfmartini("fit full.mrd --sequence full.seq -o raw")
    assert_true_t2(tmp_path / "raw")

    kspace = kspace_of(read_scan(tmp_path / "full.mrd", sequence=tmp_path / "full.seq"))
    images = np.linalg.norm(fourier(kspace, (2, 3), inverse=True), axis=1)[..., 16:48]
    volume = nibabel.Nifti1Image(images.T[:, :, None], np.diag([-6.0, -6, 4, 1]))
    nibabel.save(volume, tmp_path / "echoes.nii")
    assert "RF waveforms" in gfmartini("fit echoes.nii --sequence full.seq -o images")
    assert_true_t2(tmp_path / "images")
    assert "does not belong" in gfmartini(f"fit echoes.nii --sequence {played.sequence} -o x", 2)

    vials = (
        f"{x:.0f},{y:.0f},2,{t2},1000" for (x, y), t2 in zip(32 * PLACES + 16, T2_MS, strict=True)
    )
    (tmp_path / "vials.csv").write_text("\n".join(["x,y,radius,t2_ms,t1_ms", *vials]))
    gfmartini("calibrate full.mrd --sequence full.seq --regions vials.csv -o pulses.json")
    assert "Warning" not in gfmartini("fit full.mrd --sequence full.seq --options pulses.json -o c")
    assert_true_t2(tmp_path / "c")


def test_a_dat_is_submitted_with_its_sequence_which_a_rerun_keeps(
    gfmartini, service, played, tmp_path
):
    signature = {"tSequenceVariant": f'"{read_sequence(played.sequence).signature}"'}
    write_dat(tmp_path / "a.dat", (protocol(parameters=signature), list(map(line, played.lines))))
    printed = gfmartini(f"submit a.dat --sequence {played.sequence} --url {service.url} -o out")
    assert_true_t2(tmp_path / "out")
    route = f"{service.url}/v1/jobs/{printed.split('is job ')[1][:32]}/rerun"
    again = httpx.post(route, json={"options": {"pulses": None}}, trust_env=False).json()
    assert again["assumptions"]["pulses"]["shape"] == "waveforms"


def test_an_upload_cannot_name_a_file_on_the_server(service, played):
    form = {"files": {"file": played.scan.read_bytes()}, "trust_env": False}
    options = json.dumps({"sequence": str(played.sequence)})
    reply = httpx.post(f"{service.url}/v1/jobs", data={"options": options}, **form)
    assert (reply.status_code, "not an option" in reply.text) == (422, True)


def test_a_job_keeps_a_copy_of_its_protocols_sequence_and_a_repeat_is_one_job(
    played, protocols, tmp_path
):
    def submit():
        with jobs.stage("the same key") as upload:
            upload.write("scan", played.scan.read_bytes())
            return jobs.submit(upload, Options())

    with Jobs(Settings(data_dir=tmp_path / "data", protocols_file=protocols)) as jobs:
        first = submit()
        assert submit().id == first.id
        protocols.with_name("vials.seq").write_text("replaced")
        assert jobs.run_again(first.id, Options()).assumptions.echo_spacing_ms == 12


def test_an_mrd_client_gets_the_sequence_of_the_protocol_that_applies(played, protocols, tmp_path):
    with listening(tmp_path, protocols_file=protocols) as (_, port):
        stream = played.scan.read_bytes()
        assert "RF waveforms" in first_text(port, stream)
        assert "T1 999 ms; echo spacing 12 ms" in first_text(port, ConfigFile("vials"), stream)
        assert first_text(port, ConfigFile("plain"), stream).startswith("ERR")


@pytest.mark.parametrize("name", ["gone.seq", 7, "", "a\0b"])
def test_a_stored_sequence_that_is_no_file_is_refused_at_once(tmp_path, name):
    (tmp_path / "protocols.json").write_text(json.dumps({"knee": {"sequence": name}}))
    with pytest.raises(InputError, match="Protocol 'knee': Its sequence"):
        read_protocols(tmp_path / "protocols.json")
