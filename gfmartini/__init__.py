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
    from gfmartini.fitting.calibration import calibrate
    from gfmartini.fitting.fit import fit
    from gfmartini.formats.export import write_maps
    from gfmartini.formats.kspace_array import scan_from_array
    from gfmartini.formats.raw import read_scan
    from gfmartini.maps import Maps
    from gfmartini.physics.echo_train import echo_train
    from gfmartini.recon.pipeline import reconstruct

__all__ = [
    "InputError",
    "Maps",
    "Options",
    "Pulses",
    "__version__",
    "calibrate",
    "echo_train",
    "fit",
    "read_scan",
    "reconstruct",
    "scan_from_array",
    "write_maps",
]

_HOMES = {
    "InputError": "gfmartini.errors",
    "Maps": "gfmartini.maps",
    "Options": "api_schemas.options",
    "Pulses": "api_schemas.pulses",
    "calibrate": "gfmartini.fitting.calibration",
    "echo_train": "gfmartini.physics.echo_train",
    "fit": "gfmartini.fitting.fit",
    "scan_from_array": "gfmartini.formats.kspace_array",
    "read_scan": "gfmartini.formats.raw",
    "reconstruct": "gfmartini.recon.pipeline",
    "write_maps": "gfmartini.formats.export",
}

if not TYPE_CHECKING:

    def __getattr__(name: str) -> object:
        if name not in _HOMES:
            raise AttributeError(f"module 'gfmartini' has no attribute '{name}'")
        return getattr(import_module(_HOMES[name]), name)

    def __dir__() -> list[str]:
        return __all__
