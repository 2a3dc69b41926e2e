"""Objects to scan, drawn finer than the matrix so that a scan has ringing and partial volume."""

from collections.abc import Callable
from dataclasses import dataclass
from itertools import product

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from gfmartini.arrays import Complexes, Floats, Ints
from gfmartini.errors import InputError
from gfmartini.simulation.fourier import coordinates, middle, to_image, to_kspace

_FINE = 3
_SMALLEST_LESION_MATRIX = 48
_Circle = tuple[float, float, float]  # y, x and radius


@dataclass(frozen=True)
class Tissue:
    name: str
    t2_ms: float
    t1_ms: float
    density: float = 1.0
    second_t2_ms: float | None = None
    second_fraction: float = 0.0  # of the density, decaying with `second_t2_ms`


@dataclass(frozen=True)
class Phantom:
    tissues: tuple[Tissue, ...]
    drawing: Ints  # [3 x rows, 3 x columns], index into `tissues`, -1 outside
    circles: tuple[_Circle, ...] = ()  # one per tissue, if the first holds all the others
    whole: tuple[int, ...] = ()  # tissues that are labelled right up to their border

    def at_centres(self) -> Ints:
        """The tissue at the centre of each pixel, [phase, read]."""
        row, column = (size // 2 % _FINE for size in self.drawing.shape)
        return self.drawing[row::_FINE, column::_FINE]

    def labels(self) -> Ints:
        """As `at_centres`, with -1 where another tissue lies within the neighbouring pixels."""
        reach = 3 * _FINE // 2
        row, column = (size // 2 % _FINE for size in self.drawing.shape)
        windows = sliding_window_view(np.pad(self.drawing, reach, "edge"), (2 * reach + 1,) * 2)
        around, centres = windows[row::_FINE, column::_FINE], self.at_centres()
        pure = (around == centres[..., None, None]).all(axis=(2, 3))
        return np.where(pure | np.isin(centres, self.whole), centres, -1)

    def fractions(self, shape: tuple[int, int]) -> Complexes:
        """Each tissue's share [tissue, *shape], band-limited to that matrix."""
        if self.circles:
            spectra = np.stack([_circle_spectrum(circle, shape) for circle in self.circles])
            spectra[0] -= spectra[1:].sum(axis=0)
        else:
            kept = tuple(map(middle, shape, self.drawing.shape))
            masks = ((self.drawing == i).astype(np.float32) for i in range(len(self.tissues)))
            spectra = np.stack([to_kspace(mask, (0, 1))[kept] for mask in masks])
            spectra /= np.sqrt(self.drawing.size)
        return to_image(spectra * np.sqrt(shape[0] * shape[1]), (1, 2)).astype(np.complex64)


def _circle_spectrum(circle: _Circle, shape: tuple[int, int]) -> Complexes:
    """The Fourier series of a disc over the field of view, in closed form."""
    from scipy.special import j1

    centre_y, centre_x, radius = circle
    ky, kx = (np.pi * axis * size / 2 for axis, size in zip(coordinates(shape), shape, strict=True))
    argument = np.maximum(radius * np.hypot(ky, kx), 1e-9)
    shift = np.exp(-1j * (ky * centre_y + kx * centre_x))
    spectrum: Complexes = np.pi * radius**2 / 2 * j1(argument) / argument * shift
    return spectrum


def _fine_coordinates(shape: tuple[int, int]) -> tuple[Floats, Floats]:
    return coordinates((_FINE * shape[0], _FINE * shape[1]))


def _bath_with_inserts(count: int, radius: float) -> tuple[_Circle, ...]:
    angles = 0.3 + 2 * np.pi * np.arange(count) / count
    distance = 0.66 - radius
    return ((0, 0, 0.82), *((distance * np.sin(a), distance * np.cos(a), radius) for a in angles))


def _draw(circles: tuple[_Circle, ...], shape: tuple[int, int]) -> Ints:
    y, x = _fine_coordinates(shape)
    drawing = np.full((y.size, x.size), -1, np.int8)
    for index, (centre_y, centre_x, radius) in enumerate(circles):
        drawing[np.hypot(y - centre_y, x - centre_x) < radius] = index
    return drawing


def _circles(shape: tuple[int, int]) -> Phantom:
    """The analytic phantom of Sumpf et al. (2014)."""
    inserts = (Tissue(f"circle {i}", t2, 1000) for i, t2 in enumerate((50, 100, 800), 1))
    circles = _bath_with_inserts(3, 0.24)
    return Phantom((Tissue("surround", 80, 1000), *inserts), _draw(circles, shape), circles)


def _gels(shape: tuple[int, int]) -> Phantom:
    """The T2 values of Sumpf et al. (2014). They give only the range of T1, which these span."""
    times_ms = ((46, 311), (81, 620), (101, 480), (132, 860), (138, 1120), (166, 1408))
    gels = (Tissue(f"gel {i}", t2, t1, 0.9) for i, (t2, t1) in enumerate(times_ms, 1))
    return Phantom((Tissue("bath", 800, 2400), *gels), _draw(_bath_with_inserts(6, 0.18), shape))


_WHITE_MATTER = Tissue("white matter", 65, 900, 0.7)


def _head(shape: tuple[int, int]) -> Phantom:
    """A wavy cortex cut by thin fluid-filled sulci, ventricles, deep nuclei and one lesion."""
    y, x = _fine_coordinates(shape)
    radius, angle = np.hypot(y / 0.86, x / 0.74), np.arctan2(y, x)
    folds = np.cos(11 * angle + 1.5 * np.sin(3 * angle) + 4 * radius)
    layers = (  # each is drawn over those before it
        (Tissue("scalp", 100, 420, 0.9), (radius > 0.92) & (radius < 1)),
        (Tissue("cortex", 85, 1400, 0.8), radius < 0.85),
        (_WHITE_MATTER, radius < 0.66 - 0.08 * folds),
        (Tissue("nucleus", 55, 1150, 0.8), np.hypot(y / 0.17, (abs(x) - 0.25) / 0.09) < 1),
        (Tissue("lesion", 130, 1500, 0.85), np.hypot(y + 0.33, x - 0.12) < 0.09),
        (
            Tissue("fluid", 1800, 4000),
            ((radius > 0.825) & (radius < 0.85))
            | ((radius > 0.66) & (radius < 0.85) & (folds > 0.95))
            | (np.hypot((y - 0.05) / 0.22, (abs(x) - 0.06) / 0.04) < 1),
        ),
    )
    drawing = np.full(radius.shape, -1, np.int8)
    for index, (_, inside) in enumerate(layers):
        drawing[inside] = index
    return Phantom(tuple(tissue for tissue, _ in layers), drawing)


def _lesions(shape: tuple[int, int]) -> Phantom:
    """Discs and bars 2, 3 and 5 pixels wide, whose edges lie on those of the pixels."""
    if min(shape) < _SMALLEST_LESION_MATRIX:
        raise InputError(f"The lesions need a size of at least {_SMALLEST_LESION_MATRIX} pixels.")
    tissues, drawing = [_WHITE_MATTER], _draw(((0, 0, 0.85),), shape)
    kinds = enumerate(("disc", "bar along read", "bar along phase"), -1)
    for (row, kind), (column, width) in product(kinds, enumerate((2, 3, 5), -1)):
        sides = [min(shape) // 6 if kind.endswith(axis) else width for axis in ("phase", "read")]
        y, x = (
            (axis * size / 2 - round(place * size / 5) - (side + 1) % 2 / 2) / (side / 2)
            for axis, size, place, side in zip(
                _fine_coordinates(shape), shape, (row, column), sides, strict=True
            )
        )
        distance = np.hypot(y, x) if kind == "disc" else np.maximum(abs(y), abs(x))
        drawing[distance < 1] = len(tissues)
        tissues.append(Tissue(f"{kind}, {width} px", 120, 1400, 0.8))
    return Phantom(tuple(tissues), drawing, whole=tuple(range(1, len(tissues))))


def _texture(shape: tuple[int, int]) -> Phantom:
    """Each pixel's T2 is drawn alone, 10% around 80 ms. Its density gives a prior no hint."""
    levels = np.linspace(-2.5, 2.5, 11)
    tissues = (Tissue(f"level {i}", 80 * np.exp(0.1 * z), 1000, 0.8) for i, z in enumerate(levels))
    drawn = np.digitize(np.random.default_rng(0).normal(size=shape), levels[:-1] + 0.25)
    fine = np.kron(drawn, np.ones((_FINE, _FINE), int))
    fine = np.roll(fine, [size // 2 % _FINE - 1 for size in fine.shape], (0, 1))
    inside = _draw(((0, 0, 0.85),), shape) == 0
    return Phantom(tuple(tissues), np.where(inside, fine, -1), whole=tuple(range(len(levels))))


PHANTOMS: dict[str, Callable[[tuple[int, int]], Phantom]] = {
    "circles": _circles,
    "gels": _gels,
    "head": _head,
    "lesions": _lesions,
    "texture": _texture,
}
