"""The corrections that are estimated from a scan: their switches, and what they found."""

from pydantic import BaseModel, ConfigDict

from api_schemas.base import StrictModel


class CorrectionOptions(StrictModel):
    """Each acts only on a scan that shows its flaw. `method=cg-descent` uses none of them."""

    echo_phase: bool = True
    """A phase per echo, with a slope along the readout."""
    shot_phase: bool = True
    """A phase per shot."""
    spikes: bool = True
    """Remove single samples that stand far above their neighbours."""
    motion: bool = True
    """Undo in-plane translation per shot, and drop shots that stay spoilt."""
    tissue_phase: bool = True
    """Give tissue whose phase differs from its surround, such as fat, a phase of its own."""
    coils: bool = True
    """Refine the coil maps against the solved model."""


class SliceCorrections(BaseModel):
    """What was found in one slice and undone. A correction that did not act is empty."""

    model_config = ConfigDict(frozen=True, use_attribute_docstrings=True)

    echo_phase_deg: tuple[float, ...] = ()
    """By echo, at the centre of the readout."""
    echo_shift_samples: tuple[float, ...] = ()
    """By echo: the phase slope along the readout, as the shift of the echo that causes it."""
    shot_phase_deg: tuple[float, ...] = ()
    """By shot, in the order of acquisition."""
    shot_read_shift_mm: tuple[float, ...] = ()
    """By shot: how far the object lay from its usual place, along the readout."""
    shot_phase_shift_mm: tuple[float, ...] = ()
    """Likewise, along the phase-encoding direction."""
    dropped_shots: tuple[int, ...] = ()
    """Counted from 0."""
    spikes: int = 0
    tissue_phase_pixels: int = 0
    """How many pixels got a phase of their own."""
    coil_change_percent: float = 0
    """How far refining moved the coil maps, as a root mean square over the object."""
