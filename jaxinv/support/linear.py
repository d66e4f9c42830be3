"""Small symmetric systems, on the unknowns that a mask leaves free."""

import functools

import jax.numpy as jnp
from jax import lax
from jaxtyping import Array, Bool, Float

from jaxinv.support.kernel import by_platform, single_kernel

Solved = tuple[Float[Array, "n m"], Float[Array, " n"]]


def solve_within(
    mask: Bool[Array, " n"], matrix: Float[Array, "n n"], right: Float[Array, "n m"]
) -> Float[Array, "n m"]:
    """Solve on the masked unknowns; the others are zero."""
    return solve_with_determinant(mask, matrix, right)[0]


def solve_with_determinant(
    mask: Bool[Array, " n"], matrix: Float[Array, "n n"], right: Float[Array, "n m"]
) -> tuple[Float[Array, "n m"], Float[Array, ""]]:
    """The same, with the log of the size of the masked matrix's determinant."""
    augmented = jnp.where(mask[:, None], jnp.hstack([jnp.where(mask, matrix, 0), right]), 0)
    solution, pivots = _solve(augmented, mask)
    return solution, jnp.log(jnp.abs(pivots)).sum()


@functools.partial(single_kernel, most_bytes=480_000)
def _gauss_jordan(augmented: Float[Array, "n n+m"], mask: Bool[Array, " n"]) -> Solved:
    """Written out because batched LAPACK calls can stall JAX's thread pool."""
    size = len(augmented)

    def eliminate(table: Array, pivots: Array, i: Array) -> Solved:
        column = lax.dynamic_index_in_dim(table, i, axis=1)
        pivot, here = lax.dynamic_index_in_dim(column, i), jnp.arange(size) == i
        row = lax.dynamic_index_in_dim(table, i) / pivot
        table = jnp.where(here[:, None], row, table - column * row)
        return table, jnp.where(here, pivot[0], pivots)

    def step(i: Array, state: Solved) -> Solved:
        return lax.cond(mask[i], eliminate, lambda *given: given[:2], *state, i)

    table, pivots = lax.fori_loop(0, size, step, (augmented, jnp.ones(size)))
    return table[:, size:], pivots


def _by_library(augmented: Float[Array, "n n+m"], mask: Bool[Array, " n"]) -> Solved:
    """A few launches, where Gauss-Jordan needs some for each unknown."""
    size = len(augmented)
    factors, _, order = lax.linalg.lu(augmented[:, :size] + jnp.diag(1.0 - mask))
    solve = functools.partial(lax.linalg.triangular_solve, factors, left_side=True)
    forward = solve(augmented[order, size:], lower=True, unit_diagonal=True)
    return solve(forward, lower=False), jnp.diag(factors)


_solve = by_platform(_gauss_jordan, _by_library)
