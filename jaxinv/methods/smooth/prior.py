"""Smoothness priors on log c: Matérn 5/2 processes about the background, of several lengths."""

import functools

import numpy as np
from jaxtyping import Float

# In units of the depth.
LENGTHS = (0.05, 0.15, 0.45)
# White noise of this relative variance keeps each covariance invertible.
_NUGGET = 1e-10


@functools.cache
def precisions(
    nodes: int,
) -> tuple[Float[np.ndarray, "lengths nodes nodes"], Float[np.ndarray, " lengths"]]:
    """The inverse covariance for each length, and the log of its determinant.

    The covariance is ℓ⁵(1 + s + s²/3) exp(−s) with s = √5 |x − x'|/ℓ. The factor ℓ⁵ gives all
    lengths the same fine ripples, so that one strength means the same for each.
    """
    x = np.linspace(0, 1, nodes)
    lengths = np.array(LENGTHS)[:, None, None]
    s = np.sqrt(5) * np.abs(x - x[:, None]) / lengths
    shape = (1 + s + s**2 / 3) * np.exp(-s) + _NUGGET * np.eye(nodes)
    precision = np.linalg.inv(shape * (lengths / LENGTHS[1]) ** 5)
    precision = (precision + precision.swapaxes(1, 2)) / 2
    return precision, np.linalg.slogdet(precision)[1]
