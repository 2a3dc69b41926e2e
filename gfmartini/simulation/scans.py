"""Put a phantom, pulses, coils and a sampling pattern together into a scan."""

from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from pathlib import Path
from typing import TypeVar

import numpy as np
from numpy.typing import NDArray

from api_schemas.options import Options
from api_schemas.pulses import Pulses
from gfmartini.arrays import Bools, Complexes, Floats, Ints
from gfmartini.errors import InputError
from gfmartini.scan import Grid, Identity, Scan, ScanInfo, SliceGeometry, SliceLines
from gfmartini.simulation import bloch, receiver
from gfmartini.simulation.fourier import coordinates
from gfmartini.simulation.patterns import PATTERNS, sampling_pattern
from gfmartini.simulation.phantoms import PHANTOMS, Phantom, Tissue
from gfmartini.simulation.writing import write_scan

_T = TypeVar("_T")
_Scalar = TypeVar("_Scalar", bound=np.generic)

_FIELD_OF_VIEW_MM = 250.0
_THICKNESS_MM = 4.0
_SLICE_SPACING_MM = 5.0
_MARGIN = 16  # lines of k-space that are simulated beyond the matrix
_B1_STEP = 0.025
_NOISE_LINES = 64
_MOST_SAMPLES = 1 << 27  # 1 GiB
_SLICE_SHIFTS = (0, 1, -1, 2, -2)  # pixels along the readout, so that neighbouring slices differ
_PHANTOM_IDENTITY = Identity(patient_name="Phantom^Simulated", patient_id="SIMULATED")


@dataclass(frozen=True)
class Simulation:
    """A scan and its truth. Maps are [slice, phase, read], taken at the centre of each pixel."""

    scan: Scan
    options: Options  # with the true pulses
    tissues: tuple[Tissue, ...]
    labels: Ints  # index into `tissues`; -1 outside, and where tissues mix
    t2_ms: Floats  # of the first component; 0 outside
    spin_density: Floats
    t1_ms: Floats  # 1000 outside
    b1: Floats  # fraction of nominal
    noise_scan: Complexes | None  # [line, coil, read]

    def write(self, path: str | Path, stream: bool = False) -> Path:
        """Save the scan as ISMRMRD HDF5, or as an MRD stream."""
        return write_scan(self.scan, Path(path), stream, self.noise_scan)


def simulate(
    phantom: str = "gels",
    acceleration: int = 6,
    *,
    pattern: str | Bools = "block",
    size: int | tuple[int, int] = 192,
    echoes: int = 25,
    echo_spacing_ms: float = 10.0,
    coils: int = 4,
    snr: float = 80.0,
    slices: int = 1,
    pulses: Pulses | None = None,
    b1_range: tuple[float, float] = (1.0, 1.0),
    seed: int = 0,
    tissues: Sequence[Tissue] = (),
    noise_correlation: float = 0.0,
    noise_scan: bool = False,
    readout_oversampling: int = 1,
    scale: float = 1.0,
    protocol_name: str = "simulated",
    identity: Identity = _PHANTOM_IDENTITY,
) -> Simulation:
    """Simulate a multi-echo spin-echo scan of `circles`, `gels`, `head` or `lesions`.

    `pattern` is `block`, `interleaved`, `random`, or an array [echo, row] of the lines to measure.
    `size` is (rows, columns). `snr` is that of unit signal in a fully sampled echo image, and may
    be infinite. B1 falls from the top of `b1_range` near the middle to its bottom in the corners.
    `tissues` replace the phantom's tissues of the same names. `scale` multiplies all samples.
    """
    shape = (size, size) if isinstance(size, int) else size
    _check_ranges(
        ("size", shape, 16, 1024),
        ("acceleration", [acceleration], 1, shape[0]),
        ("echoes", [echoes], 1, 128),
        ("echo_spacing_ms", [echo_spacing_ms], 1, 1000),
        ("coils", [coils], 1, 128),
        ("snr", [snr], 0.1, np.inf),
        ("slices", [slices], 1, 512),
        ("b1_range", b1_range, 0.2, 2),
        ("seed", [seed], 0, np.inf),
        ("noise_correlation", [noise_correlation], 0, 0.99),
        ("readout_oversampling", [readout_oversampling], 1, 4),
        ("scale", [scale], 1e-20, 1e20),
    )
    pulses = pulses or Pulses()
    drawn = _with_tissues(_choose("phantom", phantom, PHANTOMS)(shape), tissues)
    sampling = _sampling(pattern, shape[0], echoes, acceleration, seed)
    if sampling.sum() * coils * shape[1] * readout_oversampling > _MOST_SAMPLES:
        raise InputError("A simulated slice can hold 1 GiB. Lower the size, coils or echoes.")
    fine = (shape[0] + _MARGIN, shape[1] + _MARGIN)
    images = _echo_images(drawn, _b1_map(b1_range, fine), pulses, echo_spacing_ms, echoes)
    lines = receiver.measure(images, receiver.sensitivities(coils, fine), sampling, shape[1])
    lines = receiver.oversample(lines * float(scale), readout_oversampling)
    noise = receiver.Noise(scale / snr, noise_correlation, seed)
    noise_lines = noise.draw((_NOISE_LINES, *lines.shape[1:]), 0) if noise_scan else None
    info = ScanInfo(
        grid=_grid(shape, lines.shape[2]),
        slices=tuple(_axial_slice(index, slices) for index in range(slices)),
        sampling=np.broadcast_to(sampling, (slices, *sampling.shape)),
        coils=coils,
        echo_spacing_ms=float(echo_spacing_ms),
        protocol_name=protocol_name,
        vendor="Simulated",
        patient_position="HFS",
        repetition_time_ms=4000.0,
        field_strength_t=3.0,
        identity=identity,
    )
    return Simulation(
        scan=Scan(info, _slice_loader(lines, sampling, noise, noise_lines)),
        options=Options(pulses=pulses),
        tissues=drawn.tissues,
        labels=_in_each_slice(drawn.labels(), slices),
        t2_ms=_in_each_slice(_tissue_map(drawn, "t2_ms", 0), slices),
        spin_density=_in_each_slice(scale * _tissue_map(drawn, "density", 0), slices),
        t1_ms=_in_each_slice(_tissue_map(drawn, "t1_ms", 1000), slices),
        b1=_in_each_slice(_b1_map(b1_range, shape), slices),
        noise_scan=noise_lines,
    )


