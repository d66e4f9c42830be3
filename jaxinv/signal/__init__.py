"""Transforms, and the routes from a reading to a reflection, on plain arrays."""
