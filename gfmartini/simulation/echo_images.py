"""A phantom's image at each echo, from the Bloch simulation of its tissues."""

from collections.abc import Iterator, Sequence

import numpy as np

from api_schemas.pulses import Pulses
from gfmartini.arrays import Complexes, Floats
from gfmartini.errors import InputError
from gfmartini.simulation import bloch
from gfmartini.simulation.flaws import shifted_fat
from gfmartini.simulation.phantoms import Phantom, Tissue

_B1_STEP = 0.025


class EchoImages:
    """One image per echo, on the matrix of `b1`. They are made anew each time, to spare memory."""

    def __init__(
        self,
        tissues: Sequence[Tissue],
        fractions: Complexes,
        b1: Floats,
        pulses: Pulses,
        spacing_ms: float,
        echoes: int,
    ) -> None:
        self._fractions, self._b1 = fractions, b1
        self._b1_values = np.linspace(b1.min(), b1.max(), 1 + int(np.ceil(np.ptp(b1) / _B1_STEP)))
        response = bloch.slice_response(pulses, self._b1_values)
        self._trains = np.stack([_train(each, response, spacing_ms, echoes) for each in tissues])

    def __iter__(self) -> Iterator[Complexes]:
        for by_tissue in np.moveaxis(self._trains, -1, 0):
            signals = [np.interp(self._b1, self._b1_values, row) for row in by_tissue]
            yield (self._fractions * np.array(signals, np.float32)).sum(axis=0)


def tissue_fractions(
    phantom: Phantom, shape: tuple[int, int], fat_deg: float | None, columns: int
) -> Complexes:
    """[tissue, *shape]. With `fat_deg`, the scalp is shifted and out of phase."""
    fractions, names = phantom.fractions(shape), [tissue.name for tissue in phantom.tissues]
    if fat_deg is not None:
        if "scalp" not in names:
            raise InputError("Only the head phantom has fat. Choose it, or leave that flaw out.")
        scalp = names.index("scalp")
        fractions[scalp] = shifted_fat(fractions[scalp], fat_deg, columns)
    return fractions


def _train(tissue: Tissue, response: bloch.SliceResponse, spacing_ms: float, echoes: int) -> Floats:
    train = bloch.echo_train(response, tissue.t2_ms, tissue.t1_ms, spacing_ms, echoes)
    if tissue.second_t2_ms is not None:
        second = bloch.echo_train(response, tissue.second_t2_ms, tissue.t1_ms, spacing_ms, echoes)
        train += tissue.second_fraction * (second - train)
    return tissue.density * train
