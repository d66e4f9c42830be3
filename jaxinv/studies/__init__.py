"""Fit and study calibration factors through the reconstruction."""
