"""Signs in a readable scan that its maps may not be what the user expects."""

from collections.abc import Iterator

import numpy as np

from api_schemas.options import Options
from gfmartini.arrays import Ints
from gfmartini.formats.raw.header import Header, Node
from gfmartini.formats.raw.records import Records
from gfmartini.scan import Grid

_GRADIENT_ECHOES = ("flash", "ssfp", "truefisp", "epi", "gre")


def about_the_sequence(
    header: Header, lines: Records, echo: Ints, options: Options
) -> Iterator[str]:
    kind = header.text("sequenceParameters/sequence_type").lower()
    if kind in _GRADIENT_ECHOES:
        yield f"The header's sequence type is {kind}; only a spin-echo train gives T2."
    # GE's converter stamps the time of conversion.
    if not header.is_from("ge") and _echoes_came_one_by_one(lines["acquisition_time_stamp"], echo):
        yield (
            "By their time stamps the echoes were measured one after another, not in one train. "
            "Separate spin echoes need the option model=exponential."
        )
    angle = max(header.numbers("sequenceParameters/flipAngle_deg"), default=0)
    assumed = options.pulses.refocusing_deg if options.pulses else 180
    measured = options.pulses is not None and options.pulses.shape == "profile"
    if 90 < angle <= 180 and abs(angle - assumed) > 1 and not measured:
        yield (
            f"The header has a flip angle of {angle:g} degrees, but {assumed:g} degree refocusing "
            "is assumed. If it is the refocusing angle, set pulses.refocusing_deg."
        )


def _echoes_came_one_by_one(stamps: Ints, echo: Ints) -> bool:
    first, last = stamps[echo == echo.min()], stamps[echo == echo.max()]
    return bool(first.min() < first.max() < last.min())


def about_orientation(header: Header, options: Options) -> Iterator[str]:
    if options.fourier_transform == "auto" and header.is_from("ge", "philips", "bruker"):
        yield (
            "This vendor's Fourier sign is unverified. If the maps are turned by 180 degrees, set "
            "fourier_transform to forward; if not, set it to inverse."
        )


def about_pixel_shape(encoding: Node, grid: Grid) -> Iterator[str]:
    """Oversampling that neither the matrices nor the fields of view show looks just like this."""
    recon = tuple(encoding.integer(f"reconSpace/matrixSize/{name}") for name in "yx")
    if recon == grid.encoded == grid.shape and np.isclose(grid.pixel_mm[0], 2 * grid.pixel_mm[1]):
        yield (
            "The header's pixels are half as long along the readout as along the phase direction. "
            "If the readout is in fact oversampled, the maps are squeezed to half their width: "
            "correct the header's reconSpace."
        )


def about_missing_data(encoding: Node, lines: Records, counter: str) -> Iterator[str]:
    """A writer that fails still closes its stream, so only the counts show that it stopped."""
    for field, limit, what, slack in (
        ("slice", "slice", "slices", 0.0),
        (counter, counter, "echoes", 0.0),
        ("kspace_encode_step_1", "kspace_encoding_step_1", "lines", 0.1),
    ):
        low, high, _ = encoding.limit(limit)
        announced, found = (high or 0) - (low or 0) + 1, int(np.ptp(lines[field])) + 1
        if found < (1 - slack) * announced:
            yield (
                f"The header announces {announced} {what}, but the data span {found}. "
                "The scan may be incomplete."
            )


def about_slabs(line_counts: list[int], is_3d: bool, options: Options) -> Iterator[str]:
    if min(line_counts) < 0.9 * max(line_counts):
        yield (
            f"The slices have between {min(line_counts)} and {max(line_counts)} lines. "
            "The scan may be incomplete."
        )
    if is_3d and not (options.pulses and options.pulses.shape == "ideal"):
        yield (
            "This is a 3D scan: each slice sees one flip angle, not the profile of a 2D slice. "
            'Set pulses to {"shape": "ideal"} with the refocusing angle, or T2 will read low.'
        )
