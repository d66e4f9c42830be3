"""Time against size, and the memory of a very long survey."""

import numpy as np

import jaxinv as ji
from bench.measure import peak_megabytes, race
from bench.stacks import paper_slabs

SURVEY = 100_000


def workload(nodes=101, wavenumbers=51, traces=1, sweeps=50):
    k = np.linspace(0.5, 1.5, wavenumbers)
    data = np.resize(paper_slabs(min(traces, 128), k), (traces, wavenumbers))
    spectrum, method = ji.Spectrum(k, np.squeeze(data)), ji.TailMarching(nodes, sweeps)
    return lambda: ji.invert(spectrum, method)


def long_survey():
    return workload(traces=SURVEY, sweeps=2)().contrast


def run():
    rows = [["ten times the", "from", "time"]]
    for name, size, rounds in (("nodes", 101, 15), ("wavenumbers", 51, 15), ("traces", 128, 3)):
        small, large = race({n: workload(**{name: n}) for n in (size, 10 * size)}, rounds).values()
        rows.append([name, str(size), f"{large[2] / small[2]:.1f}x"])
    yield rows
    yield f"{SURVEY:,} traces at 2 sweeps peak at {peak_megabytes(long_survey):.0f} MB."