def _check_ranges(*rules: tuple[str, Sequence[float], float, float]) -> None:
    for name, values, least, most in rules:
        if not all(least <= value <= most for value in values):
            allowed = f"at least {least:g}" if most == np.inf else f"from {least:g} to {most:g}"
            raise InputError(f"A simulation's {name} must be {allowed}.")


def _choose(kind: str, name: str, choices: Mapping[str, _T]) -> _T:
    if name not in choices:
        raise InputError(f"There is no {kind} {name!r}. Choose from: {', '.join(choices)}.")
    return choices[name]


def _with_tissues(phantom: Phantom, replacements: Sequence[Tissue]) -> Phantom:
    by_name = {tissue.name: tissue for tissue in phantom.tissues}
    for tissue in replacements:
        _choose("tissue", tissue.name, by_name)
        by_name[tissue.name] = tissue
    return replace(phantom, tissues=tuple(by_name.values()))


def _sampling(pattern: str | Bools, rows: int, echoes: int, acceleration: int, seed: int) -> Bools:
    if isinstance(pattern, str):
        _choose("pattern", pattern, PATTERNS)
        return sampling_pattern(pattern, rows, echoes, acceleration, seed)
    if pattern.shape != (echoes, rows) or not pattern.any():
        raise InputError(f"The pattern must be {echoes} echoes by {rows} rows, and not empty.")
    return pattern.astype(bool)


def _b1_map(b1_range: tuple[float, float], shape: tuple[int, int]) -> Floats:
    y, x = coordinates(shape)
    low, high = sorted(b1_range)
    bump: Floats = np.exp(-2.3 * ((y + 0.06) ** 2 + (x - 0.09) ** 2))
    return (low + (high - low) * bump).astype(np.float32)


def _echo_images(
    phantom: Phantom, b1: Floats, pulses: Pulses, spacing_ms: float, echoes: int
) -> Iterator[Complexes]:
    """One image per echo, on the matrix of `b1`."""
    b1_values = np.linspace(b1.min(), b1.max(), 1 + int(np.ceil(np.ptp(b1) / _B1_STEP)))
    response = bloch.slice_response(pulses, b1_values)
    trains = np.stack([_train(tissue, response, spacing_ms, echoes) for tissue in phantom.tissues])
    fractions = phantom.fractions((b1.shape[0], b1.shape[1]))
    for echo in range(echoes):
        signals = np.array([np.interp(b1, b1_values, row) for row in trains[..., echo]], np.float32)
        yield (fractions * signals).sum(axis=0)


def _train(tissue: Tissue, response: bloch.SliceResponse, spacing_ms: float, echoes: int) -> Floats:
    train = bloch.echo_train(response, tissue.t2_ms, tissue.t1_ms, spacing_ms, echoes)
    if tissue.second_t2_ms is not None:
        second = bloch.echo_train(response, tissue.second_t2_ms, tissue.t1_ms, spacing_ms, echoes)
        train += tissue.second_fraction * (second - train)
    return tissue.density * train


def _grid(shape: tuple[int, int], samples: int) -> Grid:
    pixel_mm = _FIELD_OF_VIEW_MM / max(shape)
    return Grid((shape[0], samples), shape, (pixel_mm, pixel_mm), _THICKNESS_MM)


def _axial_slice(index: int, slices: int) -> SliceGeometry:
    centre = (0.0, 0.0, _SLICE_SPACING_MM * (index - slices // 2))
    return SliceGeometry(centre, (1.0, 0.0, 0.0), (0.0, 1.0, 0.0), (0.0, 0.0, 1.0))


def _slice_loader(
    lines: Complexes, sampling: Bools, noise: receiver.Noise, noise_lines: Complexes | None
) -> Callable[[int], SliceLines]:
    """Slices share their noiseless lines, so that many cost little more than one."""
    echo, row = np.nonzero(sampling)
    covariance = None
    if noise_lines is not None:
        by_coil = noise_lines.swapaxes(0, 1).reshape(lines.shape[1], -1).astype(complex)
        covariance = by_coil @ by_coil.conj().T / by_coil.shape[1]

    def load(index: int) -> SliceLines:
        samples = receiver.shift(lines, _shift(index)) + noise.draw(lines.shape, index + 1)
        return SliceLines(samples, echo, row, np.ones(len(row)), (0, lines.shape[2]), covariance)

    return load


def _shift(index: int) -> int:
    return _SLICE_SHIFTS[index % len(_SLICE_SHIFTS)]


def _tissue_map(phantom: Phantom, field: str, outside: float) -> Floats:
    values = [getattr(tissue, field) for tissue in phantom.tissues]
    return np.array([*values, outside], np.float32)[phantom.at_centres()]


def _in_each_slice(image: NDArray[_Scalar], slices: int) -> NDArray[_Scalar]:
    return np.stack([np.roll(image, _shift(index), axis=1) for index in range(slices)])
