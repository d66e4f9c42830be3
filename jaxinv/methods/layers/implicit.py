"""Differentiate a fit at its optimum, not through its iterations."""

from typing import Any

import jax
import jax.numpy as jnp
from jaxtyping import Array

from jaxinv.methods.base import Problem
from jaxinv.methods.layers.descent import solve_within
from jaxinv.methods.layers.stack import Limits, Values, linearise


@jax.custom_jvp
def optimum(values: Values, moving: Array, limits: Limits, problem: Problem) -> Values:
    """`values` unchanged, with the derivative that keeps it a minimiser.

    Of the values that are not `moving`, each follows the bound at which it rests.
    """
    return values


@optimum.defjvp
def _optimum_jvp(primals: Any, tangents: Any) -> tuple[Values, Values]:
    (_, moving, limits, problem), (_, _, limits_dot, problem_dot) = primals, tangents
    values = optimum(*primals)  # through the rule again, so that higher derivatives hold

    def gradient(values: Values, problem: Problem) -> Array:
        return linearise(values, problem, limits).gradient.ravel()

    resting = jnp.where(values >= limits.upper, limits_dot.upper, limits_dot.lower)
    resting = jnp.where(moving, 0, resting)
    _, imbalance = jax.jvp(gradient, (values, problem), (resting, problem_dot))
    hessian = jax.jacfwd(gradient)(values, problem).reshape(values.size, values.size)
    # The ridge is far below any curvature that float64 resolves; it keeps a flat direction finite.
    hessian += jnp.diag(1e-15 * jnp.abs(jnp.diag(hessian)) + 1e-30)
    inverse = solve_within(moving.ravel(), hessian, jnp.eye(values.size))
    return values, resting - (inverse @ imbalance).reshape(values.shape)
