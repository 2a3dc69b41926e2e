"""Fully sampled echo images from any source, with what a fit of them takes as given."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np

from api_schemas.input_options import RAW_ONLY
from api_schemas.options import Assumptions, Options
from api_schemas.pulses import Pulses
from gfmartini.arrays import Bools, Floats
from gfmartini.errors import InputError
from gfmartini.fitting.clipping import on_plateau
from gfmartini.formats.echo_images import EchoImages, holds_images, read_export, with_timing
from gfmartini.formats.field_maps import MapSource, read_field_maps
from gfmartini.formats.options_file import (
    Protocols,
    merge_options,
    near_miss_warnings,
    options_for_scan,
    read_with_protocols,
    stored_name,
)
from gfmartini.formats.raw.stream import is_image_stream
from gfmartini.recon.fourier import central, to_image
from gfmartini.recon.noise import virtual_coils
from gfmartini.scan import Scan, ScanInfo

Source = Scan | EchoImages

FEWEST_ECHOES = 3  # two unknowns, and one echo to check them by
_LEAST_OVERSCAN = 4  # rows beyond the centre, on the short side of a partial Fourier scan


@dataclass(frozen=True)
class Series:
    source: Source
    info: ScanInfo  # with the options' echo spacing, and the maps' warnings
    assumptions: Assumptions
    b1: Floats  # [slice, phase, read]
    t1_ms: Floats
    times_ms: tuple[float, ...]  # of each image
    drops_first: bool  # the first echo of a train has no stimulated part, unlike the rest

    def magnitudes(self, index: int) -> Floats:
        """[echo, phase, read] of one slice."""
        if isinstance(self.source, EchoImages):
            return np.asarray(self.source.images[index])
        return _root_sum_of_squares(self.source, index)

    def clipped(self, index: int) -> Bools | None:
        """Likewise. Raw data have no ceiling."""
        if not isinstance(self.source, EchoImages):
            return None
        found = on_plateau(self.source.images[index])
        if self.source.clipped is not None:
            found |= self.source.clipped[index]
        return found if found.any() else None


def read_source(
    path: Path, given: Options, protocols: Protocols, sequence: Path | None = None
) -> tuple[Source, Options]:
    """Images or raw data, and the given options on top of their protocol's and sequence's."""
    if not holds_images(path):
        scan, options = read_with_protocols(path, given, protocols, sequence)
        return scan, options.model_copy(update={"pulses": scan.pulses} if scan.pulses else {})
    refuse_options(given, RAW_ONLY, "images, only on raw data")
    images = read_export(path)
    options = options_for_source(path, images, given, protocols)
    name = stored_name(images.info.protocol_name, protocols)
    images = replace(images, info=images.info.with_warnings(near_miss_warnings(name, protocols)))
    return settled(images, options, sequence or protocols.sequences.get(name))


def options_for_source(
    path: Path, images: EchoImages | None, given: Options, protocols: Mapping[str, Options]
) -> Options:
    """On top of the protocol's, and of the header's where raw data or MRD images have one."""
    if images is None or (path.is_file() and is_image_stream(path)):
        return options_for_scan(path, given, protocols)
    name = stored_name(images.info.protocol_name, protocols)
    return merge_options(protocols.get(name, Options()), given)


def settled(
    images: EchoImages, options: Options, sequence: Path | None
) -> tuple[EchoImages, Options]:
    """With their echo times. A sequence gives the spacing and the pulses."""
    if sequence is None:
        return with_timing(images, options), options
    from gfmartini.pulseq.layout import read_sequence

    layout = read_sequence(sequence)
    spacing = {"echo_spacing_ms": options.echo_spacing_ms or layout.echo_spacing_ms}
    images = with_timing(images, options.model_copy(update=spacing))
    measured = len(np.unique(layout.trains.echo))
    if not images.info.echoes == measured == layout.trains.echoes:
        raise InputError(
            f"The sequence does not belong to the images: it measures {measured} of "
            f"{layout.trains.echoes} echoes, and there are images of {images.info.echoes}. A fit "
            "needs an image of every echo, and the .seq file that they were measured with."
        )
    warnings = list(layout.warnings)
    options = options.model_copy(update={"pulses": layout.pulses_with(options, warnings)})
    return replace(images, info=images.info.with_warnings(warnings)), options


def refuse_options(options: Options, names: tuple[str, ...], subject: str) -> None:
    defaults = Options()
    for name in names:
        if getattr(options, name) != getattr(defaults, name):
            raise InputError(f"Option '{name}' has no effect on {subject}. Leave it out.")


def without_options(options: Options, names: tuple[str, ...]) -> Options:
    """A protocol's stored options are meant for `recon`, so not all of them apply here."""
    return Options.model_validate(options.model_dump(exclude_unset=True, exclude=set(names)))


