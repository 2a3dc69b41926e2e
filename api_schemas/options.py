"""Reconstruction options: the one model behind the library, command line, HTTP and MRD config."""

from typing import Annotated, Literal

from pydantic import Field

from api_schemas.base import StrictModel
from api_schemas.corrections import CorrectionOptions
from api_schemas.input_options import InputOptions
from api_schemas.pulses import Pulses


class CgDescentOptions(StrictModel):
    """Settings that only `method=cg-descent` uses."""

    frequency_samples: int = Field(128, ge=16, le=4096)
    """Points on the unit circle at which the generating function is sampled."""
    validity_mask: bool = True
    """Freeze pixels whose T2 those points cannot represent."""


class Options(InputOptions):
    """Everything that changes the maps. Unknown keys are refused."""

    pulses: Pulses | None = None
    """The scanner's pulses. Without them, typical ones are assumed and reported as defaults."""
    method: Literal["gauss-newton", "cg-descent"] = "gauss-newton"
    """`cg-descent` is the algorithm as Sumpf et al. published it."""
    model: Literal["gf", "exponential"] = "gf"
    """`exponential` ignores stimulated echoes and drops the first echo."""
    t1_ms: float = Field(1000, ge=50, le=10000)
    """The T1 to assume where there is no T1 map."""
    prior_weight: float = Field(1, ge=0, le=100)
    """Strength of the edge-preserving prior, relative to the default; 0 turns it off."""
    estimate_b1: bool = False
    """Estimate a smooth B1 map from the scan itself."""
    synthetic_te_ms: tuple[Annotated[float, Field(ge=0, le=5000)], ...] = Field((), max_length=16)
    """Echo times at which to add synthetic T2-weighted images."""
    corrections: CorrectionOptions = CorrectionOptions()
    cg_descent: CgDescentOptions = CgDescentOptions()


class Assumptions(StrictModel):
    """What a reconstruction took as given."""

    model: Literal["gf", "exponential"] = "gf"
    """With `exponential`, the pulses, B1 and T1 below play no part in T2."""
    echo_spacing_ms: float
    pulses: Pulses
    pulses_are_default: bool
    b1: Literal["nominal", "map", "estimated"]
    t1_ms: float | None
    """The constant T1, or null where a map was given."""

    def describe(self) -> str:
        """One line for a terminal or an image comment."""
        spacing = f"echo spacing {self.echo_spacing_ms:g} ms"
        if self.model == "exponential":
            return f"exponential decay, uncorrected for stimulated echoes; {spacing}"
        source = "default pulses" if self.pulses_are_default else "pulses"
        t1 = "map" if self.t1_ms is None else f"{self.t1_ms:g} ms"
        return f"{source}: {self.pulses.describe()}; B1 {self.b1}; T1 {t1}; {spacing}"
