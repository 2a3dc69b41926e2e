"""From k-space in a NumPy array to a plot of T2: python arrays_to_maps.py t2.png"""

import sys

import matplotlib.pyplot as plt
import numpy as np

import gfmartini

# Stand-in data: two discs, 12 echoes, one coil. Put your own [echo, coil, phase, read] here.
y, x = np.mgrid[-32:32, -32:32]
discs = np.array([np.hypot(y, x + 14) < 11, np.hypot(y, x - 14) < 11])
trains = gfmartini.echo_train([60, 120], echo_spacing_ms=10, echoes=12)
images = np.einsum("de,dyx->eyx", trains, discs)[:, None]
images = images + np.random.default_rng(0).normal(0, 0.003, (12, 1, 64, 128)).view(complex)
kspace = np.fft.fftshift(np.fft.fft2(np.fft.ifftshift(images, (2, 3))), (2, 3))
kspace[0::2, :, :24] = kspace[1::2, :, 40:] = 0  # lines that were not measured

scan = gfmartini.scan_from_array(kspace, echo_spacing_ms=10)
maps = gfmartini.reconstruct(scan, {"pulses": {"width_ratio": 1.35}})
for label, region in maps.statistics(discs[0] + 2 * discs[1]).items():
    print(f"Disc {label}: {region.t2_median_ms:.1f} ms")

plt.imshow(np.where(maps.valid[0], maps.t2_ms[0], np.nan), vmin=0, vmax=150)
plt.colorbar(label="T2 (ms)")
plt.savefig(sys.argv[1])
