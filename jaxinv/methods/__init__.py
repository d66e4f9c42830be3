"""Reconstruction methods, behind the interface in `base`."""