def is_fully_sampled(source: Source) -> bool:
    """Every echo has the same unbroken band of rows around the centre of k-space."""
    return all(map(_is_one_band, source.info.sampling))


def as_series(
    source: Source, options: Options, b1_map: MapSource | None, t1_map: MapSource | None
) -> Series:
    info = source.info
    info = replace(info, echo_spacing_ms=options.echo_spacing_ms or info.echo_spacing_ms)
    times_ms, is_train = _times_ms(source, info)
    drops_first = options.model == "exponential" and is_train
    if info.echoes < (needed := FEWEST_ECHOES + drops_first):
        raise InputError(
            f"A fit with model={options.model} needs at least {needed} echoes, and there are "
            f"{info.echoes}. Give a longer echo train."
        )
    shape, warnings = (len(info.slices), *info.grid.shape), list[str]()
    b1, t1_ms = read_field_maps(b1_map, t1_map, info, warnings)
    return Series(
        source=source,
        info=info.with_warnings(warnings),
        assumptions=Assumptions(
            model=options.model,
            echo_spacing_ms=info.echo_spacing_ms,
            pulses=options.pulses or Pulses(),
            pulses_are_default=options.pulses is None,
            b1="nominal" if b1 is None else "map",
            t1_ms=options.t1_ms if t1_ms is None else None,
        ),
        b1=np.broadcast_to(1.0, shape) if b1 is None else b1,
        t1_ms=np.broadcast_to(float(options.t1_ms), shape) if t1_ms is None else t1_ms,
        times_ms=times_ms,
        drops_first=drops_first,
    )


def _times_ms(source: Source, info: ScanInfo) -> tuple[tuple[float, ...], bool]:
    """And whether the first image is the first echo of a train."""
    if not (isinstance(source, EchoImages) and source.times_ms):
        return tuple(info.echo_spacing_ms * n for n in range(1, info.echoes + 1)), True
    first = source.times_ms[0]
    is_later_echo = any(np.isclose(first, n * info.echo_spacing_ms) for n in (2, 3, 4))
    return source.times_ms, not (source.is_separate or is_later_echo)


def _is_one_band(sampled: Bools) -> bool:
    rows, centre = np.flatnonzero(sampled.any(axis=0)), sampled.shape[1] // 2
    overscan = min(centre - rows[0], rows[-1] - centre)
    unbroken = sampled[:, rows[0] : rows[-1] + 1].all()
    return bool(unbroken and overscan >= min(_LEAST_OVERSCAN, centre - 1))


def _root_sum_of_squares(scan: Scan, index: int) -> Floats:
    """Over whitened coils. Rows and samples that were not measured stay zero."""
    lines, grid = scan.load_slice(index), scan.info.grid
    kept_rows, kept_columns = map(central, grid.encoded, grid.shape)
    mixing, _, unit = virtual_coils(lines, grid.shape[1])
    images = np.empty((scan.info.echoes, *grid.shape), np.float32)
    for echo, image in enumerate(images):
        chosen = lines.echo == echo
        kspace = np.zeros((grid.encoded[0], len(mixing), grid.encoded[1]), complex)
        kspace[lines.row[chosen]] = unit * (mixing @ lines.samples[chosen])
        coil_images = to_image(to_image(kspace, 2)[:, :, kept_columns], 0)[kept_rows]
        image[:] = np.linalg.norm(coil_images, axis=1)
    return images
