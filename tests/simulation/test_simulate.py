from dataclasses import replace

import ismrmrd
import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from api_schemas.pulses import Pulses
from gfmartini.errors import InputError
from gfmartini.formats.raw import read_scan
from gfmartini.simulation import Tissue
from gfmartini.simulation.patterns import PATTERNS, sampling_pattern
from gfmartini.simulation.phantoms import PHANTOMS
from tests.support.scans import small_simulation

CLEAN = {"acceleration": 1, "snr": np.inf, "pulses": Pulses(shape="ideal")}
TIMES_MS = 10 * np.arange(1, 9)


def echo_images(simulation, index=0):
    """Root-sum-of-squares images [echo, phase, read] of a fully sampled scan."""
    info, samples = simulation.scan.info, simulation.scan.load_slice(index).samples
    kspace = samples.reshape(info.echoes, -1, *samples.shape[1:])
    images = np.fft.fftshift(np.fft.ifftn(kspace, axes=(1, 3), norm="ortho"), (1, 3))
    return np.linalg.norm(images, axis=2)


@pytest.mark.parametrize("phantom", ["circles", "gels", "head"])
def test_labelled_pixels_decay_as_the_truth_says(phantom):
    simulation = small_simulation(phantom=phantom, size=(127, 140), slices=4, scale=1e-6, **CLEAN)
    images, labels = echo_images(simulation, 3), simulation.labels[3]
    for index, tissue in enumerate(simulation.tissues):
        expected = 1e-6 * tissue.density * np.exp(-TIMES_MS / tissue.t2_ms)
        np.testing.assert_allclose(images[:, labels == index].mean(axis=1), expected, rtol=0.03)
        assert set(simulation.t2_ms[3][labels == index]) == {tissue.t2_ms}


@pytest.mark.parametrize("size", [(33, 48), (48, 35)])
def test_each_slice_lies_where_its_truth_does(size):
    simulation = small_simulation(size=size, slices=3, **CLEAN)
    for index, truth in enumerate(simulation.spin_density):
        image = echo_images(simulation, index)[0]
        shifts = [(0, 0), (0, 1), (0, -1), (1, 0), (-1, 0)]
        errors = [np.abs(np.roll(image, shift, (0, 1)) - truth).sum() for shift in shifts]
        assert np.argmin(errors) == 0
    assert (simulation.labels[0] != simulation.labels[1]).any()


def test_analytic_circles_agree_with_drawn_ones_and_ring():
    analytic = PHANTOMS["circles"]((64, 51))
    exact, drawn = (p.fractions((64, 51)) for p in (analytic, replace(analytic, circles=())))
    assert np.abs(exact - drawn).mean() < 0.005
    assert exact.real.max() > 1.05


def test_lesion_labels_cover_whole_lesions():
    simulation = small_simulation(phantom="lesions", size=(60, 71))
    found = {}
    for index, tissue in enumerate(simulation.tissues[1:], 1):
        found[tissue.name] = tuple(np.ptp(np.argwhere(simulation.labels[0] == index), axis=0) + 1)
    for width in (2, 3, 5):
        assert found[f"disc, {width} px"] == (width, width)
        assert found[f"bar along read, {width} px"] == (width, 10)
        assert found[f"bar along phase, {width} px"] == (10, width)


def test_two_components_and_b1_reach_the_signal():
    mixed = Tissue("surround", 80, 1000, second_t2_ms=15, second_fraction=0.3)
    simulation = small_simulation(phantom="circles", size=64, tissues=[mixed], **CLEAN)
    expected = 0.7 * np.exp(-TIMES_MS / 80) + 0.3 * np.exp(-TIMES_MS / 15)
    inside = simulation.labels[0] == 0
    np.testing.assert_allclose(echo_images(simulation)[:, inside].mean(axis=1), expected, 0.01)
    uneven = small_simulation(
        phantom="circles", size=64, tissues=[mixed], b1_range=(0.5, 1), **CLEAN
    )
    loss = echo_images(uneven)[0] / echo_images(simulation)[0]
    np.testing.assert_allclose(loss[inside], np.sin(uneven.b1[0][inside] * np.pi / 2) ** 3, 0.02)


