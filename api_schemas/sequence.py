"""The settings of the multi-echo spin echo that `gfmartini sequence` writes."""

from typing import Annotated, Literal

from pydantic import Field

from api_schemas.base import StrictModel

_Angle = Annotated[float, Field(ge=60, le=200)]


class SequenceSettings(StrictModel):
    """Each is a flag of the command, and its docstring is the flag's help."""

    fov_mm: float = Field(220, ge=10, le=600)
    """Field of view along the readout."""
    phase_fov_mm: float | None = Field(None, ge=10, le=600)
    """Field of view along the phase encoding. Default: as along the readout."""
    matrix: int = Field(192, ge=16, le=1024)
    """Pixels along the readout."""
    phase_matrix: int | None = Field(None, ge=16, le=1024)
    """Phase-encoding lines. Default: as many as make the pixels square."""
    slices: int = Field(9, ge=1, le=128)
    """Slices, centred on the position that is set on the scanner."""
    thickness_mm: float = Field(4, ge=0.1, le=30)
    """Slice thickness."""
    gap_mm: float | None = Field(None, ge=0, le=100)
    """Between neighbouring slices. Default: one thickness, which avoids cross-talk."""
    echoes: int = Field(24, ge=3, le=256)
    """Echoes in a train."""
    echo_spacing_ms: float = Field(12, ge=1, le=200)
    """Time between echoes, and the first echo time."""
    tr_ms: float = Field(3000, ge=50, le=60000)
    """Repetition time."""
    pattern: Literal["block", "interleaved", "random"] = "block"
    """The lines of each echo: block, interleaved or random."""
    acceleration: int = Field(4, ge=1, le=32)
    """Undersampling."""
    centre_shot: bool = False
    """Add a shot that measures the centre at every echo. B1 matters less, but motion shows less."""
    refocusing_deg: _Angle = 180
    """Refocusing angle. A lower one lowers SAR."""
    first_refocusing_deg: tuple[_Angle, ...] = Field((), max_length=256)
    """Another angle for the first refocusing pulse. Repeat for the next."""
    readout_oversampling: int = Field(2, ge=1, le=4)
    """Keeps tissue outside the field of view from folding in along the readout."""
    bandwidth_hz: float | None = Field(None, ge=20, le=5000)
    """Readout bandwidth per pixel. Default: the lowest that fits, from 250 up."""
    fat_saturation: bool = False
    """Saturate fat before each excitation. Needs the field strength."""
    field_strength_t: float | None = Field(None, ge=0.5, le=21)
    """The scanner's exact field, such as 2.89."""
    max_gradient_mt_m: float = Field(24, ge=1, le=2000)
    """The most for each axis, in mT/m. Tilted slices can add up the three axes."""
    max_slew_t_m_s: float = Field(100, ge=5, le=20000)
    """The most for each axis, in T/m/s."""
    max_b1_ut: float = Field(15, ge=2, le=200)
    """Peak B1 in microtesla. The pulses are as short as it allows."""
    vendor: Literal["siemens", "ge"] = "siemens"
    """Whose rasters, dead times and labels to use: siemens or ge."""
    format: Literal["1.5", "1.4.1"] = "1.5"
    """Pulseq file format: 1.5, or 1.4.1 for older interpreters."""

    @property
    def size_mm(self) -> tuple[float, float]:
        """(phase, read)."""
        return self.phase_fov_mm or self.fov_mm, self.fov_mm

    @property
    def rows(self) -> int:
        square = round(self.matrix * self.size_mm[0] / self.fov_mm / 2) * 2
        return self.phase_matrix or (
            min(max(square, 16), 1024) if self.phase_fov_mm else self.matrix
        )

    @property
    def slice_gap_mm(self) -> float:
        return self.thickness_mm if self.gap_mm is None else self.gap_mm
