"""Pixel-wise fits of fully sampled echo images, and the calibration of pulses on a phantom."""
