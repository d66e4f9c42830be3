"""Differentiate a fit at its optimum, not through its iterations."""

import functools
from collections.abc import Callable
from typing import Any

import jax
import jax.numpy as jnp
from jaxtyping import Array, Bool, Float

from jaxinv.support.linear import solve_within

# A large Hessian is built a few columns at a time, since each takes a forward model's memory.
_AT_ONCE, _COLUMNS = 64, 8

Values = Float[Array, " unknowns"]


@functools.partial(jax.custom_jvp, nondiff_argnums=(0,))
def optimum(
    gradient: Callable[[Values, Any], Values],
    values: Values,
    moving: Bool[Array, " unknowns"],
    box: tuple[Values, Values],
    given: Any,
) -> Values:
    """`values` unchanged, with the derivative that keeps `gradient(values, given)` at zero.

    Of the values that are not `moving`, each follows the end of the `box` at which it rests.
    """
    return values


@optimum.defjvp
def _optimum_jvp(gradient: Any, primals: Any, tangents: Any) -> tuple[Values, Values]:
    (_, moving, (_, upper), given), (_, _, (lower_dot, upper_dot), given_dot) = primals, tangents
    values = optimum(gradient, *primals)  # through the rule again, so that higher derivatives hold
    resting = jnp.where(moving, 0, jnp.where(values >= upper, upper_dot, lower_dot))
    _, imbalance = jax.jvp(gradient, (values, given), (resting, given_dot))
    hessian = _hessian(gradient, values, given)
    # The ridge is far below any curvature that float64 resolves; it keeps a flat direction finite.
    hessian += jnp.diag(1e-15 * jnp.abs(jnp.diag(hessian)) + 1e-30)
    return values, resting - solve_within(moving, hessian, jnp.eye(values.size)) @ imbalance


def _hessian(gradient: Any, values: Values, given: Any) -> Float[Array, "unknowns unknowns"]:
    def column(direction: Values) -> Values:
        return jax.jvp(lambda values: gradient(values, given), (values,), (direction,))[1]

    if values.size <= _AT_ONCE:
        return jax.vmap(column)(jnp.eye(values.size))
    directions = jnp.eye(values.size + -values.size % _COLUMNS, values.size)
    return jax.lax.map(column, directions, batch_size=_COLUMNS)[: values.size]
