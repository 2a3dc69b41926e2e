"""A PNG of the T2 and spin-density maps, coloured by the consensus in doi 10.1002/mrm.30290."""

import io
import math
import textwrap
from collections.abc import Sequence
from functools import cache
from importlib.metadata import distribution

import numpy as np
from numpy.typing import NDArray
from PIL import Image, ImageDraw, ImageFont

from gfmartini.arrays import Floats
from gfmartini.formats import provenance, slice_layout
from gfmartini.formats.quantities import bright_value
from gfmartini.formats.text import one_line
from gfmartini.maps import Maps, SliceMaps
from gfmartini.scan import Grid, SliceGeometry

_Colours = NDArray[np.uint8]
_MOST_SLICES = 9
_MOST_WARNINGS = 5
_UPPER_LIMITS_MS = (25, 50, 100, 150, 200, 300, 400, 500, 1000, 2000, 3000, 5000)
FLUID_T2_MS = 500
_PANEL, _MARGIN, _TITLE, _BAR, _LEGEND, _LINE = 576, 20, 48, 18, 96, 20  # pixels
_THUMBNAIL = 128
_TICKS = 5
_INK, _FAINT_INK, _WARNING_INK = "#f0f0f0", "#a8a8a8", "#ffc040"


@cache
def navia_table() -> _Colours:
    """The 256 RGB colours of Crameri's navia. Importing its package would load matplotlib."""
    path = distribution("cmcrameri").locate_file("cmcrameri/cmaps/navia.txt")
    table: _Colours = np.rint(255 * np.loadtxt(str(path))).astype(np.uint8)
    table.flags.writeable = False
    return table


def preview_png(maps: Maps) -> bytes:
    """Up to nine slices, evenly chosen and upright. No valid T2 is black, or white if long."""
    count = len(maps.slices)
    chosen = np.linspace(0, count - 1, min(count, _MOST_SLICES)).round().astype(int)
    shown = [maps.slices[index] for index in chosen]
    numbers = [f"{index + 1}/{count}" if count > 1 else "" for index in chosen]
    upper_ms, white = _upper_limit_ms(shown), bright_value([s.spin_density for s in shown])
    t2 = [_t2_picture(s, upper_ms) for s in shown]
    density = [(255 * (s.spin_density / white).clip(0, 1)).astype(np.uint8) for s in shown]
    places = [maps.info.slices[index] for index in chosen]
    left, right = (_montage(images, places, numbers, maps.info.grid) for images in (t2, density))
    buffer = io.BytesIO()
    _page(left, right, upper_ms, _footer(maps, shown)).save(buffer, "PNG", compress_level=3)
    return buffer.getvalue()


def thumbnail_png(maps: SliceMaps, place: SliceGeometry, grid: Grid) -> bytes:
    """One slice's T2, upright and coloured as in the preview."""
    colours = _t2_colours(maps.t2_ms, _upper_limit_ms([maps])) * maps.valid[..., None]
    buffer = io.BytesIO()
    _tile(colours, place, grid, _THUMBNAIL).save(buffer, "PNG")
    return buffer.getvalue()


def _upper_limit_ms(slices: Sequence[SliceMaps]) -> int:
    """A round number that spans the tissues. Fluid saturates, unless there is little else."""
    t2_ms = np.concatenate([maps.t2_ms[maps.valid] for maps in slices])
    tissue_ms = t2_ms[t2_ms < FLUID_T2_MS]
    spanned_ms = tissue_ms if tissue_ms.size > 0.1 * t2_ms.size else t2_ms
    wanted_ms = 1.1 * np.percentile(spanned_ms, 85) if spanned_ms.size else 200
    return next((ms for ms in _UPPER_LIMITS_MS if ms >= wanted_ms), _UPPER_LIMITS_MS[-1])


def _t2_picture(maps: SliceMaps, upper_ms: float) -> _Colours:
    colours = _t2_colours(maps.t2_ms, upper_ms) * maps.valid[..., None]
    if maps.long_t2 is not None:
        colours[maps.long_t2] = 255  # white lies just beyond the scale's palest colour
    return colours


def _t2_colours(t2_ms: Floats, upper_ms: float) -> _Colours:
    """The lower half of the colours is linear up to upper / e, the upper half logarithmic."""
    knees = t2_ms.clip(0, upper_ms) * np.e / upper_ms
    position = (np.minimum(knees, 1) + np.log(np.maximum(knees, 1))) / 2
    colours: _Colours = navia_table()[np.rint(255 * position).astype(int)]
    return colours


