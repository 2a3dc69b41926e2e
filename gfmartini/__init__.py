"""T2 mapping from undersampled multi-echo spin-echo scans."""
