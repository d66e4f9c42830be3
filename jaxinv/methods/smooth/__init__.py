"""The parts of `ProfileFit`."""
