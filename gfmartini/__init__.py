"""T2 mapping from undersampled multi-echo spin-echo scans.

    scan = gfmartini.read_scan("scan.h5")
    maps = gfmartini.reconstruct(scan)
    gfmartini.write_maps(maps, "maps")

The names below are the library's public interface. They load on first use, to keep start-up short.
"""

from importlib import import_module
from typing import TYPE_CHECKING

from api_schemas.version import __version__

if TYPE_CHECKING:
    from api_schemas.options import Options
    from api_schemas.pulses import Pulses
    from gfmartini.errors import InputError
    from gfmartini.formats.export import write_maps
    from gfmartini.formats.raw import read_scan
    from gfmartini.maps import Maps
    from gfmartini.recon.pipeline import reconstruct

__all__ = [
    "InputError",
    "Maps",
    "Options",
    "Pulses",
    "__version__",
    "read_scan",
    "reconstruct",
    "write_maps",
]

_HOMES = {
    "InputError": "gfmartini.errors",
    "Maps": "gfmartini.maps",
    "Options": "api_schemas.options",
    "Pulses": "api_schemas.pulses",
    "read_scan": "gfmartini.formats.raw",
    "reconstruct": "gfmartini.recon.pipeline",
    "write_maps": "gfmartini.formats.export",
}

if not TYPE_CHECKING:

    def __getattr__(name: str) -> object:
        if name not in _HOMES:
            raise AttributeError(f"module 'gfmartini' has no attribute '{name}'")
        return getattr(import_module(_HOMES[name]), name)
