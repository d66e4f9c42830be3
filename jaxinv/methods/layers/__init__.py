"""The parts of `LayerFit`."""
