"""A sequence's gradients, as their area since its start."""

from dataclasses import dataclass

import numpy as np

from gfmartini.arrays import Floats, Ints
from gfmartini.pulseq.text import SequenceText, Shapes, damaged

_INSTANT_S = 1e-6


@dataclass(frozen=True)
class _Curves:
    """Piecewise linear shapes, end to end on one time axis, so that one search serves them all."""

    time_s: Floats  # [knot]
    value: Floats
    area: Floats
    first: Ints  # [curve], its first knot
    last: Ints

    def area_until(self, curve: Ints, time_s: Floats) -> Floats:
        first, last = self.first[curve], self.last[curve]
        at = np.clip(self.time_s[first] + time_s, self.time_s[first], self.time_s[last])
        knot = np.clip(np.searchsorted(self.time_s, at, "right") - 1, first, last - 1)
        past, span = at - self.time_s[knot], self.time_s[knot + 1] - self.time_s[knot]
        slope = (self.value[knot + 1] - self.value[knot]) / np.maximum(span, 1e-12)
        partial = past * (self.value[knot] + slope * past / 2)
        return np.asarray(self.area[knot] - self.area[first] + partial)


class Gradients:
    def __init__(
        self, text: SequenceText, shapes: Shapes, ids: Floats, starts_s: Floats, raster_s: float
    ) -> None:
        """`ids` [block, axis] are the events of the blocks, which begin at `starts_s`."""
        traps, shaped = text.table("TRAP", 6), _shaped_table(text)
        pairs, pair = np.unique(shaped[:, 2:4].astype(np.int64), axis=0, return_inverse=True)
        knots = [_shaped_knots(shapes, shape, time, raster_s) for shape, time in pairs.tolist()]
        traps = np.vstack([np.zeros(6), traps])  # event 0 is no gradient
        self._curves = _joined(traps[:, 2:5] * 1e-6, knots)
        self._curve = np.r_[np.arange(len(traps)), len(traps) + pair.ravel()]
        events = np.vstack([traps[:, [0, 1, 5]], shaped[:, [0, 1, 4]]])
        self._amplitude, self._delay_s = events[:, 1], events[:, 2] * 1e-6
        self._event, self._starts_s = rows_of(events[:, 0], ids, "gradient"), starts_s
        whole = self._amplitude * self._curves.area_until(self._curve, np.array(np.inf))
        self._area_before = np.cumsum(whole[self._event], axis=0) - whole[self._event]

    def area(self, time_s: Floats) -> Floats:
        """[time, axis], in cycles per metre."""
        block = (np.searchsorted(self._starts_s, time_s, "right") - 1).clip(0)
        area, elapsed_s = self._area_before[block], time_s - self._starts_s[block]
        for axis, event in enumerate(self._event[block].T):
            part = self._curves.area_until(self._curve[event], elapsed_s - self._delay_s[event])
            area[:, axis] += self._amplitude[event] * part
        return np.asarray(area)

    def strength(self, time_s: Floats) -> Floats:
        """[time, axis], in Hz per metre."""
        return (self.area(time_s + _INSTANT_S) - self.area(time_s - _INSTANT_S)) / (2 * _INSTANT_S)


def rows_of(numbers: Floats, wanted: Floats, kind: str) -> Ints:
    """Where each `wanted` event stands in a table whose events have these `numbers`."""
    order = np.argsort(numbers, kind="stable")
    if not np.diff(numbers[order]).all():
        raise damaged(f"two {kind} events have the same number")
    if not np.isin(wanted, numbers).all():
        raise damaged(f"a block names a {kind} event that is missing")
    return order[np.searchsorted(numbers[order], wanted)].astype(np.int32)


def _shaped_table(text: SequenceText) -> Floats:
    """Columns: number, amplitude, shape, time shape, delay."""
    if text.version == (1, 4):
        return text.table("GRADIENTS", 5)
    return text.table("GRADIENTS", 7)[:, [0, 1, 4, 5, 6]]


def _shaped_knots(shapes: Shapes, shape: int, time_shape: int, raster_s: float) -> Floats:
    """[time or value, knot], from time zero."""
    values = shapes.samples(shape)
    if time_shape > 0:
        steps = shapes.samples(time_shape)
        if len(steps) != len(values):
            raise damaged(f"shapes {shape} and {time_shape} differ in length")
        return np.array([np.r_[0, steps[0], steps] * raster_s, np.r_[0, 0, values]])
    # Samples lie in the middle of the raster's cells; with -1, on their edges too.
    steps = np.arange(len(values)) * (0.5 if time_shape else 1) + 0.5
    return np.array([np.r_[0, steps, steps[-1] + 0.5] * raster_s, np.pad(values, 1, "edge")])


def _joined(trapezoids_s: Floats, shaped: list[Floats]) -> _Curves:
    """`trapezoids_s` is [trapezoid, rise or flat or fall]."""
    steps_s = np.concatenate(
        [
            np.pad(trapezoids_s, ((0, 0), (1, 0))).ravel(),
            *(np.diff(k[0], prepend=0) for k in shaped),
        ]
    )
    if (steps_s < 0).any():
        raise damaged("a gradient runs backwards in time")
    value = np.concatenate([np.tile([0.0, 1, 1, 0], len(trapezoids_s)), *(k[1] for k in shaped)])
    counts = np.array([4] * len(trapezoids_s) + [k.shape[1] for k in shaped])
    area = np.cumsum(steps_s * (value + np.roll(value, 1)) / 2)
    ends = np.cumsum(counts)
    return _Curves(np.cumsum(steps_s), value, area, ends - counts, ends - 1)
