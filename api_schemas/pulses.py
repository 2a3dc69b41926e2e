"""How the scanner's excitation and refocusing pulses are described."""

from typing import Annotated, Any, Literal, Self

from pydantic import Field, model_validator

from api_schemas.base import StrictModel

_Angles = Annotated[
    tuple[Annotated[float, Field(ge=0, le=360)], ...], Field(min_length=2, max_length=256)
]
_Amplitudes = Annotated[
    tuple[Annotated[float, Field(ge=-1e12, le=1e12)], ...], Field(min_length=4, max_length=4096)
]
_RefocusingAngle = Annotated[float, Field(ge=30, le=220)]
_REFOCUSING = {"refocusing_deg", "first_refocusing_deg"}
_USED_FIELDS = {
    "sinc": {*_REFOCUSING, "excitation_deg", "width_ratio", "time_bandwidth"},
    "gaussian": _REFOCUSING,
    "ideal": {*_REFOCUSING, "excitation_deg"},
    "profile": {"profile"},
    "waveforms": {*_REFOCUSING, "excitation_deg", "width_ratio", "waveforms"},
}


class MeasuredProfile(StrictModel):
    """Flip angles at nominal B1, at the same evenly spaced positions through the slice.

    Give the whole slice, or the half from its centre outwards.
    """

    excitation_deg: _Angles
    refocusing_deg: _Angles

    @model_validator(mode="after")
    def _is_usable(self) -> Self:
        if len(self.excitation_deg) != len(self.refocusing_deg):
            raise ValueError("excitation_deg and refocusing_deg need the same number of positions")
        if not 20 <= max(self.excitation_deg) <= 160 or max(self.refocusing_deg) < 30:
            raise ValueError("the angles must be in degrees, not radians or fractions")
        return self


class Waveforms(StrictModel):
    """Real RF amplitudes at even time steps, in any unit, played under a constant gradient."""

    excitation: _Amplitudes
    refocusing: _Amplitudes
    excitation_time_bandwidth: float = Field(ge=0.5, le=20)
    refocusing_time_bandwidth: float = Field(ge=0.5, le=20)
    refocusing_duration_ms: float = Field(0, ge=0, le=50, exclude_if=lambda time: not time)
    """With it, the model includes the relaxation during the refocusing pulses."""

    @model_validator(mode="after")
    def _has_area(self) -> Self:
        for shape in (self.excitation, self.refocusing):
            if abs(sum(shape)) <= 0.05 * sum(map(abs, shape)):
                raise ValueError("a waveform has almost no area, so it has no flip angle")
        return self


class Pulses(StrictModel):
    """The pulses of the echo train."""

    shape: Literal["sinc", "gaussian", "ideal", "profile", "waveforms"] = "sinc"
    """`sinc` is Hann-windowed; `gaussian` is as in Sumpf et al.; `ideal` is rectangular."""
    refocusing_deg: _RefocusingAngle = 180
    """Nominal refocusing angle at the centre of the slice."""
    width_ratio: float = Field(1.35, ge=0.5, le=6)
    """Refocusing over excitation slice width."""
    time_bandwidth: float = Field(2.7, ge=1, le=16)
    """Time-bandwidth product of both sinc pulses."""
    profile: MeasuredProfile | None = None
    waveforms: Waveforms | None = None
    # Written only where they are used, since older clients refuse keys that they do not know.
    first_refocusing_deg: tuple[_RefocusingAngle, ...] = Field(
        (), max_length=256, exclude_if=lambda angles: not angles
    )
    """The angles of the first refocusing pulses, in order. The rest have `refocusing_deg`."""
    excitation_deg: float = Field(90, ge=20, le=160, exclude_if=lambda angle: angle == 90)
    """Nominal excitation angle at the centre of the slice."""

    @model_validator(mode="before")
    @classmethod
    def _shape_follows_data(cls, given: Any) -> Any:
        if isinstance(given, dict) and "shape" not in given:
            for shape in ("profile", "waveforms"):
                if given.get(shape) is not None:
                    return given | {"shape": shape}
        return given

    @model_validator(mode="after")
    def _ignores_nothing(self) -> Self:
        if self.shape in ("profile", "waveforms") and getattr(self, self.shape) is None:
            raise ValueError(f"shape {self.shape} needs the key {self.shape}")
        for name, field in type(self).model_fields.items():
            if not self.uses(name) and getattr(self, name) != field.default:
                raise ValueError(f"{name} has no effect with shape {self.shape}; leave it out")
        return self

    def uses(self, key: str) -> bool:
        """Whether a key has an effect with this shape."""
        return key == "shape" or key in _USED_FIELDS[self.shape]

    def refocusing_angles_deg(self, echoes: int) -> tuple[float, ...]:
        """The nominal angle of the pulse before each echo."""
        return (*self.first_refocusing_deg, *[self.refocusing_deg] * echoes)[:echoes]

    def describe(self) -> str:
        """One short phrase for a terminal, a page or an image comment."""
        angle, ratio = f"{self.refocusing_deg:g} deg", f"width ratio {self.width_ratio:g}"
        if first := [f"{value:g}" for value in self.first_refocusing_deg]:
            angle = f"{', '.join(first if len(first) <= 4 else [*first[:3], '...'])} then {angle}"
        if self.excitation_deg != 90:
            angle += f", excitation {self.excitation_deg:g} deg"
        return {
            "sinc": f"sinc, {angle}, {ratio}, time-bandwidth {self.time_bandwidth:g}",
            "gaussian": f"Gaussian profile, {angle}",
            "ideal": f"ideal profile, {angle}",
            "profile": "measured profile",
            "waveforms": f"RF waveforms, {angle}, {ratio}",
        }[self.shape]
