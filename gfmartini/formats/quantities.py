"""The maps that leave the product, described once for every format."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import partial

import numpy as np
from numpy.typing import NDArray

from api_schemas.options import Options
from gfmartini.arrays import Floats
from gfmartini.maps import SliceMaps

ARBITRARY = "a.u."
LARGEST_STORED = 65535
_RANGE_OVER_WINDOW = 20  # with few bits, T2 must still reach the 4 s of water
_STEPS = (0.01, 0.02, 0.05, 0.1, 0.2, 0.5, 1, 2, 5, 10, 20)
_OUTLIER_RATIO = 10  # brighter than this times the window is clipped, to keep steps fine


@dataclass(frozen=True)
class Scale:
    """How values become integers, and the range to display them in."""

    step: float
    window: float  # from zero up to this value
    largest: int = LARGEST_STORED

    def store(self, values: Floats) -> NDArray[np.uint16]:
        steps = np.rint(values.astype(float) / self.step).clip(0, self.largest)
        return np.asarray(steps, "<u2")


@dataclass(frozen=True)
class Quantity:
    name: str  # fit for a file name
    label: str
    unit: str
    values: Callable[[SliceMaps], Floats]  # [phase, read], in `unit`
    fixed_scale: Scale | None = None  # None where the unit is that of the raw data
    echo_time_ms: float | None = None

    def scale(self, slices: Sequence[SliceMaps], bits: int = 16) -> Scale:
        """Spin density and synthetic images share one power of ten, so that they compare."""
        largest = 2**bits - 1
        if (fixed := self.fixed_scale) is not None:
            needed = max(fixed.step, _RANGE_OVER_WINDOW * fixed.window / largest)
            return Scale(next(step for step in _STEPS if step >= needed), fixed.window, largest)
        density = bright_value([maps.spin_density for maps in slices])
        peak = max(density, *(float(maps.spin_density.max()) for maps in slices))
        step = 10.0 ** np.ceil(np.log10(min(peak, _OUTLIER_RATIO * density) / largest))
        window = bright_value([self.values(maps) for maps in slices])
        return Scale(float(step), float(np.clip(window, 2 * step, largest * step)), largest)


def bright_value(images: Sequence[Floats]) -> float:
    """A value that nearly all signal stays under; 1 where there is none."""
    signal = np.concatenate([image[image > 0] for image in images])
    return 1.1 * float(np.percentile(signal, 98)) if signal.size else 1.0


def quantities(options: Options, sample: SliceMaps) -> list[Quantity]:
    """What a reconstruction with these options gives, T2 first. `sample` is any of its slices."""
    found = [
        Quantity("t2", "T2", "ms", lambda maps: maps.t2_ms, Scale(0.1, 200)),
        Quantity("spin_density", "Spin density", ARBITRARY, lambda maps: maps.spin_density),
        Quantity("t2_sd", "T2 SD", "ms", lambda maps: maps.t2_sd_ms, Scale(0.01, 20)),
        Quantity("valid", "Validity", "", lambda maps: maps.valid.astype(float), Scale(1, 2)),
    ]
    if sample.b1 is not None:
        found.append(Quantity("b1", "Estimated B1", "%", _b1_percent, Scale(0.1, 150)))
    for index, te_ms in enumerate(options.synthetic_te_ms):
        name, label = f"synthetic_{te_ms:g}ms", f"Synthetic TE {te_ms:g} ms"
        found.append(Quantity(name, label, ARBITRARY, partial(_synthetic, index), None, te_ms))
    return list({quantity.name: quantity for quantity in found}.values())


def diagnostic_quantities(slices: Sequence[SliceMaps]) -> list[Quantity]:
    """Kept apart, as programs count the series of the others. Older jobs lack them."""
    if any(maps.residual is None for maps in slices):
        return []
    return [
        Quantity(
            "residual", "Residual", "%", lambda maps: np.asarray(maps.residual), Scale(0.01, 15)
        ),
        Quantity(
            "long_t2", "Long T2", "", lambda maps: np.asarray(maps.long_t2, float), Scale(1, 2)
        ),
    ]


def _b1_percent(maps: SliceMaps) -> Floats:
    return 100 * np.asarray(maps.b1, np.float32)


def _synthetic(index: int, maps: SliceMaps) -> Floats:
    return np.asarray(maps.synthetic[index])
