"""The QRM solve and its derivative."""

from typing import Any

import equinox as eqx
import jax
import jax.numpy as jnp
from jax import lax
from jaxtyping import Array, ArrayLike, Complex, Float

from jaxinv.arrays import in_float64, require, require_count
from jaxinv.qrm.banded import (
    Equation,
    Solution,
    Uniform,
    complete,
    factor_and_solve,
    lift,
    row,
    substitute,
)
from jaxinv.qrm.grid import MAX_NODES, MIN_NODES, Grid, Node, make_grid
from jaxinv.qrm.split import Split


@in_float64
def solve_qrm(
    a: Complex[ArrayLike, " #nodes"],
    b: Complex[ArrayLike, " #nodes"],
    d: Complex[ArrayLike, " #nodes"],
    p0: Complex[ArrayLike, ""],
    p1: Complex[ArrayLike, ""],
    *,
    alpha: Float[ArrayLike, ""] = 1e-8,
    carleman: Float[ArrayLike, ""] = 0.0,
) -> Complex[Array, " nodes"]:
    """Solve the paper's overdetermined problem (3.1) by quasi-reversibility.

    Minimises ‖(w'' + a w' + b w − d) exp(−λx)‖² + α‖w‖²_H³ over the functions with w(0) = p0,
    w'(0) = p1 and w'(1) = 0. Second order in the spacing, linear in the number of nodes.

    Args:
        a, b, d: Values at evenly spaced nodes from 0 to 1. A number stands for a constant,
            but at least one of the three must be an array.
        p0, p1: The value and the slope at x = 0.
        alpha: The weight α of the H³ penalty.
        carleman: The exponent λ. Zero gives the paper's functional.

    Returns:
        w at the nodes. Use `jax.vmap` for a batch.
    """
    coefficients = jnp.broadcast_arrays(*(jnp.asarray(c, complex) for c in (a, b, d)))
    if coefficients[0].ndim != 1 or jnp.ndim(p0) or jnp.ndim(p1):
        raise ValueError(
            "a, b and d must broadcast to one axis of nodes, and p0 and p1 must be numbers. "
            "Use jax.vmap for a batch."
        )
    check_settings(coefficients[0].size, alpha, carleman)
    ends = (jnp.asarray(p, complex) for p in (p0, p1))
    equation = Equation(*map(Split.of, (*coefficients, *ends)))
    return _solve_once(equation, jnp.asarray(alpha, float), jnp.asarray(carleman, float))


def check_settings(nodes: int, alpha: ArrayLike, carleman: ArrayLike) -> None:
    """Refuse a discretisation that the normal equations cannot carry."""
    require_count("nodes", nodes, MIN_NODES, MAX_NODES)
    require(alpha, lambda a: a >= 0, "alpha must be zero or positive, such as 1e-8")
    require(carleman, lambda c: abs(c) <= 300, "carleman must lie between -300 and 300")


@jax.jit
def _solve_once(equation: Equation, alpha: Array, carleman: Array) -> Complex[Array, " nodes"]:
    return solve((make_grid(equation.a.real.size, alpha, carleman), equation)).value.join()


@eqx.filter_custom_jvp
def solve(system: tuple[Grid, Equation]) -> Solution:
    """The minimiser of the QRM functional, for arrays laid out as `(nodes, *lanes)`."""
    return factor_and_solve(system[0].table, system[1])[0]


@solve.def_jvp
def _solve_jvp(primals: Any, tangents: Any) -> tuple[Solution, Solution]:
    """The functional's gradient stays zero, so N dz = −d(gradient), with the same factors of N."""
    ((grid, equation),), ((_, change),) = primals, tangents
    solution, factors = factor_and_solve(grid.table, equation)
    spread, zero = _spread(grid, equation), Split.zeros(equation.p0.real.shape)
    z = jax.tree.map(jnp.subtract, solution, lift(spread, equation.p0, equation.p1))
    _, imbalance = eqx.filter_jvp(lambda s: _gradient(s[0], s[1], z), primals, tangents)

    def around(z: Split, p0: Split = zero, p1: Split = zero) -> Solution:
        return complete(spread, z.shift(1), z, z.shift(-1), p0, p1)

    def normal(z: Split) -> Split:
        homogeneous = equation._replace(d=Uniform(zero), p0=zero, p1=zero)
        free = spread.x > 0
        return _gradient(grid, homogeneous, around(z * free)) * free

    # N is Hermitian, so reverse mode runs the same substitution, and never transposes its loops.
    right, known_factors = -_fill(solution.value, imbalance), lax.stop_gradient(factors)
    moved = lax.custom_linear_solve(
        normal, right, lambda _, right: substitute(known_factors, right), symmetric=True
    )
    return solution, around(moved, *_fill((zero, zero), (change.p0, change.p1)))


def _gradient(grid: Grid, equation: Equation, z: Solution) -> Split:
    """Half the functional's gradient at `z`: Aᴴ W (Lw − d) + α P w."""
    nodes = _spread(grid, equation)
    a, b, d = (c.value if isinstance(c, Uniform) else c for c in equation[:3])
    w = jax.tree.map(jnp.add, z, lift(nodes, equation.p0, equation.p1))
    residual = (w.curvature + a * w.slope + b * w.value - d) * nodes.weight
    low, mid, up = (entry.conj() * residual for entry in row(nodes, a, b))
    total = low.shift(-1) + mid + up.shift(1) + z.value * nodes.penalty[0]
    for s in (1, 2, 3):
        total += (z.value * nodes.penalty[s]).shift(s) + z.value.shift(-s) * nodes.penalty[s]
    return total + equation.p0 * nodes.pull[0] + equation.p1 * nodes.pull[1]


def _spread(grid: Grid, equation: Equation) -> Node:
    lanes = (1,) * equation.p0.real.ndim
    return jax.tree.map(lambda vector: vector.reshape(-1, *lanes), grid.nodes)


def _fill(like: Any, tangent: Any) -> Any:
    """Equinox writes a zero tangent as None."""
    return jax.tree.map(lambda x, t: jnp.zeros_like(x) if t is None else t, like, tangent)
