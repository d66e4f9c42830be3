"""Benchmarks, and the independent codes that the tests also use. Run `python -m bench`."""
