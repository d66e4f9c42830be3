"""The QRM's discretisation: difference stencils, the Carleman weight and the H³ penalty.

The unknown is z = w − p0 − p1 φ with φ = x − x²/2, so that z(0) = z'(0) = z'(1) = 0. The two
derivative conditions mirror z into a ghost node at each end, and the stencils have that
folded in. Everything here is the same at every step of a march, and is built once.
"""

import functools
from collections.abc import Iterable
from typing import Any, NamedTuple

import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, ArrayLike, Float

from jaxinv.media import trapezoid


class Node(NamedTuple):
    """The constants of one node, or of all. `lagged` ones belong to the node before."""

    x: Float[Array, "..."]
    weight: Float[Array, "..."]  # trapezoid rule times exp(−2λx)
    first: Float[Array, "..."]  # z' = first (z₊ − z₋)
    second: tuple[Float[Array, "..."], ...]  # z'' = second · (z₋, z, z₊)
    penalty: tuple[Float[Array, "..."], ...]  # α P[j + s, j] for s = 0 to 3
    pull: tuple[Float[Array, "..."], ...]  # the penalty's gradient at w = 1 and at w = φ
    lagged_penalty: tuple[Float[Array, "..."], ...]
    lagged_pull: tuple[Float[Array, "..."], ...]
    lagged_free: Float[Array, "..."]  # 0 for the ghost node and x = 0, where z is known


# XLA's loops handle every array at every step, so a scan over the nodes gets only this one.
Table = Float[Array, "nodes 19"]


class Grid(NamedTuple):
    """The same constants twice: as vectors for elementwise work, and as a table for scans."""

    nodes: Node
    table: Table


def unpack(columns: Iterable[Array]) -> Node:
    c = tuple(columns)
    return Node(c[0], c[1], c[2], c[3:6], c[6:10], c[10:12], c[12:16], c[16:18], c[18])


def make_grid(nodes: int, alpha: Float[ArrayLike, ""], carleman: Float[ArrayLike, ""]) -> Grid:
    """Discretise ‖(Lw − d) exp(−λx)‖² + α‖w‖²_H³ on `nodes` even points of [0, 1]."""
    h = 1 / (nodes - 1)
    x = np.linspace(0, 1, nodes)
    index = np.arange(nodes)
    before, after = index > 0, index < nodes - 1
    weight = trapezoid(nodes) * jnp.exp(-2 * jnp.asarray(carleman) * x)
    second = np.stack([before * (2.0 - after), np.full(nodes, -2.0), after * (2.0 - before)]) / h**2
    penalty = jnp.asarray(alpha) * _sobolev(nodes)
    first, lagged = (before & after) / (2 * h), jnp.roll(penalty, 1, axis=1)
    columns = [
        jnp.asarray(c) for c in (x, weight, first, *second, *penalty, *lagged, 1.0 * (index > 1))
    ]
    return Grid(unpack(columns), jnp.stack(columns, axis=1))


@functools.cache
def _sobolev(nodes: int) -> Float[np.ndarray, "6 nodes"]:
    """The bands of the H³ inner product on z, and its products with 1 and φ."""
    from scipy import sparse  # slow to import

    h = 1 / (nodes - 1)
    x = np.arange(-1, nodes + 1) * h
    mirror = np.r_[1, np.arange(nodes), nodes - 2]
    z = sparse.eye_array(nodes, format="csr")[mirror]
    w = np.stack([np.ones_like(x), x - x**2 / 2], axis=1)

    def derivatives(f: sparse.csr_array) -> list[sparse.csr_array]:
        second = (f[2:] - 2 * f[1:-1] + f[:-2]) / h**2
        return [f[1:-1], (f[2:] - f[:-2]) / (2 * h), second, (second[1:] - second[:-1]) / h]

    weights = [trapezoid(nodes)] * 3 + [np.full(nodes - 1, h)]
    tests = [d.T @ sparse.diags_array(q) for d, q in zip(derivatives(z), weights, strict=True)]
    matrix: Any = sum(t @ d for t, d in zip(tests, derivatives(z), strict=True))
    pull: Any = sum(t @ d for t, d in zip(tests, derivatives(w), strict=True))
    return np.vstack([*(np.pad(matrix.diagonal(-s), (0, s)) for s in range(4)), pull.T])
