"""The line search of Hager and Zhang (ACM TOMS 32, 2006), with their default constants.

Labels such as U3 name the steps of that paper.
"""

import math
from collections.abc import Callable, Generator, Iterator
from dataclasses import dataclass
from itertools import islice
from typing import NamedTuple

from gfmartini.arrays import Floats

_DECREASE = 0.1  # delta
_CURVATURE = 0.9  # sigma
_SHRINKAGE = 0.66  # gamma
_GROWTH = 5.0  # rho
_MOST_TRIALS = 50


class Point(NamedTuple):
    """The cost at a step along the search direction."""

    step: float
    value: float
    slope: float
    gradient: Floats


# Each stage yields the points it tries, and returns an interval that holds an acceptable step.
_Stage = Generator[Point, None, tuple[Point, Point]]


@dataclass(frozen=True)
class LineSearch:
    evaluate: Callable[[float], Point]
    origin: Point
    ceiling: float  # values up to this one are no higher than the origin's, but for rounding
    approximate: bool  # whether the approximate Wolfe conditions are enough

    def run(self, first_step: float) -> Point | None:
        """The first point that meets the Wolfe conditions, if one is found."""
        trials = islice(self._trials(first_step), _MOST_TRIALS)
        return next(filter(self._is_acceptable, trials), None)

    def _is_acceptable(self, point: Point) -> bool:
        start = self.origin
        if not (point.slope >= _CURVATURE * start.slope and point.value <= self.ceiling):
            return False
        if point.value - start.value <= _DECREASE * point.step * start.slope:
            return True
        return self.approximate and point.slope <= (2 * _DECREASE - 1) * start.slope

    def _still_falls(self, point: Point) -> bool:
        """False for a value that is not a number, so that the search backs away from it."""
        return point.slope < 0 and point.value <= self.ceiling

    def _trials(self, first_step: float) -> Iterator[Point]:
        """L0 to L3."""
        low, high = yield from self._bracket(first_step)
        while low.step < (low.step + high.step) / 2 < high.step:
            width = high.step - low.step
            low, high = yield from self._double_secant(low, high)
            if high.step - low.step > _SHRINKAGE * width:
                low, high = yield from self._update(low, high, (low.step + high.step) / 2)

    def _bracket(self, step: float) -> _Stage:
        """B0 to B3."""
        low = self.origin
        while True:
            yield (point := self.evaluate(step))
            if point.slope >= 0:
                return low, point
            if not self._still_falls(point):
                return (yield from self._bisect(self.origin, point))
            low, step = point, _GROWTH * step

    def _double_secant(self, low: Point, high: Point) -> _Stage:
        """S1 to S4."""
        step = _secant(low, high)
        new_low, new_high = yield from self._update(low, high, step)
        for old, new in ((high, new_high), (low, new_low)):
            if new.step == step:
                return (yield from self._update(new_low, new_high, _secant(old, new)))
        return new_low, new_high

    def _update(self, low: Point, high: Point, step: float) -> _Stage:
        """U0 to U2."""
        if not low.step < step < high.step:
            return low, high
        yield (point := self.evaluate(step))
        if point.slope >= 0:
            return low, point
        if self._still_falls(point):
            return point, high
        return (yield from self._bisect(low, point))

    def _bisect(self, low: Point, high: Point) -> _Stage:
        """U3: the cost falls at both ends, but has risen in between."""
        while True:
            yield (point := self.evaluate((low.step + high.step) / 2))
            if point.slope >= 0:
                return low, point
            low, high = (point, high) if self._still_falls(point) else (low, point)


def _secant(a: Point, b: Point) -> float:
    if a.slope == b.slope:
        return math.nan
    return (a.step * b.slope - b.step * a.slope) / (b.slope - a.slope)
