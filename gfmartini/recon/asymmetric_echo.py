"""Complete readouts that were cut short on one side.

A real image makes the missing samples the conjugates of their mirror images. But the mirror image
of a line is measured at other echoes, so it is first interpolated in time.
"""

from dataclasses import replace

import numpy as np

from gfmartini.arrays import Complexes, Floats
from gfmartini.physics.echo_table import EchoModel
from gfmartini.recon.coils import sensitivities
from gfmartini.recon.composite import combine_rows, composite, echo_shares
from gfmartini.recon.fourier import to_image, to_kspace
from gfmartini.recon.hybrid import HybridLines
from gfmartini.recon.sampling import mirrored


def complete_readout(
    lines: HybridLines, read_range: tuple[int, int], model: EchoModel
) -> HybridLines:
    """`lines` still span the whole encoded readout, of which `read_range` was measured."""
    measured = np.zeros(lines.samples.shape[2], bool)
    measured[slice(*read_range)] = True
    missing = ~measured & mirrored(measured)
    if not missing.any():
        return lines
    symmetric = replace(
        lines, samples=_filtered(lines.samples, 1.0 * (measured & mirrored(measured)))
    )
    coils = sensitivities(composite(symmetric, model).late).transpose(1, 0, 2)
    homodyne = replace(lines, samples=_filtered(lines.samples, 1.0 + mirrored(missing)))
    samples = lines.samples.copy()
    for echo, shares in enumerate(echo_shares(lines.weights > 0, model, np.eye(model.echoes))):
        image = (coils.conj() * to_image(combine_rows(homodyne, shares[None])[0], 0)).real.sum(
            axis=1
        )
        chosen = lines.echo == echo
        predicted = to_kspace(coils * image[:, None], 0)[lines.row[chosen]]
        samples[chosen] += _filtered(predicted, 1.0 * missing)
    gain = np.sqrt(1 + missing.sum() / measured.sum())
    return replace(lines, samples=samples, noise_sd=float(lines.noise_sd * gain))


def _filtered(samples: Complexes, weights: Floats) -> Complexes:
    return to_image(to_kspace(samples, 2) * weights.astype(np.float32), 2)
