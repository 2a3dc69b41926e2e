"""Put a phantom, pulses, coils and a sampling pattern together into a scan."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, replace
from pathlib import Path
from typing import TypeVar

import numpy as np
from numpy.typing import NDArray

from api_schemas.options import Options
from api_schemas.pulses import Pulses
from gfmartini.arrays import Bools, Complexes, Floats, Ints
from gfmartini.errors import InputError
from gfmartini.scan import Grid, Identity, ReferenceScan, Scan, ScanInfo, SliceGeometry, SliceLines
from gfmartini.simulation import receiver
from gfmartini.simulation.echo_images import EchoImages, tissue_fractions
from gfmartini.simulation.flaws import (
    Schedule,
    check_flaws,
    with_line_errors,
    with_motion,
)
from gfmartini.simulation.fourier import coordinates, middle
from gfmartini.simulation.patterns import PATTERNS, comb_pattern, shot_numbers
from gfmartini.simulation.phantoms import PHANTOMS, Phantom, Tissue
from gfmartini.simulation.writing import write_scan

_T = TypeVar("_T")
_Scalar = TypeVar("_Scalar", bound=np.generic)

_FIELD_OF_VIEW_MM = 250.0
_THICKNESS_MM = 4.0
_SLICE_SPACING_MM = 5.0
_MARGIN = 16  # lines of k-space that are simulated beyond the matrix
_REFERENCE_ROWS = 24
_REFERENCE_ECHOES = {"every-echo": slice(None), "first-echo": slice(1), "separate": slice(0)}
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
    reference_only: Bools | None = None  # [echo, row]: embedded lines that GRAPPA would skip

    def write(self, path: str | Path, stream: bool = False) -> Path:
        """Save the scan as ISMRMRD HDF5, or as an MRD stream."""
        return write_scan(self.scan, Path(path), stream, self.noise_scan, self.reference_only)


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
    coil_array: str = "ring",
    grappa: int = 1,
    reference: str = "every-echo",
    flaws: Mapping[str, float] | None = None,
) -> Simulation:
    """Simulate a multi-echo spin-echo scan of `circles`, `gels`, `head`, `lesions` or `texture`.

    `pattern` is `block`, `interleaved`, `random`, or an array [echo, row] of the lines to measure.
    `size` is (rows, columns). `snr` is that of unit signal in a fully sampled echo image, and may
    be infinite. B1 falls from the top of `b1_range` near the middle to its bottom in the corners.
    `tissues` replace the phantom's tissues of the same names. `scale` multiplies all samples.
    `coil_array` is `ring` or `helmet`. With `grappa` above 1, the `reference` lines are at
    `every-echo`, at the `first-echo`, or `separate`. `flaws` gives each flaw's size by its name.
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
        ("grappa", [grappa], 1, 4),
    )
    check_flaws(flaws := flaws or {})
    pulses = pulses or Pulses()
    drawn = _with_tissues(_choose("phantom", phantom, PHANTOMS)(shape), tissues)
    imaging = _sampling(pattern, shape[0], echoes, acceleration, grappa, seed)
    embedded = _choose("reference", reference, _REFERENCE_ECHOES) if grappa > 1 else slice(0)
    sampling = imaging.copy()
    sampling[embedded, _reference_rows(shape[0])] = True
    echo, row = np.nonzero(sampling)
    schedule = Schedule(echo, row, shot_numbers(imaging, sampling)[echo, row], shape[0])
    if sampling.sum() * coils * shape[1] * readout_oversampling > _MOST_SAMPLES:
        raise InputError("A simulated slice can hold 1 GiB. Lower the size, coils or echoes.")
    fine = (shape[0] + _MARGIN, shape[1] + _MARGIN)
    fractions = tissue_fractions(drawn, fine, flaws.get("fat"), shape[1])
    images = EchoImages(
        drawn.tissues, fractions, _b1_map(b1_range, fine), pulses, echo_spacing_ms, echoes
    )
    array, (y, x) = _choose("coil array", coil_array, receiver.COIL_ARRAYS), coordinates(fine)

    def measure(change: Callable[[Complexes], Complexes], moved: Floats) -> Complexes:
        fields = array(coils, y - 2 * moved[0] / shape[0], x - 2 * moved[1] / shape[1])
        return receiver.measure(map(change, images), fields, sampling, shape[1])

    lines = with_line_errors(with_motion(measure, schedule, flaws), schedule, flaws, seed)
    lines = receiver.oversample(lines * float(scale), readout_oversampling)
    noise = receiver.Noise(scale / snr, noise_correlation, seed)
    noise_lines = noise.draw((_NOISE_LINES, *lines.shape[1:]), 0) if noise_scan else None
    separate = None
    if grappa > 1 and reference == "separate":
        seen = _reference_scan(fractions, array(coils, y, x), shape) * float(scale)
        seen = receiver.oversample(seen, readout_oversampling)
        separate = ReferenceScan(seen + noise.draw(seen.shape, slices + 1))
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
        reference_rows=len(separate.samples) if separate else 0,
    )
    return Simulation(
        scan=Scan(info, _slice_loader(lines, schedule, noise, noise_lines, separate)),
        options=Options(pulses=pulses),
        tissues=drawn.tissues,
        labels=_in_each_slice(drawn.labels(), slices),
        t2_ms=_in_each_slice(_tissue_map(drawn, "t2_ms", 0), slices),
        spin_density=_in_each_slice(scale * _tissue_map(drawn, "density", 0), slices),
        t1_ms=_in_each_slice(_tissue_map(drawn, "t1_ms", 1000), slices),
        b1=_in_each_slice(_b1_map(b1_range, shape), slices),
        noise_scan=noise_lines,
        reference_only=sampling & ~imaging,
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


def _sampling(
    pattern: str | Bools, rows: int, echoes: int, acceleration: int, grappa: int, seed: int
) -> Bools:
    if isinstance(pattern, str):
        _choose("pattern", pattern, PATTERNS)
        return comb_pattern(pattern, rows, echoes, acceleration, grappa, seed)
    if grappa > 1:
        raise InputError("A pattern of your own has its gaps already. Leave grappa out.")
    if pattern.shape != (echoes, rows) or not pattern.any():
        raise InputError(f"The pattern must be {echoes} echoes by {rows} rows, and not empty.")
    return pattern.astype(bool)


def _b1_map(b1_range: tuple[float, float], shape: tuple[int, int]) -> Floats:
    y, x = coordinates(shape)
    low, high = sorted(b1_range)
    bump: Floats = np.exp(-2.3 * ((y + 0.06) ** 2 + (x - 0.09) ** 2))
    return (low + (high - low) * bump).astype(np.float32)


def _reference_rows(rows: int) -> slice:
    return middle(min(_REFERENCE_ROWS, rows // 2), rows)


def _reference_scan(fractions: Complexes, coils: Complexes, shape: tuple[int, int]) -> Complexes:
    """A quick gradient echo: little contrast, a phase of its own, and half the readout."""
    (y, x), sampled = coordinates((coils.shape[1], coils.shape[2])), np.zeros((1, shape[0]), bool)
    sampled[0, _reference_rows(shape[0])] = True
    image = 0.3 * fractions.sum(axis=0) * np.exp(1j * (1 + 2 * x * y - 1.5 * y * y))
    return receiver.measure([image], coils, sampled, shape[1] // 2).astype(np.complex64)


def _grid(shape: tuple[int, int], samples: int) -> Grid:
    pixel_mm = _FIELD_OF_VIEW_MM / max(shape)
    return Grid((shape[0], samples), shape, (pixel_mm, pixel_mm), _THICKNESS_MM)


def _axial_slice(index: int, slices: int) -> SliceGeometry:
    centre = (0.0, 0.0, _SLICE_SPACING_MM * (index - slices // 2))
    return SliceGeometry(centre, (1.0, 0.0, 0.0), (0.0, 1.0, 0.0), (0.0, 0.0, 1.0))


def _slice_loader(
    lines: Complexes,
    schedule: Schedule,
    noise: receiver.Noise,
    noise_lines: Complexes | None,
    reference: ReferenceScan | None,
) -> Callable[[int], SliceLines]:
    """Slices share their noiseless lines, so that many cost little more than one."""
    echo, row, covariance = schedule.echo, schedule.row, None
    if noise_lines is not None:
        by_coil = noise_lines.swapaxes(0, 1).reshape(lines.shape[1], -1).astype(complex)
        covariance = by_coil @ by_coil.conj().T / by_coil.shape[1]

    def load(index: int) -> SliceLines:
        samples = receiver.shift(lines, _shift(index)) + noise.draw(lines.shape, index + 1)
        averages, read_range = np.ones(len(row)), (0, lines.shape[2])
        seen = reference and ReferenceScan(receiver.shift(reference.samples, _shift(index) / 2))
        return SliceLines(samples, echo, row, averages, read_range, covariance, schedule.shot, seen)

    return load


def _shift(index: int) -> int:
    return _SLICE_SHIFTS[index % len(_SLICE_SHIFTS)]


def _tissue_map(phantom: Phantom, field: str, outside: float) -> Floats:
    values = [getattr(tissue, field) for tissue in phantom.tissues]
    return np.array([*values, outside], np.float32)[phantom.at_centres()]


def _in_each_slice(image: NDArray[_Scalar], slices: int) -> NDArray[_Scalar]:
    return np.stack([np.roll(image, _shift(index), axis=1) for index in range(slices)])
