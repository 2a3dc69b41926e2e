"""The library as a researcher calls it."""

import io
import re
from pathlib import Path

import nibabel
import numpy as np
import pytest
from PIL import Image

import gfmartini
from gfmartini import InputError, Pulses
from gfmartini.simulation import bloch
from tests.support import raw_files
from tests.support.exports import LABELS, SPACING_MS, T2_MS, TIMES_MS, assert_true_t2, echo_images
from tests.support.scans import small_simulation

SPACING = {"echo_spacing_ms": 10}


def kspace_of(simulation):
    """[slice, echo, coil, phase, read]"""
    scan = simulation.scan
    slices = [raw_files.kspace_of(scan, index) for index in range(len(scan.info.slices))]
    return np.array(slices, np.complex64)


def error_of(maps, simulation):
    gels = simulation.labels > 0
    return np.median(np.abs(maps.t2_ms[gels] / simulation.t2_ms[gels] - 1))


@pytest.fixture(scope="module")
def gels():
    return small_simulation(size=(48, 54), slices=2, coils=4, b1_range=(0.7, 0.9))


def test_arrays_in_and_volumes_out(gels):
    scan = gfmartini.scan_from_array(kspace_of(gels), echo_spacing_ms=np.float32(10))
    b1 = gels.b1.copy()
    options = {"synthetic_te_ms": np.array([40, 80]), "t1_ms": np.int64(900)}
    maps = gfmartini.reconstruct(scan, options, b1_map=b1, t1_map=gels.t1_ms)
    assert error_of(maps, gels) < 0.03
    assert maps.t2_ms.shape == maps.valid.shape == maps.t2_sd_ms.shape == (2, 48, 54)
    assert (maps.synthetic.shape, maps.b1, maps.warnings) == ((2, 2, 48, 54), None, [])
    np.testing.assert_array_equal(b1, gels.b1)
    assert Image.open(io.BytesIO(maps._repr_png_())).format == "PNG"


def test_a_path_a_cfl_pair_and_an_array_give_one_map(tmp_path):
    simulation = small_simulation(size=(32, 40))
    (kspace,) = kspace_of(simulation)
    by_array = gfmartini.reconstruct(gfmartini.scan_from_array(kspace, **SPACING)).t2_ms
    in_bart = kspace.T[:, :, None, :, None, :]
    (tmp_path / "k.hdr").write_text(
        f"# Dimensions\n{' '.join(map(str, in_bart.shape))} \n# Files\n"
    )
    (tmp_path / "k.cfl").write_bytes(in_bart.tobytes("F"))
    for name in ("k.cfl", "k.hdr", "k"):
        np.testing.assert_array_equal(
            gfmartini.reconstruct(tmp_path / name, SPACING).t2_ms, by_array
        )
    by_path = gfmartini.reconstruct(str(simulation.write(tmp_path / "scan.h5"))).t2_ms
    np.testing.assert_allclose(by_path, by_array, rtol=1e-3)
    with pytest.raises(InputError, match="echo_spacing_ms"):
        gfmartini.read_scan(tmp_path / "k.cfl")
    (tmp_path / "k.hdr").write_text("# Dimensions\n40 32 1 2 8\n")
    with pytest.raises(InputError, match=r"5 \(echo\)"):
        gfmartini.read_scan(tmp_path / "k.cfl", SPACING)


SLIPS = {
    "shape": lambda k: k[0],
    "must be complex": np.abs,
    "ragged": lambda k: [k, k[0]],
    "NaN": lambda k: k * np.nan,
    "only zeros": np.zeros_like,
    "echo, coil, phase, read": lambda k: k.swapaxes(0, 1),
    r"echo, coil|shape": lambda k: k.T,
    "fftshift": lambda k: np.fft.ifftshift(k, (2, 3)),
    "images": lambda k: np.fft.fftshift(np.fft.ifft2(np.fft.ifftshift(k, (2, 3))), (2, 3)),
}


@pytest.mark.parametrize("acceleration", [1, 2, 4])
def test_slips_in_k_space_are_named(acceleration):
    (kspace,) = kspace_of(small_simulation(size=48, coils=4, acceleration=acceleration))
    swapped = {"last two axes": lambda k: k.swapaxes(2, 3)} if acceleration > 1 else {}
    for cause, slip in (SLIPS | swapped).items():
        with pytest.raises(InputError, match=cause):
            gfmartini.scan_from_array(slip(kspace), **SPACING)


@pytest.mark.parametrize("pattern", ["block", "interleaved", "random"])
@pytest.mark.parametrize("phantom", ["circles", "head"])
def test_sound_k_space_is_taken(phantom, pattern):
    for seed, (acceleration, snr) in enumerate([(1, 5), (3, 20), (8, 500)]):
        made = {"acceleration": acceleration, "snr": snr, "seed": seed, "size": (33, 47)}
        simulation = small_simulation(phantom=phantom, pattern=pattern, **made)
        scan = gfmartini.scan_from_array(kspace_of(simulation), **SPACING)
        np.testing.assert_array_equal(scan.info.sampling, simulation.scan.info.sampling)


def test_the_exact_zeros_of_a_noise_free_square_are_no_slip():
    images = np.exp(-np.arange(1, 9) / 8)[:, None, None, None] * np.pad(np.ones((16, 16)), 8)
    kspace = np.fft.fftshift(np.fft.fft2(np.fft.ifftshift(images, (2, 3))), (2, 3))
    assert not kspace[..., 2].any()
    assert gfmartini.scan_from_array(kspace, **SPACING).info.echoes == 8


