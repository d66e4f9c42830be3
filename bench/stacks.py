"""Random layered media and their simulated data, made without jaxinv."""

from typing import NamedTuple

import numpy as np

PAPER_BAND = np.linspace(0.5, 1.5, 51)
BANDS = {"[0.5, 15]": np.linspace(0.5, 15, 101), "[3, 15]": np.linspace(3, 15, 101)}
DEPTHS = (np.arange(4000) + 0.5) / 4000


class Stack(NamedTuple):
    """Layers between `edges`, in a background of 1."""

    edges: np.ndarray
    permittivity: np.ndarray

    def profile(self, x=DEPTHS):
        return np.r_[1, self.permittivity, 1][np.searchsorted(self.edges, x)]

    def reflection(self, k):
        return reflection(np.r_[1, self.permittivity], np.diff(self.edges, prepend=0), k)

    def error(self, profile):
        """∫|c − true| / ∫|true − 1|, for a profile at `DEPTHS`."""
        truth = self.profile()
        return np.abs(profile - truth).sum() / np.abs(truth - 1).sum()


def reflection(permittivity, thickness, k, backing=1.0):
    """S11 by the transmission-line formula for input admittance. Layers are the first axis."""
    admittance = np.sqrt(backing + 0j)
    for c, d in zip(permittivity[::-1], thickness[::-1], strict=True):
        n = np.sqrt(c)
        tangent = 1j * np.tan(k * n * d)
        admittance = n * (admittance + n * tangent) / (n + admittance * tangent)
    return (1 - admittance) / (1 + admittance)


def random_stack(rng):
    """One to three layers in (0.05, 0.95), each at least 0.08 thick, c log-uniform in [1.5, 12].

    Neighbours are at least 0.3 apart in log c.
    """
    count = rng.integers(1, 4)
    while True:
        edges = np.sort(rng.uniform(0.05, 0.95, count + 1))
        log_c = rng.uniform(np.log(1.5), np.log(12), count)
        if np.all(np.diff(edges) >= 0.08) and np.all(np.abs(np.diff(log_c)) >= 0.3):
            return Stack(edges, np.exp(log_c))


def noisy(data, level, rng):
    """Add complex Gaussian noise whose rms is `level` times that of each spectrum."""
    rms = np.sqrt(np.mean(np.abs(data) ** 2, axis=-1, keepdims=True))
    return data + level * rms * (rng.normal(size=(*data.shape, 2)) @ [1, 1j]) / np.sqrt(2)


def draw(count, k, seed=0):
    """`count` stacks and their data at 1% noise."""
    rng = np.random.default_rng(seed)
    stacks = [random_stack(rng) for _ in range(count)]
    return stacks, noisy(np.stack([stack.reflection(k) for stack in stacks]), 0.01, rng)


def paper_slabs(count, k=PAPER_BAND):
    """The data of the paper's slab on (1/4, 1/3), with `count` permittivities from 4 to 7."""
    edges = np.array([1 / 4, 1 / 3])
    return np.array([Stack(edges, np.array([c])).reflection(k) for c in np.linspace(4, 7, count)])
