"""From the lines of a slice to independent column problems."""

from dataclasses import dataclass, replace

import numpy as np

from gfmartini.arrays import Complexes, Floats, Ints
from gfmartini.physics.echo_table import EchoModel, TableSpan
from gfmartini.problems import ColumnProblem, SliceContext, SliceInput
from gfmartini.recon.coils import combine
from gfmartini.recon.composite import Composite, first_guess
from gfmartini.recon.extent import above, local_brightness, runs_of, typical_brightness
from gfmartini.recon.fourier import central
from gfmartini.recon.hybrid import HybridLines, back_project, line_energy
from gfmartini.recon.sampling import beyond_resolution, coverage, first_look_at_decay

_FAINTEST = 0.006  # of the typical brightness
_FAINTEST_NEARBY = 0.02  # of the local one
_FAINTEST_IN_NOISE = 2.5
_DECAYS_UNTIL_GONE = 4
_NO_DATA = np.empty((0, 0), np.float32)


@dataclass(frozen=True)
class Draft:
    """A slice split into columns, with what it was split from, so that it can be corrected."""

    context: SliceContext
    outlines: tuple[ColumnProblem, ...]  # the columns without their data
    lines: HybridLines  # completed and cropped
    coils: Complexes  # [coil, y, x]
    level: float  # of typical tissue in `lines`, by which the columns' data are divided
    energy: Floats  # [echo, x], of the lines so divided
    contrast_error: float  # of the images that gave the coil maps

    def columns(self) -> tuple[ColumnProblem, ...]:
        """Back-projects the lines, which most drafts of a flawed slice never need."""
        if not self.outlines:
            return ()
        first, last = self.outlines[0].column, self.outlines[-1].column
        data = back_project(self.lines, self.coils, 1 / self.level, slice(first, last + 1))
        return tuple(
            replace(each, data=data[:, each.rows, each.column - first].copy())
            for each in self.outlines
        )


def composite_model(given: SliceInput) -> EchoModel:
    return EchoModel(given.assumptions.pulses, given.assumptions.echo_spacing_ms, given.echoes)


def split(given: SliceInput, lines: HybridLines, images: Composite, coils: Complexes) -> Draft:
    """Find the object's extent and a first guess in `images`."""
    image, late = combine(coils, images.early), combine(coils, images.late)
    level = typical_brightness(image)
    image, late, image_noise = image / level, late / level, images.early_noise_sd / level
    brightness = local_brightness(image, image_noise)
    faint = np.maximum(
        _FAINTEST_NEARBY * brightness, max(_FAINTEST, _FAINTEST_IN_NOISE * image_noise)
    )
    start = first_guess(image, late, composite_model(given), 3 * faint)
    if given.options.model == "exponential":
        lines = replace(lines, weights=lines.weights * (np.arange(given.echoes) > 0)[:, None])
    energy = line_energy(lines) / level**2
    column_energy = energy.sum(axis=0).tolist()
    b1 = _on_encoded_rows(given.b1, 1.0, image.shape)
    t1_ms = _on_encoded_rows(given.t1_ms, given.options.t1_ms, image.shape)
    context = _context(given, lines, TableSpan.around(b1, t1_ms), level, float(energy.sum()))
    outlines = tuple(
        ColumnProblem(
            column=x,
            first_row=run.start,
            coils=np.ascontiguousarray(coils[:, run, x]),
            data=_NO_DATA,
            energy=column_energy[x],
            brightness=brightness[run, x],
            start=start[:, run, x],
            b1=b1[run, x],
            t1_ms=t1_ms[run, x],
        )
        for x, run in runs_of(above(image, faint)).items()
    )
    return Draft(context, outlines, lines, coils, level, energy, images.contrast_error)


def _context(
    given: SliceInput, lines: HybridLines, span: TableSpan, level: float, energy: float
) -> SliceContext:
    spreads, pattern_of_echo = point_spreads(lines.weights)
    spacings = max(1, first_look_at_decay(lines.weights > 0) / _DECAYS_UNTIL_GONE)
    return SliceContext(
        grid=given.grid,
        options=given.options,
        assumptions=given.assumptions,
        point_spreads=spreads,
        pattern_of_echo=pattern_of_echo,
        b1_nodes=span.b1,
        t1_nodes_ms=span.t1_ms,
        noise_sd=lines.noise_sd / level,
        samples_per_column=2 * int(np.count_nonzero(lines.weights)) * lines.samples.shape[1],
        data_scale=lines.unit * level,
        energy=energy,
        shortest_t2_ms=spacings * given.assumptions.echo_spacing_ms,
        coverage=coverage(lines.weights),
        given_b1=given.b1,
        given_t1_ms=given.t1_ms,
    )


def point_spreads(weights: Floats) -> tuple[Complexes, Ints]:
    """One for each distinct weighting of the rows, and which of them each echo has."""
    # Rows beyond the measured resolution count as measured zeros, which interpolates the image.
    weights = np.where(beyond_resolution(weights > 0), weights.mean(axis=1, keepdims=True), weights)
    # Far quicker than `np.unique` along an axis, which sorts the rows as records.
    keys = [row.tobytes() for row in weights]
    distinct = sorted(set(keys), key=keys.index)
    patterns = weights[[keys.index(key) for key in distinct]]
    spreads = np.fft.ifft(np.fft.ifftshift(patterns, 1)).astype(np.complex64)
    return spreads, np.array([distinct.index(key) for key in keys])


def _on_encoded_rows(values: Floats | None, otherwise: float, shape: tuple[int, ...]) -> Floats:
    if values is None:
        return np.full(shape, otherwise, np.float32)
    kept = central(shape[0], len(values))
    return np.pad(values, ((kept.start, shape[0] - kept.stop), (0, 0)), mode="edge")