def test_noise_has_the_stated_level_and_correlation():
    shared = {"coils": 3, "slices": 2, "readout_oversampling": 2}
    noisy = small_simulation(snr=50, noise_correlation=0.6, noise_scan=True, **shared).scan
    clean = small_simulation(snr=np.inf, **shared).scan
    first, second = (noisy.load_slice(i).samples - clean.load_slice(i).samples for i in (0, 1))
    covariance = np.cov(first.swapaxes(0, 1).reshape(3, -1))
    expected = 0.6 ** np.abs(np.subtract.outer(range(3), range(3)))
    np.testing.assert_allclose(np.abs(covariance) * 50**2 / 2, expected, atol=0.04)
    np.testing.assert_allclose(noisy.load_slice(0).noise_covariance, covariance, atol=6e-5)
    assert abs(np.vdot(first, second) / np.vdot(first, first)) < 0.03


def test_the_seed_decides_the_scan():
    a, b, c = (small_simulation(seed=seed).scan.load_slice(0).samples for seed in (1, 1, 2))
    assert (a == b).all() and (a != c).any()


@settings(derandomize=True, max_examples=60, deadline=None)
@given(st.sampled_from(list(PATTERNS)), st.integers(16, 200), st.integers(1, 16))
def test_every_echo_has_the_same_number_of_lines(name, rows, acceleration):
    sampling = sampling_pattern(name, rows, 48, acceleration)
    assert set(sampling.sum(axis=1)) == {np.ceil(rows / acceleration)}
    if name != "random":
        assert sampling.any(axis=0).all()
    if name == "block":
        assert sampling[:2, rows // 2 - 1 : rows // 2 + 2].any(axis=1).all()


@pytest.mark.parametrize("stream", [False, True])
def test_the_ismrmrd_package_and_our_reader_read_the_file(tmp_path, stream):
    simulation = small_simulation(
        size=(33, 40), slices=2, noise_scan=True, readout_oversampling=2, protocol_name="<ß&>"
    )
    path, lines = simulation.write(tmp_path / "scan", stream), simulation.scan.load_slice(1)
    if stream:
        with path.open("rb") as file:
            header, *acquisitions = ismrmrd.ProtocolDeserializer(file).deserialize()
    else:
        with ismrmrd.File(str(path), "r") as file:
            header, acquisitions = file["dataset"].header, file["dataset"].acquisitions[:]
    assert header.measurementInformation.protocolName == "<ß&>"
    np.testing.assert_array_equal(header.sequenceParameters.TE, TIMES_MS)
    assert acquisitions[0].is_flag_set(ismrmrd.ACQ_IS_NOISE_MEASUREMENT)
    np.testing.assert_array_equal([a.data for a in acquisitions if a.idx.slice == 1], lines.samples)
    scan = read_scan(path)
    assert scan.info.summary() == simulation.scan.info.summary()
    assert scan.info.slices == simulation.scan.info.slices
    assert scan.info.warnings == ()


@pytest.mark.parametrize(
    ("arguments", "named"),
    [
        ({"phantom": "knee"}, "circles, gels"),
        ({"pattern": "spiral"}, "block"),
        ({"pattern": np.ones((8, 31), bool)}, "32 rows"),
        ({"size": 10**6}, "size"),
        ({"size": 1024, "coils": 128}, "1 GiB"),
        ({"snr": np.nan}, "snr"),
        ({"acceleration": 0}, "acceleration"),
        ({"phantom": "lesions"}, "at least 48"),
        ({"tissues": [Tissue("fat", 80, 300)]}, "bath"),
    ],
)
def test_bad_arguments_are_named(arguments, named):
    with pytest.raises(InputError, match=named):
        small_simulation(**arguments)
