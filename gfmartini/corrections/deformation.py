"""Motion that no translation undoes. It shows as shifts that differ from column to column.

A rotation moves the columns along the phase direction by their distance from its axis, and
through-plane motion changes the outline, which moves the left and the right side apart.
"""

import numpy as np

from gfmartini.corrections.joint_step import overlap
from gfmartini.corrections.look import Look

_PERIODS = 5  # of the scan; the shots of one are taken together
# Measured series without motion reach 0.005 and 26; a rotation of 2 degrees gives 0.006 and 53.
_LEAST_SHARE, _LEAST_GAIN = 0.0055, 30.0


def is_deformed(look: Look) -> bool:
    """Whether such shifts explain a share of the signal's amplitude, and many variances each."""
    table, x = look.probes.table, look.probes.x - look.probes.x.mean()
    period = np.arange(table.line.shape[1]) * _PERIODS // table.line.shape[1]
    pulls, sizes = np.zeros((2, 2, len(period)))
    for probe, lever in zip(look.solved, x, strict=True):
        along = 1j * probe.predicted * table.cycles[:, :, None].astype(np.float32)
        changes = np.array([along, probe.by_read_shift])
        pulls += lever * overlap(changes, probe.residual).sum(axis=1)
        sizes += lever**2 * overlap(changes, changes).sum(axis=1)
    in_period = period[:, None] == np.arange(_PERIODS)
    explained = (pulls @ in_period) ** 2 / (sizes @ in_period + 1e-30)
    visible = explained.sum() > _LEAST_SHARE**2 * look.energy
    return bool(visible and explained.mean() > _LEAST_GAIN * look.variance)
