"""Try other shot orders and an added centre shot on a simulated head, and update docs/pulseq.md."""

from dataclasses import replace
from functools import cache

import numpy as np
from scipy import ndimage

from api_schemas.sequence import SequenceSettings
from benchmarks.support.pages import update_page
from benchmarks.support.tables import table
from gfmartini import reconstruct
from gfmartini.pulseq.pattern import shot_rows
from gfmartini.scan import Scan, SliceLines
from gfmartini.simulation import simulate
from tests.support.raw_files import fourier, kspace_of

_SIZE, _ECHOES, _SEEDS = 128, 16, (1, 2, 3)
_K = (np.arange(_SIZE) - _SIZE // 2) / _SIZE
_GOLDEN = (5**0.5 - 1) / 2


def _orders(acceleration):
    """Rows as [shot, echo]."""
    settings = {"matrix": _SIZE, "echoes": _ECHOES, "acceleration": acceleration}
    rows = shot_rows(SequenceSettings(**settings))
    starts = np.rint(len(rows) * (_GOLDEN * np.arange(_ECHOES) % 1)).astype(int)
    return {
        "as written": rows,
        "centre shot added": shot_rows(SequenceSettings(**settings, centre_shot=True)),
        "shots shuffled": rows[np.argsort(_GOLDEN * np.arange(len(rows)) % 1)],
        "echoes staggered": np.array(list(map(np.roll, rows.T, starts))).T,
    }


@cache
def _head(seed, b1_range=(1, 1)):
    head = simulate("head", 1, size=_SIZE, echoes=_ECHOES, coils=8, seed=seed, b1_range=b1_range)
    return head, kspace_of(head.scan)


def _turned(kspace):
    images = ndimage.rotate(fourier(kspace, (2, 3), True), 2, (2, 3), reshape=False, order=3)
    return fourier(images, (2, 3))


# Each gives the head and its k-space before and after a moment late in the scan.
_FLAWS = {
    "No flaw": lambda seed: (*_head(seed), _head(seed)[1]),
    "B1": lambda seed: (*_head(seed, (0.7, 1)), _head(seed, (0.7, 1))[1]),
    "Odd-even": lambda seed: (
        _head(seed)[0],
        *[_head(seed)[1] * np.exp(0.26j * (-1.0) ** np.arange(_ECHOES))[:, None, None, None]] * 2,
    ),
    "Slip": lambda seed: (
        *_head(seed),
        _head(seed)[1] * np.exp(2j * np.pi * (1.2 * _K[:, None] + 0.9 * _K)),
    ),
    "Turn": lambda seed: (*_head(seed), _turned(_head(seed)[1])),
}


def _outcome(rows, head, before, after, moment):
    """The 95th percentile of the error in percent, and whether there was a warning."""
    shot, echo = np.indices(rows.shape).reshape(2, -1)
    _, once = np.unique(echo * _SIZE + rows.ravel(), return_index=True)
    shot, echo, row = shot[once], echo[once], rows.ravel()[once]
    is_late = (shot > moment * len(rows))[:, None, None]
    samples = np.where(is_late, after[echo, :, row], before[echo, :, row]).astype(np.complex64)
    lines = SliceLines(samples, echo, row, np.ones(len(row), np.float32), (0, _SIZE), None, shot)
    sampling = np.zeros((1, _ECHOES, _SIZE), bool)
    sampling[0, echo, row] = True
    maps = reconstruct(
        Scan(replace(head.scan.info, sampling=sampling), lambda _: lines), head.options
    )
    truth = head.t2_ms[0]
    tissue = (head.labels[0] >= 0) & (truth < 200)
    errors = 100 * np.abs(maps.slices[0].t2_ms[tissue] / truth[tissue] - 1)
    return np.percentile(errors, 95), bool(maps.warnings)


def _over_seeds(rows, flaw):
    """The mean error, and how many seeds warned."""
    found = [_outcome(rows, *flaw(seed), 0.5 + 0.1 * n) for n, seed in enumerate(_SEEDS, 1)]
    errors, warned = zip(*found, strict=True)
    return f"{np.mean(errors):.1f}", sum(warned)


def patterns():
    lines = []
    for acceleration in (4, 8):
        for order, rows in _orders(acceleration).items():
            errors, warned = zip(*(_over_seeds(rows, f) for f in _FLAWS.values()), strict=True)
            lines.append([acceleration, order.capitalize(), *errors, warned[-1], sum(warned[:-1])])
    return table(["R", "Order", *_FLAWS, "Turns that warn", "Others that warn"], lines)


if __name__ == "__main__":
    update_page("pulseq", {"patterns": patterns}, __doc__)