def _montage(
    images: Sequence[_Colours], places: Sequence[SliceGeometry], labels: Sequence[str], grid: Grid
) -> Image.Image:
    across = math.ceil(math.sqrt(len(images)))
    tiles = [_tile(*pair, grid, _PANEL // across) for pair in zip(images, places, strict=True)]
    width, height = max(tile.width for tile in tiles), max(tile.height for tile in tiles)
    montage = Image.new("RGB", (across * width, math.ceil(len(images) / across) * height))
    for number, (tile, label) in enumerate(zip(tiles, labels, strict=True)):
        corner = (number % across * width, number // across * height)
        montage.paste(tile, corner)
        ImageDraw.Draw(montage).text(corner, label, _FAINT_INK, _font(13))
    return montage


def _tile(image: _Colours, place: SliceGeometry, grid: Grid, longest: int) -> Image.Image:
    is_transposed, down, across = slice_layout.upright(place)
    extent_mm = np.multiply(grid.shape, grid.pixel_mm)
    if is_transposed:
        image, extent_mm = image.swapaxes(0, 1), extent_mm[::-1]
    height, width = (max(1, round(longest * mm / extent_mm.max())) for mm in extent_mm)
    return Image.fromarray(image[::down, ::across]).resize(
        (width, height), Image.Resampling.NEAREST
    )


def _footer(maps: Maps, shown: Sequence[SliceMaps]) -> list[tuple[str, str]]:
    """Lines of text and their colours."""
    warnings = [f"WARNING: {one_line(text, 1000)}" for text in maps.warnings]
    if len(warnings) > _MOST_WARNINGS:
        warnings[_MOST_WARNINGS:] = [f"... and {len(warnings) - _MOST_WARNINGS} more warnings."]
    notes = [f"Corrected {'; '.join(maps.corrections)}."] if maps.corrections else []
    if long := [s.train_ms for s in shown if s.long_t2 is not None and s.long_t2.any()]:
        notes.insert(
            0, f"White: T2 is over {long[0]:g} ms, and too long for this train to measure."
        )
    notes += [f"Assumed {maps.assumptions.describe()}.", provenance.NOTICE]
    coloured = [(text, _WARNING_INK) for text in warnings] + [(text, _FAINT_INK) for text in notes]
    return [(line, ink) for text, ink in coloured for line in textwrap.wrap(text, 170, max_lines=4)]


def _page(
    t2: Image.Image, density: Image.Image, upper_ms: int, footer: list[tuple[str, str]]
) -> Image.Image:
    body, second = max(t2.height, _PANEL // 3), _MARGIN + _PANEL + _LEGEND
    footer_top = _TITLE + body + _MARGIN
    size = (second + _PANEL + _MARGIN, footer_top + len(footer) * _LINE + _MARGIN // 2)
    page = Image.new("RGB", size)
    draw = ImageDraw.Draw(page)
    for left, panel, title in ((_MARGIN, t2, "T2"), (second, density, "Spin density")):
        page.paste(panel, (left + (_PANEL - panel.width) // 2, _TITLE))
        draw.text((left + _PANEL // 2, _TITLE // 2), title, _INK, _font(20), "mm")
    _draw_colour_bar(page, _MARGIN + _PANEL + _MARGIN // 2, body, upper_ms)
    for number, (line, ink) in enumerate(footer):
        draw.text((_MARGIN, footer_top + number * _LINE), line, ink, _font(14))
    return page


def _draw_colour_bar(page: Image.Image, left: int, height: int, upper_ms: int) -> None:
    values_ms = np.repeat(np.linspace(upper_ms, 0, height)[:, None], _BAR, axis=1)
    page.paste(Image.fromarray(_t2_colours(values_ms, upper_ms)), (left, _TITLE))
    draw, right = ImageDraw.Draw(page), left + _BAR
    draw.text((left + _BAR // 2, _TITLE // 2), "ms", _INK, _font(16), "mm")
    for tick in range(_TICKS + 1):
        y = _TITLE + round((height - 1) * (1 - tick / _TICKS))
        draw.line((right, y, right + 4, y), _INK)
        label = f"{upper_ms}+" if tick == _TICKS else str(upper_ms * tick // _TICKS)
        draw.text((right + 8, y), label, _INK, _font(15), "lm")


def _font(size: int) -> ImageFont.FreeTypeFont | ImageFont.ImageFont:
    return ImageFont.load_default(size)
