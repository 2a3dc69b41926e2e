"""A scan as the reconstruction sees it, free of any file format or vendor."""

from collections.abc import Callable, Iterable
from dataclasses import dataclass, field, replace

from api_schemas.jobs import ScanSummary
from api_schemas.options import Options
from api_schemas.pulses import Pulses
from gfmartini.arrays import Bools, Complexes, Floats, Ints

Vector = tuple[float, float, float]


@dataclass(frozen=True)
class Grid:
    """Sizes as (phase, read). Index n // 2 is the centre, in k-space and in the image alike.

    The maps are the central `shape` pixels of the inverse centred FFT of an `encoded` matrix.
    """

    encoded: tuple[int, int]
    shape: tuple[int, int]
    pixel_mm: tuple[float, float]
    thickness_mm: float


@dataclass(frozen=True)
class SliceGeometry:
    """Patient (LPS) coordinates in mm. Pixel [rows // 2, columns // 2] lies at `centre`."""

    centre: Vector
    read_dir: Vector
    phase_dir: Vector
    slice_dir: Vector
    repetition: int = 0
    table_position: Vector = (0.0, 0.0, 0.0)
    table_offset: Vector = (0.0, 0.0, 0.0)  # the part of `centre` that is the table's offset


@dataclass(frozen=True, repr=False)
class Identity:
    """Patient and study details for the outputs; empty where the header has none. Never logged."""

    patient_name: str = ""
    patient_id: str = ""
    birth_date: str = ""  # YYYYMMDD
    sex: str = ""
    study_uid: str = ""
    study_id: str = ""
    study_date: str = ""  # YYYYMMDD
    study_time: str = ""  # HHMMSS
    study_description: str = ""
    accession_number: str = ""
    referring_physician: str = ""
    frame_of_reference_uid: str = ""
    body_part: str = ""


@dataclass(frozen=True)
class ScanInfo:
    """Everything about a scan but its samples."""

    grid: Grid
    slices: tuple[SliceGeometry, ...]  # by repetition, then by position along slice_dir
    sampling: Bools  # [slice, echo, encoded row]
    coils: int
    echo_spacing_ms: float  # echo e, counted from 0, is at (e + 1) x spacing
    protocol_name: str = ""
    vendor: str = ""
    patient_position: str = ""
    repetition_time_ms: float | None = None
    field_strength_t: float | None = None
    identity: Identity = field(default_factory=Identity)
    warnings: tuple[str, ...] = ()
    reference_rows: int = 0  # the fewest of any slice's separate reference scan
    bits_stored: int = 16  # of the integer images that the scanner can show

    @property
    def echoes(self) -> int:
        return int(self.sampling.shape[1])

    def with_warnings(self, warnings: Iterable[str]) -> "ScanInfo":
        return replace(self, warnings=tuple(dict.fromkeys((*self.warnings, *warnings))))

    def summary(self) -> ScanSummary:
        return ScanSummary(
            protocol_name=self.protocol_name,
            vendor=self.vendor,
            rows=self.grid.shape[0],
            columns=self.grid.shape[1],
            slices=len(self.slices),
            echoes=self.echoes,
            coils=self.coils,
            echo_spacing_ms=self.echo_spacing_ms,
            acceleration=round(self.sampling.size / int(self.sampling.sum()), 2),
        )


@dataclass(frozen=True)
class ReferenceScan:
    """Central k-space without gaps, which shows the coils. Its contrast and phase are its own."""

    samples: Complexes  # [row, coil, read]
    field_of_view: tuple[float, float] = (1.0, 1.0)  # over the scan's encoded one: (phase, read)


@dataclass(frozen=True)
class SliceLines:
    """The k-space lines of one slice. Each (echo, row) occurs once; the inverse FFT applies."""

    samples: Complexes  # [line, coil, encoded read], complex64, zero outside `read_range`
    echo: Ints  # [line]
    row: Ints  # [line], on the encoded grid
    averages: Floats  # [line], how many acquisitions each line is the mean of
    read_range: tuple[int, int]  # the samples that were measured, as (start, stop)
    noise_covariance: Complexes | None = None  # [coil, coil], E[n n^H] of one unaveraged sample
    shot: Ints | None = None  # [line], the excitation that it followed, numbered in order of time
    reference: ReferenceScan | None = None


@dataclass(frozen=True)
class Scan:
    """A checked scan. Slices load one at a time, so its size does not bound the memory needed."""

    info: ScanInfo
    load_slice: Callable[[int], SliceLines]
    options: Options | None = None  # that it was read with, if it came from a file
    pulses: Pulses | None = None  # from its sequence, if that was given
