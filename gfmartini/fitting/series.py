"""Fully sampled echo images from any source, with what a fit of them takes as given."""

from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np

from api_schemas.options import Assumptions, Options
from api_schemas.pulses import Pulses
from gfmartini.arrays import Bools, Floats
from gfmartini.errors import InputError
from gfmartini.formats.echo_images import EchoImages, holds_images, read_echo_images
from gfmartini.formats.field_maps import read_b1_map, read_t1_map
from gfmartini.formats.options_file import Protocols, merge_options, read_with_protocols
from gfmartini.pulseq.layout import read_sequence
from gfmartini.recon.fourier import central, to_image
from gfmartini.recon.noise import virtual_coils
from gfmartini.scan import Scan, ScanInfo

Source = Scan | EchoImages

_RAW_ONLY = ("echo_counter", "fourier_transform", "hdf5_group")
_FEWEST_ECHOES = 3  # two unknowns, and one echo to check them by
_LEAST_OVERSCAN = 4  # rows beyond the centre, on the short side of a partial Fourier scan


@dataclass(frozen=True)
class Series:
    source: Source
    info: ScanInfo  # with the options' echo spacing, and the maps' warnings
    assumptions: Assumptions
    b1: Floats  # [slice, phase, read]
    t1_ms: Floats

    def magnitudes(self, index: int) -> Floats:
        """[echo, phase, read] of one slice."""
        if isinstance(self.source, EchoImages):
            return np.asarray(self.source.images[index])
        return _root_sum_of_squares(self.source, index)


def read_source(
    path: Path, given: Options, protocols: Protocols, sequence: Path | None = None
) -> tuple[Source, Options]:
    """Images or raw data, and the given options on top of their protocol's and sequence's."""
    if not holds_images(path):
        scan, options = read_with_protocols(path, given, protocols, sequence)
        return scan, options.model_copy(update={"pulses": scan.pulses} if scan.pulses else {})
    refuse_options(given, _RAW_ONLY, "images, only on raw data")
    if sequence is not None:
        return _with_sequence(path, given, protocols, sequence)
    images = read_echo_images(path, given)
    if stored := protocols.sequences.get(images.info.protocol_name):
        return _with_sequence(path, given, protocols, stored)
    return images, merge_options(protocols.get(images.info.protocol_name, Options()), given)


def _with_sequence(
    path: Path, given: Options, protocols: Protocols, sequence: Path
) -> tuple[EchoImages, Options]:
    """Images take their echo spacing and pulses from it."""
    layout = read_sequence(sequence)
    spacing_ms = given.echo_spacing_ms or layout.echo_spacing_ms
    images = read_echo_images(path, Options(echo_spacing_ms=spacing_ms))
    measured = len(np.unique(layout.trains.echo))
    if not images.info.echoes == measured == layout.trains.echoes:
        raise InputError(
            f"The sequence does not belong to the images: it measures {measured} of "
            f"{layout.trains.echoes} echoes, and there are images of {images.info.echoes}. A fit "
            "needs an image of every echo, and the .seq file that they were measured with."
        )
    options = merge_options(protocols.get(images.info.protocol_name, Options()), given)
    warnings = [*images.info.warnings, *layout.warnings]
    options = options.model_copy(update={"pulses": layout.pulses_with(options, warnings)})
    return replace(images, info=replace(images.info, warnings=tuple(warnings))), options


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


def as_series(source: Source, options: Options, b1_map: Path | None, t1_map: Path | None) -> Series:
    info = source.info
    info = replace(info, echo_spacing_ms=options.echo_spacing_ms or info.echo_spacing_ms)
    if info.echoes < (needed := _FEWEST_ECHOES + (options.model == "exponential")):
        raise InputError(
            f"A fit with model={options.model} needs at least {needed} echoes, and there are "
            f"{info.echoes}. Give a longer echo train."
        )
    shape = (len(info.slices), *info.grid.shape)
    b1 = read_b1_map(b1_map, info) if b1_map else None
    t1 = read_t1_map(t1_map, info) if t1_map else None
    warnings = [text for found in (info, b1, t1) if found for text in found.warnings]
    return Series(
        source=source,
        info=replace(info, warnings=tuple(warnings)),
        assumptions=Assumptions(
            model=options.model,
            echo_spacing_ms=info.echo_spacing_ms,
            pulses=options.pulses or Pulses(),
            pulses_are_default=options.pulses is None,
            b1="map" if b1 else "nominal",
            t1_ms=None if t1 else options.t1_ms,
        ),
        b1=b1.values if b1 else np.broadcast_to(1.0, shape),
        t1_ms=t1.values if t1 else np.broadcast_to(float(options.t1_ms), shape),
    )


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
