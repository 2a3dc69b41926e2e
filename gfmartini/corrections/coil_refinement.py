"""Better coil maps from the solved model, and a phase of their own for pixels that need one.

The first maps come from rows interpolated in time. Once there is a model, only its residual needs
interpolating, and rows that were never measured or were dropped come from the model itself.
"""

from dataclasses import replace

import numpy as np

from gfmartini.corrections.solved_slice import SolvedSlice
from gfmartini.physics.echo_table import EchoModel
from gfmartini.recon.composite import Composite, combine_rows, echo_shares, targets
from gfmartini.recon.fourier import to_image
from gfmartini.recon.split import Draft


def composite_from_model(draft: Draft, solved: SolvedSlice, model: EchoModel) -> Composite:
    """Coil images at full resolution: the model's, plus what it leaves of the data."""
    lines, means = draft.lines, targets(model.echoes)
    shares = echo_shares(lines.weights > 0, model, means)
    residual = replace(lines, samples=lines.samples - solved.predicted)
    left = to_image(combine_rows(residual, shares), 1, overwrite=True).transpose(0, 2, 1, 3)
    images = np.tensordot(means.astype(np.float32), solved.images, 1)
    early, late = left + draft.coils * images[:, None]
    return Composite(early, late, lines.noise_sd * float(np.sqrt((shares[0] ** 2).sum(0).mean())))
