"""Differentiate a fit at its optimum, not through its iterations."""

from typing import Any

import jax
import jax.numpy as jnp
from jaxtyping import Array

from jaxinv.methods.layers.descent import solve_within
from jaxinv.methods.layers.model import Model, linearise
from jaxinv.methods.layers.stack import Limits, Values


@jax.custom_jvp
def optimum(values: Values, moving: Array, limits: Limits, model: Model) -> Values:
    """`values` unchanged, with the derivative that keeps it a minimiser.

    Of the values that are not `moving`, each follows the bound at which it rests.
    """
    return values


@optimum.defjvp
def _optimum_jvp(primals: Any, tangents: Any) -> tuple[Values, Values]:
    (_, moving, limits, model), (_, _, limits_dot, model_dot) = primals, tangents
    values = optimum(*primals)  # through the rule again, so that higher derivatives hold

    def gradient(values: Values, limits: Limits, model: Model) -> Array:
        return linearise(values, model, limits).gradient

    resting = jnp.where(values >= limits.upper, limits_dot.upper, limits_dot.lower)
    resting = jnp.where(moving, 0, resting)
    _, imbalance = jax.jvp(gradient, (values, limits, model), (resting, limits_dot, model_dot))
    hessian = jax.jacfwd(gradient)(values, limits, model)
    # The ridge is far below any curvature that float64 resolves; it keeps a flat direction finite.
    hessian += jnp.diag(1e-15 * jnp.abs(jnp.diag(hessian)) + 1e-30)
    return values, resting - solve_within(moving, hessian, jnp.eye(values.size)) @ imbalance
