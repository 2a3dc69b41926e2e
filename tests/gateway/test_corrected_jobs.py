"""A flawed GRAPPA scan from `simulate` to the maps, with what was corrected said in each place."""

import httpx
import numpy as np
import pydicom
import pytest

from service.cli.main import main

SCAN = "--phantom head --size 64 --echoes 12 --coils 8 --coil-array helmet -R 3 --grappa 2"


def run(capsys, *arguments):
    with pytest.raises(SystemExit) as ended:
        main([str(argument) for argument in arguments])
    return ended.value.code, "".join(capsys.readouterr())


def test_the_terminal_the_api_and_the_image_say_what_was_corrected(service, tmp_path, capsys):
    scan, flaws = tmp_path / "scan.h5", ["--flaw", "odd-even=10", "--flaw", "spikes=2"]
    run(capsys, "simulate", "-o", scan, *SCAN.split(), "--reference", "separate", *flaws)
    _, local = run(capsys, "recon", scan, "-o", tmp_path / "local")
    _, served = run(capsys, "submit", scan, "--url", service.url, "-o", tmp_path / "served")
    url = f"{service.url}/v1/jobs/{served.split('is job ')[1][:32]}"
    job, layout = (httpx.get(url + part, trust_env=False).json() for part in ("", "/slices/0"))
    images = [pydicom.dcmread(tmp_path / way / "dicom/t2/0001.dcm") for way in ("local", "served")]

    assert [phrase[:10] for phrase in job["corrections"]] == ["echo phase", "2 spike(s)"]
    for text in (local, served, *(image.ImageComments for image in images)):
        assert all(f"Corrected {phrase}." in text for phrase in job["corrections"])
    np.testing.assert_allclose(np.diff(layout["corrections"]["echo_phase_deg"])[::2], -20, atol=2)
    np.testing.assert_array_equal(images[0].pixel_array, images[1].pixel_array)


@pytest.mark.parametrize(
    ("flaw", "cause"),
    [("wobble", "no flaw"), ("slip=far", "not a size"), ("slip=nan", "from 0"), ("fat", "head")],
)
def test_a_flaw_that_cannot_be_simulated_is_refused(tmp_path, capsys, flaw, cause):
    status, printed = run(capsys, "simulate", "-o", tmp_path / "s.h5", "--size", 32, "--flaw", flaw)
    assert status == 2
    assert cause in printed
