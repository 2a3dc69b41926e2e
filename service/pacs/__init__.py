"""Pushes finished maps to the archives that the settings name."""

from service.pacs.sender import PacsSender

__all__ = ["PacsSender"]
