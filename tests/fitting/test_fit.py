import json
from dataclasses import replace

import nibabel
import numpy as np
import pydicom
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import special

from api_schemas.options import Options
from api_schemas.pulses import Pulses
from gfmartini.errors import InputError
from gfmartini.fitting.fit import fit
from gfmartini.fitting.noise import MagnitudeNoise, estimate_noise
from gfmartini.fitting.trains import fit_trains
from gfmartini.formats.echo_images import EchoImages
from gfmartini.physics.echo_table import EchoModel
from gfmartini.simulation import bloch
from tests.support.scans import small_scan_file, small_simulation

RESPONSE = bloch.slice_response(Pulses(), np.ones(1))
FULL = {"phantom": "circles", "acceleration": 1, "size": 48, "echoes": 12}


def block_images(t2_ms, coils=1, snr=200, echoes=24, response=RESPONSE):
    """[echo, 60, 60]: the root sum of squares of a 40 x 40 square, amid noise."""
    signal = np.zeros((echoes, 60, 60))
    signal[:, 10:50, 10:50] = bloch.echo_train(response, t2_ms, 1000, 10, echoes)[0, :, None, None]
    power = np.random.default_rng(0).noncentral_chisquare(2 * coils, (snr * signal) ** 2)
    return (np.sqrt(power) / snr).astype(np.float32)


def fit_images(images, **options):
    info = small_simulation(size=images.shape[1:], echoes=len(images), acceleration=1).scan.info
    return fit(EchoImages(info, images[None]), Options(**options))


def in_block(image):
    return image[10:50, 10:50]


def medians(t2_ms, simulation):
    return [np.median(t2_ms[simulation.labels[0] == index]) for index in range(3)]


@pytest.mark.parametrize("coils", [1, 2, 8, 32])
def test_the_expected_magnitude_is_that_of_a_noncentral_chi(coils):
    signal = np.linspace(0, 20, 81)
    floor = np.sqrt(2) * special.gamma(coils + 0.5) / special.gamma(coils)
    exact = floor * special.hyp1f1(-0.5, coils, -(signal**2) / 2)
    noise = MagnitudeNoise(1.0, floor)
    mean, slope = noise.mean(signal)
    np.testing.assert_allclose(mean, exact, atol=0.02)
    np.testing.assert_allclose(slope, (noise.mean(signal + 1e-7)[0] - mean) / 1e-7, atol=1e-5)


@pytest.mark.parametrize(("coils", "floor"), [(1, 1.253), (4, 2.742), (32, 7.969)])
def test_noise_is_found_without_knowing_the_coils(coils, floor):
    noise = estimate_noise(block_images(80, coils, snr=50))
    assert (50 * noise.sd, 50 * noise.floor) == pytest.approx((1, floor), rel=0.12)


@settings(derandomize=True, deadline=None, max_examples=15)
@given(st.floats(10, 2000), st.floats(0.6, 1.3), st.floats(300, 4000), st.integers(3, 40))
def test_a_bloch_train_gives_back_its_t2_and_density(t2_ms, b1, t1_ms, echoes):
    response = bloch.slice_response(Pulses(shape="ideal"), np.array([b1]))
    train = 0.7 * bloch.echo_train(response, t2_ms, t1_ms, 10, echoes).T
    model = EchoModel(Pulses(shape="ideal"), 10, echoes)
    found = fit_trains(
        abs(train), model, np.array([b1]), np.array([t1_ms]), MagnitudeNoise(1e-5, 2e-5)
    )
    assert (found.t2_ms[0], found.spin_density[0]) == pytest.approx((t2_ms, 0.7), rel=3e-3)


@pytest.mark.parametrize(("coils", "masked"), [(1, False), (8, False), (32, False), (8, True)])
def test_the_noise_floor_does_not_lengthen_a_short_t2(coils, masked):
    images = block_images(25, coils, snr=40)
    if masked:
        images *= np.pad(np.ones((40, 40), np.float32), 10)
    maps = fit_images(images)
    assert np.median(in_block(maps.slices[0].t2_ms)) == pytest.approx(25, rel=0.015)
    assert maps.warnings == []


def test_a_floor_that_cannot_be_seen_is_reported():
    images = block_images(70, snr=30, echoes=16) * np.pad(np.ones((40, 40), np.float32), 10)
    assert "noise floor" in fit_images(images).warnings[0]


@pytest.mark.parametrize(("t2_ms", "coils"), [(30, 8), (80, 1), (300, 4)])
def test_the_deviation_predicts_the_spread(t2_ms, coils):
    (maps,) = fit_images(block_images(t2_ms, coils, snr=40)).slices
    assert in_block(maps.t2_sd_ms).mean() == pytest.approx(in_block(maps.t2_ms).std(), rel=0.15)
    assert in_block(maps.valid).all()
    assert maps.valid.sum() < 1610


def test_t2_that_the_train_cannot_determine_is_not_valid():
    assert in_block(fit_images(block_images(3000, snr=40, echoes=5)).slices[0].valid).mean() < 0.02


