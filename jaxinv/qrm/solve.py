"""The QRM solve and its derivative."""

from typing import Any

import equinox as eqx
import jax
import jax.numpy as jnp
from jax import lax
from jaxtyping import Array, ArrayLike, Complex, Float

from jaxinv.qrm import cyclic
from jaxinv.qrm.banded import Factors, factor_and_solve, substitute
from jaxinv.qrm.equation import Equation, Solution, complete, gradient, lift, residual
from jaxinv.qrm.grid import Grid, Node, make_grid
from jaxinv.qrm.split import Split
from jaxinv.support.arrays import in_float64, require, require_count
from jaxinv.support.constants import MAX_NODES, MIN_NODES
from jaxinv.support.kernel import by_platform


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
    return solve(make_grid(equation.a.real.size, alpha, carleman), equation).value.join()


def solve(grid: Grid, equation: Equation) -> Solution:
    """The minimiser of the QRM functional, for arrays laid out as `(nodes, *lanes)`."""
    z = _unknown((grid, equation))
    wide = z.padded()
    return complete(_spread(grid, equation), (wide[:-2], z, wide[2:]), equation.p0, equation.p1)


@eqx.filter_custom_jvp
def _unknown(system: tuple[Grid, Equation]) -> Split:
    return _factor(*system)[0]


@_unknown.def_jvp
def _unknown_jvp(primals: Any, tangents: Any) -> tuple[Split, Split]:
    """The functional's gradient stays zero, so N dz = −d(gradient), with the same factors of N."""
    ((grid, equation),) = primals
    z, factors = _factor(grid, equation)
    _, imbalance = eqx.filter_jvp(lambda s: gradient(_spread(*s), s[1], z), primals, tangents)
    nodes, zero = _spread(grid, equation), Split.zeros(equation.p0.real.shape)

    def normal(z: Split) -> Split:
        free = nodes.x > 0
        return gradient(nodes, equation._replace(d=zero, p0=zero, p1=zero), z * free) * free

    def invert(_: Any, right: Split) -> Split:
        return _substitute(*lax.stop_gradient((nodes, equation, factors)), right)

    # N is Hermitian, so reverse mode runs the same substitution, and never transposes its loops.
    return z, lax.custom_linear_solve(normal, -_fill(z, imbalance), invert, symmetric=True)


def _factor_in_turn(grid: Grid, equation: Equation) -> tuple[Split, Factors]:
    nodes, (a, b, _, p0, p1) = _spread(grid, equation), equation
    target = -residual(nodes, equation, lift(nodes, p0, p1))
    return factor_and_solve(grid.table, a, b, target, p0, p1)


def _reduce_cyclically(grid: Grid, equation: Equation) -> tuple[Split, Factors]:
    """This route keeps no factors: on an accelerator, memory costs more than reducing again."""
    nodes, shapes = _spread(grid, equation), jax.eval_shape(_factor_in_turn, grid, equation)
    zero, no_factors = jax.tree.map(jnp.zeros_like, shapes)
    return cyclic.solve(nodes, equation.a, equation.b, -gradient(nodes, equation, zero)), no_factors


_factor = by_platform(_factor_in_turn, _reduce_cyclically)
_substitute = by_platform(
    lambda nodes, equation, factors, right: substitute(factors, right),
    lambda nodes, equation, factors, right: cyclic.solve(nodes, equation.a, equation.b, right),
)


def _spread(grid: Grid, equation: Equation) -> Node:
    lanes = (1,) * equation.p0.real.ndim
    return jax.tree.map(lambda vector: vector.reshape(-1, *lanes), grid.nodes)


def _fill(like: Any, tangent: Any) -> Any:
    """Equinox writes a zero tangent as None."""
    return jax.tree.map(lambda x, t: jnp.zeros_like(x) if t is None else t, like, tangent)
