"""Quasi-reversibility for a second-order equation with three boundary conditions."""
