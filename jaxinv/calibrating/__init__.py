"""Fit a calibration through the reconstruction."""
