"""Scans with a known answer. Shares no signal model with the reconstruction, so it can test it."""

from gfmartini.simulation.phantoms import Tissue
from gfmartini.simulation.scans import Simulation, simulate

__all__ = ["Simulation", "Tissue", "simulate"]
