"""The outline of a drawn region, and the pixels within it."""

from dataclasses import dataclass

import numpy as np

from api_schemas.regions import MAX_POINTS, Shape
from gfmartini.arrays import Bools, Floats
from gfmartini.errors import InputError


@dataclass(frozen=True)
class Outline:
    """Points are (column, row) of the saved maps, with pixel centres at whole numbers.

    They are the corners of a freehand outline, or else two opposite corners of the shape's box.
    """

    shape: Shape
    points: tuple[tuple[float, ...], ...]

    def check(self, size: tuple[int, int]) -> None:
        """InputError unless it lies on maps of `size` (rows, columns) and holds a pixel."""
        if self.shape != "freehand" and len(self.points) != 2:
            raise InputError("An ellipse or a rectangle takes two points: corners of its box.")
        if self.shape == "freehand" and not 3 <= len(self.points) <= MAX_POINTS:
            raise InputError(f"A freehand outline takes from 3 to {MAX_POINTS} points.")
        (rows, columns), points = size, np.array(self.points)
        if not ((points >= -0.5) & (points <= (columns - 0.5, rows - 0.5))).all():
            raise InputError(
                f"The outline leaves the maps, which have {columns} columns and {rows} rows."
            )
        if not self.mask(size).any():
            raise InputError("The outline holds no pixel's centre. Make it larger.")

    def mask(self, size: tuple[int, int], growth: float = 1.0) -> Bools:
        """The pixels whose centres lie within it, once it is scaled about its middle."""
        points = np.array(self.points, float)
        middle, half = self._middle(), growth * np.ptp(points, axis=0) / 2
        if self.shape == "freehand":
            return _windings(points + (growth - 1) * (points - middle), size).astype(bool)
        if not half.all():
            return np.zeros(size, bool)
        y, x = np.ogrid[: size[0], : size[1]]
        norm = np.hypot if self.shape == "ellipse" else np.maximum
        reach = norm(np.abs(x - middle[0]) / half[0], np.abs(y - middle[1]) / half[1])
        return np.asarray(reach <= 1 + 1e-9)

    def disc(self, size: tuple[int, int]) -> tuple[float, float, float]:
        """x, y and radius of the disc with the same centre of mass and area."""
        y, x = np.nonzero(self.mask(size))
        return float(x.mean()), float(y.mean()), float(np.sqrt(len(x) / np.pi))

    def _middle(self) -> Floats:
        return np.asarray((np.min(self.points, axis=0) + np.max(self.points, axis=0)) / 2)


def _windings(corners: Floats, size: tuple[int, int]) -> Floats:
    """How often a polygon winds round each pixel: the signed edges to its left, summed."""
    (x0, y0), (x1, y1) = corners.T, np.roll(corners, -1, axis=0).T
    rows = np.arange(size[0])[:, None]
    row, edge = np.nonzero((y0 <= rows) != (y1 <= rows))
    crossing = x0[edge] + (row - y0[edge]) * (x1 - x0)[edge] / (y1 - y0)[edge]
    steps = np.zeros((size[0], size[1] + 1))
    first_right = np.ceil(crossing).clip(0, size[1]).astype(int)
    np.add.at(steps, (row, first_right), np.sign(y1 - y0)[edge])
    return steps.cumsum(axis=1)[:, :-1]
