"""What the benchmarks share: scans, error measures, clocks and tables."""
