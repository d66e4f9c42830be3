"""The paper's workload in NumPy, in C and through `invert`."""

import numpy as np

import jaxinv as ji
from bench import oracle, scalar
from bench.measure import peak_megabytes, race
from bench.stacks import PAPER_BAND, paper_slabs

TRACES = 256


def contender(name):
    """A function of no arguments that returns profiles."""
    k, data = PAPER_BAND, paper_slabs(TRACES)
    traces = data if name.endswith("batch") else data[: 2 if name.endswith("two") else 1]
    if name.startswith("jaxinv"):
        spectrum = ji.Spectrum(k, np.squeeze(traces))
        return lambda: np.atleast_2d(ji.invert(spectrum, ji.TailMarching()).permittivity)
    if name.startswith("C"):
        march = scalar.build()
        return lambda: np.array([march(k, trace) for trace in traces])
    qrm = oracle.Qrm()
    return lambda: oracle.march(qrm, k, traces[0])[None]


def once(name):
    return contender(name)()


def run():
    results = race(
        {name: contender(name) for name in ("NumPy", "C", "jaxinv", "jaxinv, two")}, rounds=21
    )
    results |= race({name: contender(name) for name in ("C, batch", "jaxinv, batch")}, rounds=5)
    rows = [["", "ms a trace", "compile (s)", "peak (MB)", "largest difference from C"]]
    for name, (profiles, first, warm) in results.items():
        difference = np.abs(profiles - results["C, batch"][0][: len(profiles)]).max()
        if not difference < 1e-4:
            raise SystemExit(f"{name} differs from C by {difference:.2g}.")
        compiling = f"{first - warm:.1f}" if name.startswith("jaxinv") else ""
        each, peak = warm / len(profiles) * 1e3, peak_megabytes(once, name)
        rows.append([name, f"{each:.1f}", compiling, f"{peak:.0f}", f"{difference:.0e}"])
    yield rows
    numpy, c, ours, two, c_batch, our_batch = (warm for *_, warm in results.values())
    yield f"C is {numpy / c:.0f} times as fast as NumPy."
    yield f"One trace is {numpy / ours:.1f} times as fast as NumPy."
    yield f"One trace takes {ours / c:.1f} times as long as C."
    yield f"Two traces take {two / ours:.1f} times as long as one."
    yield f"{TRACES} traces are {c_batch / our_batch:.2f} times as fast as C on one core."