@pytest.mark.parametrize(
    ("call", "cause"),
    [
        (lambda scan: gfmartini.reconstruct(np.zeros((8, 2, 9, 9))), "scan_from_array"),
        (lambda scan: gfmartini.reconstruct(scan, "gf"), "dict"),
        (lambda scan: gfmartini.reconstruct(scan, {"t1": 9}), "Unknown option"),
        (lambda scan: gfmartini.reconstruct(scan, b1_map=np.ones(32)), "phase, read"),
        (lambda scan: gfmartini.reconstruct(scan, b1_map=1j * np.ones((32, 32))), "real"),
        (lambda scan: gfmartini.reconstruct(scan, t1_map={}), "an array"),
        (lambda scan: gfmartini.read_scan(None), "path"),
        (lambda scan: gfmartini.write_maps("maps", scan), "Maps"),
        (lambda scan: gfmartini.fit(scan), "undersampled"),
        (lambda scan: gfmartini.fit(None), "a path, a scan, or an array"),
        (lambda scan: gfmartini.fit(echo_images()[0], SPACING), "echo, y, x"),
        (lambda scan: gfmartini.fit(echo_images().T, SPACING), "along axis 2"),
        (lambda scan: gfmartini.fit(echo_images()[::-1], SPACING), "order of time"),
        (lambda scan: gfmartini.fit(np.stack([echo_images()] * 4, 1), SPACING), "along axis 0"),
        (lambda scan: gfmartini.fit(echo_images()), "echo_spacing_ms"),
        (lambda scan: gfmartini.fit(echo_images(), echo_times_ms=TIMES_MS / 1000), "in ms"),
        (lambda scan: gfmartini.fit(echo_images(), {"estimate_b1": True}), "no effect"),
        (lambda scan: gfmartini.calibrate(scan, [{"x": 3, "T2": 4}]), "key 'T2'"),
        (lambda scan: gfmartini.echo_train(-5, echoes=4, **SPACING), "t2_ms"),
        (lambda scan: gfmartini.echo_train(50, echoes=4.5, **SPACING), "whole"),
        (lambda scan: gfmartini.echo_train([5, 6], echoes=4, b1=[1] * 3, **SPACING), "broadcast"),
    ],
)
def test_wrong_arguments(call, cause):
    with pytest.raises(InputError, match=cause):
        call(small_simulation().scan)


@pytest.mark.parametrize("pulses", [{"refocusing_deg": 140}, {"first_refocusing_deg": [160]}])
def test_echo_train_is_the_bloch_simulation(pulses):
    b1, t2_ms = np.array([0.7, 1.1]), np.array([[30], [200], [30]])
    found = gfmartini.echo_train(t2_ms, echoes=9, pulses=pulses, b1=b1, t1_ms=700, **SPACING)
    response = bloch.slice_response(Pulses(**pulses), b1)
    expected = [bloch.echo_train(response, t2, 700, 10, 9) for t2 in t2_ms[:, 0]]
    per_density = found.sum() / np.sum(expected)  # the two count a slice's spins differently
    np.testing.assert_allclose(found / per_density, expected, atol=2e-3)
    ideal = gfmartini.echo_train(50, echoes=3, pulses={"shape": "ideal"}, t1_ms=np.inf, **SPACING)
    np.testing.assert_allclose(ideal, np.exp(-np.array([0.2, 0.4, 0.6])), rtol=1e-6)


def test_fit_of_arrays_and_its_statistics(tmp_path):
    maps = gfmartini.fit([echo_images(0), 1j * echo_images(1)], echo_times_ms=TIMES_MS)
    assert_true_t2(maps.t2_ms)
    regions = maps.statistics(np.where(LABELS, LABELS, 9))
    assert [regions[n].t2_mean_ms for n in (1, 2, 3)] == pytest.approx(T2_MS, rel=0.01)
    assert regions[2].t2_sd_ms == pytest.approx(maps.t2_ms[:, LABELS == 2].std(ddof=1), rel=1e-3)
    assert (regions[9].pixels, regions[9].valid_pixels) == (2 * (LABELS == 0).sum(), 0)
    assert maps.statistics(LABELS == 3) == {1: regions[3]}
    assert maps.statistics(np.where(LABELS == 3, 1, -1)) == {1: regions[3]}
    with pytest.raises(InputError, match="shape"):
        maps.statistics(LABELS.T)
    with pytest.raises(InputError, match="whole numbers"):
        maps.statistics(LABELS / 2)

    gfmartini.write_maps(maps, tmp_path)
    saved = nibabel.as_closest_canonical(nibabel.load(next(tmp_path.rglob("*_T2map.nii.gz"))))
    drawn = np.uint8(abs(saved.get_fdata() - 0.09) < 0.01)
    nibabel.save(nibabel.Nifti1Image(drawn, saved.affine), tmp_path / "mask.nii")
    assert maps.statistics(tmp_path / "mask.nii") == {1: regions[2]}


def test_calibrate_finds_the_pulses_from_a_wrong_start():
    regions = [
        {"x": x, "y": 9, "radius": 4, "t2_ms": t2, "t1_ms": 1000.0}
        for x, t2 in zip((9, 24, 39), T2_MS, strict=True)
    ]
    options = {"echo_spacing_ms": SPACING_MS, "pulses": {"width_ratio": 2.5}}
    found = gfmartini.calibrate(echo_images(level=9000).clip(0, 4095 * 1.5), regions, options)
    assert np.abs(found.before_ms / T2_MS - 1).min() > 0.03
    assert_true_t2(gfmartini.fit(echo_images(), options | {"pulses": found.pulses}).t2_ms, 1)


def test_the_manual_covers_every_public_name():
    page = (Path(__file__).parents[2] / "docs/python.md").read_text()
    public = [name for name in dir(gfmartini.Maps) if not name.startswith("_")]
    assert [n for n in (*gfmartini.__all__, *public) if not re.search(rf"`{n}\b", page)] == []
