"""T2 by region from a DICOM series: python dicom_to_regional_t2.py FOLDER labels.nii.gz"""

import sys

import gfmartini

folder, labels = sys.argv[1:]
maps = gfmartini.fit(folder, {"pulses": {"refocusing_deg": 180}})  # as the protocol has it
for warning in maps.warnings:
    print("Warning:", warning)
for label, region in maps.statistics(labels).items():
    print(
        f"Region {label}: {region.t2_median_ms:.1f} ms, SD {region.t2_sd_ms:.1f}, "
        f"from {region.valid_pixels} of {region.pixels} pixels"
    )
