"""From a medium to its reflection."""
