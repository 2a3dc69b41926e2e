"""From the lines of a slice to independent column problems."""

import numpy as np

from gfmartini.arrays import Complexes, Floats
from gfmartini.physics.echo_table import EchoModel, TableSpan
from gfmartini.recon.asymmetric_echo import complete_readout
from gfmartini.recon.coils import sensitivities
from gfmartini.recon.composite import composite, first_guess
from gfmartini.recon.extent import above, local_brightness, runs_of, typical_brightness
from gfmartini.recon.fourier import central
from gfmartini.recon.hybrid import HybridLines, back_project, to_hybrid
from gfmartini.recon.problems import ColumnProblem, PreparedSlice, SliceContext, SliceInput
from gfmartini.recon.sampling import beyond_resolution, first_look_at_decay
from gfmartini.recon.self_calibration import self_calibrate

_FAINTEST = 0.006  # of the typical brightness
_FAINTEST_NEARBY = 0.02  # of the local one
_FAINTEST_IN_NOISE = 2.5
_DECAYS_UNTIL_GONE = 4


def prepare(given: SliceInput) -> PreparedSlice:
    """Estimate noise, coils and the object's extent, and split the slice into its columns."""
    model = EchoModel(given.assumptions.pulses, given.assumptions.echo_spacing_ms, given.echoes)
    lines = to_hybrid(given.lines, given.echoes, given.grid)
    lines = complete_readout(lines, given.lines.read_range, model).cropped(given.grid.shape[1])
    images = composite(lines, model)
    coils = sensitivities(images.late)
    image, late = ((coils.conj() * each).real.sum(axis=0) for each in (images.early, images.late))
    level = typical_brightness(image)
    image, late, image_noise = image / level, late / level, images.early_noise_sd / level
    brightness = local_brightness(image, image_noise)
    faint = np.maximum(
        _FAINTEST_NEARBY * brightness, max(_FAINTEST, _FAINTEST_IN_NOISE * image_noise)
    )
    runs, start = runs_of(above(image, faint)), first_guess(image, late, model, 3 * faint)
    if given.options.model == "exponential":
        lines.weights[0] = 0
    data, energy = back_project(lines, coils, 1 / level)
    b1 = _on_encoded_rows(given.b1, 1.0, image.shape)
    t1_ms = _on_encoded_rows(given.t1_ms, given.options.t1_ms, image.shape)
    context = _context(given, lines, TableSpan.around(b1, t1_ms), level, float(energy.sum()))
    columns = tuple(
        ColumnProblem(
            column=x,
            first_row=run.start,
            coils=np.ascontiguousarray(coils[:, run, x]),
            data=np.ascontiguousarray(data[:, run, x]),
            energy=float(energy[:, x].sum()),
            brightness=brightness[run, x],
            start=start[:, run, x],
            b1=b1[run, x],
            t1_ms=t1_ms[run, x],
        )
        for x, run in runs.items()
    )
    return self_calibrate(PreparedSlice(context, columns), energy)


def _context(
    given: SliceInput, lines: HybridLines, span: TableSpan, level: float, energy: float
) -> SliceContext:
    point_spreads, pattern_of_echo = _point_spreads(lines.weights)
    spacings = max(1, first_look_at_decay(lines.weights > 0) / _DECAYS_UNTIL_GONE)
    return SliceContext(
        grid=given.grid,
        options=given.options,
        assumptions=given.assumptions,
        point_spreads=point_spreads,
        pattern_of_echo=np.array(pattern_of_echo),
        b1_nodes=span.b1,
        t1_nodes_ms=span.t1_ms,
        noise_sd=lines.noise_sd / level,
        samples_per_column=2 * int(np.count_nonzero(lines.weights)) * lines.samples.shape[1],
        data_scale=lines.unit * level,
        energy=energy,
        shortest_t2_ms=spacings * given.assumptions.echo_spacing_ms,
    )


def _point_spreads(weights: Floats) -> tuple[Complexes, list[int]]:
    """One for each distinct weighting of the rows, and which of them each echo has."""
    # Rows beyond the measured resolution count as measured zeros, which interpolates the image.
    weights = np.where(beyond_resolution(weights > 0), weights.mean(axis=1, keepdims=True), weights)
    patterns, pattern_of_echo = np.unique(weights, axis=0, return_inverse=True)
    spreads = np.fft.ifft(np.fft.ifftshift(patterns, 1)).astype(np.complex64)
    return spreads, pattern_of_echo.ravel().tolist()


def _on_encoded_rows(values: Floats | None, otherwise: float, shape: tuple[int, ...]) -> Floats:
    if values is None:
        return np.full(shape, otherwise, np.float32)
    kept = central(shape[0], len(values))
    return np.pad(values, ((kept.start, shape[0] - kept.stop), (0, 0)), mode="edge")
