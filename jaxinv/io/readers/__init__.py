"""Instruments' files."""
