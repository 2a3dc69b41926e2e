"""From a header and a table of acquisitions to a `Scan`."""

from dataclasses import replace
from pathlib import Path
from typing import NamedTuple

import numpy as np

from api_schemas.options import Options
from gfmartini.arrays import Bools, Ints
from gfmartini.errors import InputError
from gfmartini.formats.echo_times import echo_spacing_ms, with_discarded_echoes
from gfmartini.formats.limits import MAX_ACCELERATION, MAX_ECHOES, MAX_SLICES, require_at_most
from gfmartini.formats.raw import selection, trajectory
from gfmartini.formats.raw import warnings as signs
from gfmartini.formats.raw.centring import Columns, place_columns, place_rows
from gfmartini.formats.raw.energy import measure_energy, sample_span
from gfmartini.formats.raw.geometry import shifted, slab_geometries, unlinked_if_made_up
from gfmartini.formats.raw.header import Header, Node
from gfmartini.formats.raw.noise import noise_covariance
from gfmartini.formats.raw.records import Records, groups, members
from gfmartini.formats.raw.reference import ReferenceReader, separate_references
from gfmartini.formats.raw.slabs import Slab, SliceReader
from gfmartini.formats.raw.spaces import Axes, Axis, read_axes
from gfmartini.scan import Scan, ScanInfo, SliceGeometry, SliceLines


class _Slice(NamedTuple):
    geometry: SliceGeometry
    slab: Slab
    reference: ReferenceReader | None
    plane: int

    def read(self, reader: SliceReader) -> SliceLines:
        lines = reader.read(self.slab, self.plane)
        return (
            replace(lines, reference=self.reference.read(self.plane)) if self.reference else lines
        )


def interpret(
    path: Path, header: Header, records: Records, options: Options, warnings: list[str]
) -> Scan:
    """Refuses what the counters rule out before it reads any samples. Adds to `warnings`."""
    lines, calibration = selection.image_lines(records, header, options, warnings)
    lines = selection.with_echo_counter(lines, header, options)
    encoding = selection.encoding_of(header, lines)
    cartesian = trajectory.is_declared_cartesian(encoding)
    axes = _axes(encoding, lines, warnings)
    echo = selection.echo_numbers(lines, header, options, warnings)
    echo, spacing_ms = _timing(header, echo, options, warnings)
    echoes = int(echo.max()) + 1
    repetition = selection.repetition_numbers(lines, echo, warnings)
    slab_firsts, slab_number = groups(repetition, lines["slice"])
    _check_amount(len(slab_firsts), echoes, axes, len(lines))

    energy = measure_energy(path, lines)
    if not cartesian:
        trajectory.check_looks_cartesian(path, lines, energy, warnings)
    warnings += signs.about_missing_data(encoding, lines, selection.echo_field(options))
    kept = selection.measured(lines, slab_number, echo, energy.has_signal, warnings)
    lines, echo, slab_number = lines[kept], echo[kept], slab_number[kept]
    row, phase = place_rows(lines, header, encoding, axes.phase, energy, warnings)
    axes = axes._replace(phase=phase)
    columns = place_columns(lines, axes.read.encoded, energy, warnings)
    slabs = _slabs(lines, slab_number, echo, row, columns, axes.phase.encoded)
    covariance = noise_covariance(path, records, lines[0], header, warnings)
    reader = SliceReader(path, axes, columns.read_range, _is_forward(header, options), covariance)
    for slab in slabs:
        reader.check(slab)
    references = separate_references(calibration, slabs, reader, header)
    slices = _slices(slabs, references, repetition[slab_firsts], header, axes.partition, warnings)

    warnings += signs.about_the_sequence(header, lines, echo, options)
    warnings += signs.about_orientation(header, options)
    warnings += signs.about_pixel_shape(encoding, axes.grid())
    warnings += signs.about_slabs([len(s.row) for s in slabs], axes.partition.encoded > 1, options)
    info = _info(header, axes, slices, echoes, spacing_ms, warnings)
    return Scan(info, lambda index: slices[index].read(reader))


