"""From the lines of a slice to independent column problems."""

from dataclasses import replace

import numpy as np
from scipy import ndimage

from api_schemas.options import Assumptions, Options
from gfmartini.arrays import Bools, Complexes, Floats
from gfmartini.physics.echo_table import EchoModel, TableSpan
from gfmartini.recon.coils import sensitivities
from gfmartini.recon.composite import combination_weights, combine
from gfmartini.recon.fourier import central, synthesis_matrix, to_image
from gfmartini.recon.noise import virtual_coils
from gfmartini.recon.problems import ColumnProblem, PreparedSlice, SliceContext, SliceInput
from gfmartini.recon.sampling import beyond_resolution, calibration_radius
from gfmartini.scan import SliceLines

_MARGIN_PIXELS = 3


def echo_model(options: Options, assumptions: Assumptions, echoes: int) -> EchoModel:
    pulses = assumptions.pulses if options.model == "gf" else None
    return EchoModel(pulses, assumptions.echo_spacing_ms, echoes)


def prepare(given: SliceInput) -> PreparedSlice:
    lines, (rows, _), columns = _symmetric(given.lines), given.grid.encoded, given.grid.shape[1]
    mixing, noise_sd = virtual_coils(lines, columns)
    hybrid = to_image(mixing @ lines.samples, 2)[:, :, central(given.grid.encoded[1], columns)]
    unit = float(np.abs(hybrid).max()) or 1.0
    hybrid = hybrid * np.float32(1 / unit)
    weights = np.zeros((given.echoes, rows), np.float32)
    weights[lines.echo, lines.row] = lines.averages
    model = echo_model(given.options, given.assumptions, given.echoes)
    sampled = weights > 0
    gf = replace(model, pulses=given.assumptions.pulses)
    train_ms = model.spacing_ms * model.echoes
    trains, _ = gf.trains(np.geomspace(0.1 * train_ms, 4 * train_ms, 12), 1.0, 1000.0)
    trains /= np.linalg.norm(trains, axis=1, keepdims=True)
    target = trains[2] / trains[2].sum()
    combination = combination_weights(sampled, trains, target[None])[0]
    radius = calibration_radius(sampled) + 1
    distance = np.abs(np.arange(rows) - rows // 2)
    window = np.cos(np.pi / 2 * np.minimum(distance / radius, 1)) ** 2
    combination *= window
    images = to_image(combine(hybrid, combination[lines.echo, lines.row], lines.row, rows), 0)
    images = np.ascontiguousarray(images.transpose(1, 0, 2))
    coils = sensitivities(images)
    image = (coils.conj() * images).real.sum(axis=0)
    image_noise = noise_sd / unit * np.sqrt((combination**2).sum() / rows)
    level = max(float((image**2).sum() / max(np.abs(image).sum(), 1e-30)), 1e-20)
    inside = _object_mask(image, level, image_noise)
    hybrid *= np.float32(1 / level)
    if given.options.model == "exponential":
        weights[0] = 0
    data, energy = _back_project(hybrid, lines, weights, coils)
    samples = 2 * int((weights > 0).sum()) * len(coils)
    # Zeros beyond the measured resolution: the image is interpolated, not extrapolated.
    weights[:, beyond_resolution(sampled)] = weights.mean(axis=1, keepdims=True)
    patterns, pattern_of_echo = np.unique(weights, axis=0, return_inverse=True)
    b1 = _on_encoded_rows(given.b1, 1.0, inside.shape)
    t1_ms = _on_encoded_rows(given.t1_ms, given.options.t1_ms, inside.shape)
    runs = {x: _run(inside[:, x]) for x in np.flatnonzero(inside.any(axis=0)).tolist()}
    span = TableSpan.around(b1, t1_ms)
    context = SliceContext(
        grid=given.grid,
        options=given.options,
        assumptions=given.assumptions,
        point_spreads=np.fft.ifft(np.fft.ifftshift(patterns, 1)).astype(np.complex64),
        pattern_of_echo=pattern_of_echo.ravel(),
        b1_nodes=span.b1,
        t1_nodes_ms=span.t1_ms,
        noise_sd=noise_sd / unit / level,
        samples_per_column=samples,
        data_scale=unit * level,
        energy=float(energy.sum()),
        typical_t2_ms=0.4 * train_ms,
    )
    problems = (
        ColumnProblem(
            column=x,
            first_row=run.start,
            coils=np.ascontiguousarray(coils[:, run, x]),
            data=np.ascontiguousarray(data[:, run, x]),
            energy=float(energy[x]),
            b1=b1[run, x],
            t1_ms=t1_ms[run, x],
        )
        for x, run in runs.items()
    )
    return PreparedSlice(context, tuple(problems))


def _symmetric(lines: SliceLines) -> SliceLines:
    """Drop the readout samples that have no mirror image: they would make the image complex."""
    size = lines.samples.shape[2]
    start, stop = lines.read_range
    reach = min(size // 2 - start, stop - size // 2)
    kept = (size // 2 - reach, min(size // 2 + reach + 1, stop))
    if kept == (start, stop):
        return lines
    samples = np.zeros_like(lines.samples)
    samples[:, :, slice(*kept)] = lines.samples[:, :, slice(*kept)]
    return replace(lines, samples=samples, read_range=kept)


def _object_mask(image: Floats, level: float, noise_sd: float) -> Bools:
    smooth = ndimage.uniform_filter(image, 3)
    signal = smooth > max(0.02 * level, 2.5 * noise_sd)
    return np.asarray(ndimage.maximum_filter(signal, (2 * _MARGIN_PIXELS + 1, 1)))


def _run(inside: Bools) -> slice:
    found = np.flatnonzero(inside)
    return slice(int(found[0]), int(found[-1]) + 1)


def _back_project(
    hybrid: Complexes, lines: SliceLines, weights: Floats, coils: Complexes
) -> tuple[Floats, Floats]:
    """[echo, y, x], the coil-combined real images of the weighted lines, and their energy [x]."""
    count, rows, columns = coils.shape
    pairs = np.ascontiguousarray(coils.transpose(1, 0, 2)).view(np.float32)
    data = np.zeros((len(weights), rows, columns), np.float32)
    for echo, row_weights in enumerate(weights):
        chosen = np.flatnonzero(lines.echo == echo)
        synthesis = synthesis_matrix(rows, lines.row[chosen]) * row_weights[lines.row[chosen]]
        images = synthesis @ hybrid[chosen].reshape(len(chosen), count * columns)
        products = np.einsum("ycx,ycx->yx", images.view(np.float32).reshape(pairs.shape), pairs)
        data[echo] = products[:, ::2] + products[:, 1::2]
    parts = hybrid.view(np.float32)
    power = weights[lines.echo, lines.row].astype(float) @ np.einsum("lcx,lcx->lx", parts, parts)
    return data, power[::2] + power[1::2]


def _on_encoded_rows(values: Floats | None, otherwise: float, shape: tuple[int, ...]) -> Floats:
    if values is None:
        return np.full(shape, otherwise, np.float32)
    kept = central(shape[0], len(values))
    return np.pad(values, ((kept.start, shape[0] - kept.stop), (0, 0)), mode="edge")