def test_the_exponential_model_ignores_the_first_echo():
    perfect = bloch.slice_response(Pulses(shape="ideal"), np.ones(1))
    images = 1e7 * block_images(60, response=perfect)
    images[0] *= 0.7
    (maps,) = fit_images(images, model="exponential", synthetic_te_ms=[60]).slices
    found = [in_block(image).mean() for image in (maps.t2_ms, maps.spin_density, *maps.synthetic)]
    assert found == pytest.approx([60, 1e7, 1e7 / np.e], rel=0.005)


def test_wrong_pulses_and_motion_are_reported():
    images = block_images(80, snr=50)
    assert fit_images(images).warnings == []
    assert "residual" in fit_images(images, pulses={"refocusing_deg": 110}).warnings[0]
    images[::3, :, ::2] *= 1.4
    images[::3, :, 1::2] *= 0.6
    assert "residual" in fit_images(images).warnings[0]


def test_blank_images_give_empty_maps_and_say_so():
    maps = fit_images(np.zeros((4, 16, 16), np.float32))
    assert not maps.slices[0].t2_ms.any()
    assert "empty" in maps.warnings[0]


@pytest.mark.parametrize("scale", [1e-8, 1e8])
def test_raw_data_with_field_maps(tmp_path, scale):
    made = {"pulses": Pulses(refocusing_deg=150), "b1_range": (0.6, 0.9), "size": (47, 54)}
    simulation = small_simulation(**FULL | made, scale=scale, readout_oversampling=2)
    np.save(tmp_path / "b1.npy", simulation.b1)
    np.save(tmp_path / "t1.npy", simulation.t1_ms)
    options = Options(pulses=made["pulses"], t1_ms=200)
    maps = fit(simulation.scan, options, b1_map=tmp_path / "b1.npy", t1_map=tmp_path / "t1.npy")
    assert medians(maps.slices[0].t2_ms, simulation) == pytest.approx([80, 50, 100], rel=0.015)
    assert (maps.assumptions.b1, maps.assumptions.t1_ms) == ("map", None)


def test_partial_fourier_counts_as_fully_sampled_but_a_missing_line_does_not():
    pattern = np.ones((12, 48), bool)
    pattern[:, :10] = False
    simulation = small_simulation(**FULL, pattern=pattern)
    t2_ms = fit(simulation.scan, Options()).slices[0].t2_ms
    assert medians(t2_ms, simulation) == pytest.approx([80, 50, 100], rel=0.03)
    pattern[5, 30] = False
    gapped = replace(simulation.scan.info, sampling=pattern[None])
    with pytest.raises(InputError, match="gfmartini recon"):
        fit(replace(simulation.scan, info=gapped), Options())


def write_nifti(folder, images):
    nibabel.save(nibabel.Nifti1Image(images.T[:, :, None], np.eye(4)), folder / "echoes.nii")
    return "echoes.nii --echo-spacing-ms 10"


def write_dicom(folder, images):
    (folder / "series").mkdir()
    for echo, image in enumerate(images):
        file = pydicom.Dataset()
        file.file_meta = pydicom.FileMetaDataset()
        file.SOPClassUID, file.SeriesInstanceUID = pydicom.uid.MRImageStorage, "1.2.3"
        file.Modality, file.EchoTime, file.ProtocolName = "MR", 10 * (echo + 1), "se_mc"
        file.set_pixel_data((3000 * image).round().astype(np.uint16), "MONOCHROME2", 16)
        file.save_as(folder / "series" / f"{echo}.dcm", enforce_file_format=True)
    return "series"


@pytest.mark.parametrize("write", [write_nifti, write_dicom])
def test_the_command_fits_images(gfmartini, tmp_path, write):
    gfmartini(f"fit {write(tmp_path, block_images(70, echoes=8))} -o maps")
    (path,) = tmp_path.glob("maps/nifti/**/*T2map.nii*")
    assert in_block(nibabel.load(path).get_fdata()).mean() == pytest.approx(0.070, rel=0.01)


def test_stored_protocols_give_their_pulses_but_not_their_solver(gfmartini, tmp_path):
    entry = {"pulses": {"width_ratio": 1.2}, "method": "cg-descent", "estimate_b1": True}
    (tmp_path / "site.json").write_text(json.dumps({"se_mc": entry}))
    source = write_dicom(tmp_path, block_images(70, echoes=8))
    printed = gfmartini(f"fit {source} -o maps --protocols site.json")
    assert "width ratio 1.2," in printed
    assert "B1 nominal" in printed


@pytest.mark.parametrize(
    ("made", "flags", "cause"),
    [
        ({"acceleration": 2}, "", "gfmartini recon"),
        ({"echoes": 3}, "--model exponential", "at least 4 echoes"),
        ({}, "--method cg-descent", "'method'"),
        ({}, "--prior-weight 2", "'prior_weight'"),
        ({}, "--estimate-b1", "'estimate_b1'"),
    ],
)
def test_the_command_refuses(gfmartini, tmp_path, made, flags, cause):
    small_scan_file(tmp_path, **{"acceleration": 1, "size": 16} | made)
    assert cause in gfmartini(f"fit scan.h5 -o maps {flags}", status=2)
    assert not (tmp_path / "maps").exists()