def _info(
    header: Header,
    axes: Axes,
    slices: list[_Slice],
    echoes: int,
    spacing_ms: float,
    warnings: list[str],
) -> ScanInfo:
    return ScanInfo(
        grid=axes.grid(),
        slices=tuple(entry.geometry for entry in slices),
        sampling=_sampling(slices, echoes, axes.phase.encoded),
        coils=int(slices[0].slab.lines["active_channels"][0]),
        echo_spacing_ms=spacing_ms,
        protocol_name=header.protocol_name,
        vendor=header.vendor,
        patient_position=header.text("measurementInformation/patientPosition").upper(),
        repetition_time_ms=header.positive("sequenceParameters/TR"),
        field_strength_t=header.positive("acquisitionSystemInformation/systemFieldStrength_T"),
        identity=unlinked_if_made_up(header.identity(), warnings),
        warnings=tuple(warnings),
        bits_stored=header.bits_stored,
        reference_rows=min(entry.reference.rows if entry.reference else 0 for entry in slices),
    )


def _axes(encoding: Node, lines: Records, warnings: list[str]) -> Axes:
    start, stop = sample_span(lines)
    is_3d = bool(np.ptp(lines["kspace_encode_step_2"]))
    return read_axes(encoding, int((stop - start).max()), is_3d, warnings)


def _timing(
    header: Header, echo: Ints, options: Options, warnings: list[str]
) -> tuple[Ints, float]:
    """Each line's place in the whole train, discarded echoes included, and the echo spacing."""
    times, discarded = with_discarded_echoes(
        header.numbers("sequenceParameters/TE"), int(echo.max()) + 1, options.echo_spacing_ms
    )
    if discarded:
        warnings.append(
            f"The echo times start at {times[discarded]:g}, so the first {discarded} echo(es) of "
            "the train are taken to have been discarded."
        )
    echoes = int(echo.max()) + 1 + discarded
    require_at_most(echoes, MAX_ECHOES, "echoes")
    stated = header.positive("sequenceParameters/echo_spacing")
    spacing_ms = echo_spacing_ms(times, echoes, options.echo_spacing_ms, warnings, stated)
    return echo + discarded, spacing_ms


def _is_forward(header: Header, options: Options) -> bool:
    if options.fourier_transform == "auto":
        return header.is_from("siemens")
    return options.fourier_transform == "forward"


def _check_amount(slabs: int, echoes: int, axes: Axes, lines: int) -> None:
    require_at_most(slabs * axes.partition.kept, MAX_SLICES, "slices")
    full = slabs * axes.partition.encoded * echoes * axes.phase.encoded
    if full > MAX_ACCELERATION * lines:
        raise InputError(
            f"The scan has {lines:,} of the {full:,} lines that its matrix, echoes and slices "
            f"span, and the limit is an acceleration of {MAX_ACCELERATION}. It may be "
            "incomplete; check the header's matrix and send the whole scan."
        )


def _slabs(
    lines: Records, slab_number: Ints, echo: Ints, row: Ints, columns: Columns, rows: int
) -> list[Slab]:
    on_grid = (row >= 0) & (row < rows)
    chosen = [indices[on_grid[indices]] for indices in members(slab_number)]
    if not all(map(len, chosen)):
        raise InputError("A slice has no line inside the header's matrix. Convert the scan again.")
    return [Slab(lines[i], echo[i], row[i], columns.first[i]) for i in chosen]


def _slices(
    slabs: list[Slab],
    references: list[ReferenceReader | None],
    repetitions: Ints,
    header: Header,
    partition: Axis,
    warnings: list[str],
) -> list[_Slice]:
    """By repetition, then by position: slice counters follow the order of acquisition."""
    thickness_mm = partition.kept * partition.pixel_mm
    geometries = slab_geometries([slab.lines for slab in slabs], header, thickness_mm, warnings)
    geometries = [
        replace(geometry, repetition=number)
        for geometry, number in zip(geometries, repetitions.tolist(), strict=True)
    ]
    slices = [
        _Slice(shifted(geometry, plane * partition.pixel_mm), slab, reference, plane)
        for slab, reference, geometry in zip(slabs, references, geometries, strict=True)
        for plane in range(-(partition.kept // 2), (partition.kept + 1) // 2)
    ]
    normal = geometries[0].slice_dir
    return sorted(slices, key=lambda s: (s.geometry.repetition, np.dot(s.geometry.centre, normal)))


def _sampling(slices: list[_Slice], echoes: int, rows: int) -> Bools:
    sampling = np.zeros((len(slices), echoes, rows), bool)
    for pattern, entry in zip(sampling, slices, strict=True):
        pattern[entry.slab.echo, entry.slab.row] = True
    return sampling
