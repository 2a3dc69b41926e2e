"""Small simulated scans that reconstruct in a moment."""

from gfmartini.simulation import simulate

SMALL = {"acceleration": 2, "size": 32, "echoes": 8, "coils": 2, "snr": 200}


def small_simulation(**overrides):
    """The gel phantom at 32 x 32, with any argument of `simulate` overridden."""
    return simulate(**(SMALL | overrides))


def small_scan_file(folder, name="scan.h5", stream=False, **overrides):
    """`small_simulation`, saved in `folder`. Its pulses are the default ones."""
    return small_simulation(**overrides).write(folder / name, stream=stream)
