"""Float64 and checks, units, the progress bar and the CPU hint."""
