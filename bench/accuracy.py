"""Random stacks at 1% noise: the default method against differential evolution."""

import functools

import numpy as np
from scipy.optimize import differential_evolution

import jaxinv as ji
from bench.measure import peak_megabytes, timed
from bench.stacks import BANDS, DEPTHS, Stack, draw, reflection

STACKS = 100


def evolve(k, data, layers):
    """SciPy's defaults, vectorised, and told the number of layers and their range."""

    def unpack(x):
        return np.sort(x[: layers + 1], axis=0), np.exp(x[layers + 1 :])

    def cost(x):
        edges, c = unpack(x[..., None])
        thickness = np.diff(edges, axis=0, prepend=0)
        return np.sum(abs(reflection([np.ones_like(c[0]), *c], thickness, k) - data) ** 2, axis=-1)

    bounds = [(0, 1)] * (layers + 1) + [(0, np.log(15))] * layers
    found = differential_evolution(cost, bounds, vectorized=True, updating="deferred", seed=0)
    return Stack(*unpack(found.x)).profile()


def by_evolution(k, stacks, data):
    return [
        evolve(k, row, stack.permittivity.size) for stack, row in zip(stacks, data, strict=True)
    ]


def one_by_one(k, stacks, data):
    return [ji.invert(ji.Spectrum(k, row)).permittivity_at(DEPTHS) for row in data]


def as_batch(k, stacks, data):
    return ji.invert(ji.Spectrum(k, data)).permittivity_at(DEPTHS)


def run():
    solvers = {
        "differential evolution": by_evolution,
        "LayerFit": one_by_one,
        "LayerFit, batch": as_batch,
    }
    rows = [["k", "", f"within 5% (of {STACKS})", "ms a stack", "speed", "peak (MB)"]]
    k = BANDS["[3, 15]"]
    few = draw(4, k, seed=1)
    first, warm = (timed(lambda: one_by_one(k, *few))[1] for _ in range(2))
    peaks = {name: peak_megabytes(solve, k, *few) for name, solve in solvers.items()}
    for band, k in BANDS.items():
        stacks, data = draw(STACKS, k)
        seconds = []
        for name, solve in solvers.items():
            profiles, taken = timed(functools.partial(solve, k, stacks, data))
            right = sum(
                s.error(np.asarray(p)) < 0.05 for s, p in zip(stacks, profiles, strict=True)
            )
            seconds.append(taken)
            each, speed = f"{taken / STACKS * 1e3:.0f}", f"{seconds[0] / taken:.1f}x"
            rows.append([band, name, str(right), each, speed, f"{peaks[name]:.0f}"])
    yield rows
    yield f"LayerFit compiled in {first - warm:.0f} s. Its times include the interval."
