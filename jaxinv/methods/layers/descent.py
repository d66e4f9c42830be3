"""Levenberg-Marquardt inside a box."""

from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
from jax import lax
from jaxtyping import Array, Bool, Float

from jaxinv.methods.layers.model import Linearised, Model, linearise
from jaxinv.methods.layers.stack import (
    LOG_C,
    TRAVEL,
    Limits,
    Values,
    columns_of,
    factors_of,
    join,
    slowness,
)
from jaxinv.support.arrays import choose
from jaxinv.support.linear import solve_within

# A relative cost at which rounding, not the model, sets the residual.
EXACT = 1e-24


class Fit(NamedTuple):
    values: Values
    at: Linearised


class _Descent(NamedTuple):
    fit: Fit
    damping: Float[Array, ""]
    blocked: Bool[Array, " unknowns"]
    steps: Any
    done: Bool[Array, ""]


def descend(
    start: Values, limits: Limits, model: Model, tolerance: Any, steps: Any, bar: Any = jnp.inf
) -> Fit:
    """Minimise the cost until a step gains less than `tolerance` of it.

    A descent also ends once it crawls so that it will not get under the cost `bar`.
    """
    ends = jnp.asarray(tolerance, float), jnp.asarray(steps, int), jnp.asarray(bar, float)
    return _descend(start, limits, model, *ends)


@jax.jit  # so that it is traced once
def _descend(
    start: Values, limits: Limits, model: Model, tolerance: Array, steps: Array, bar: Array
) -> Fit:
    k = jnp.hypot(model.band.centre, model.band.spread)
    # Damp in units that change the data alike: a log of c, and a radian of phase.
    metric = join(jnp.ones_like(columns_of(start)).at[TRAVEL].set(1 + 4 * k**2), jnp.ones(2))

    def step(state: _Descent) -> _Descent:
        fit, damping = state.fit, state.damping
        moving = movable(fit, limits) & ~state.blocked
        matrix = fit.at.normal + jnp.diag(damping * metric)
        move = -solve_within(moving, matrix, fit.at.gradient[:, None])[:, 0]
        # The first pass only evaluates the start, which saves compiling the model twice.
        values = jnp.clip(_advance(fit.values, move, k), limits.lower, limits.upper)
        trial = Fit(values, linearise(values, model, limits))
        better = trial.at.cost < fit.at.cost
        # A bound that stopped a value spoiled the step for the rest. The next leaves it out.
        blocked = _pressed(fit.values, move, limits)
        promised = -jnp.sum(move * fit.at.gradient)
        gained = jnp.maximum(promised, fit.at.cost - trial.at.cost)
        least = jnp.maximum(tolerance * fit.at.cost, (fit.at.cost - bar) / steps)
        done = (gained <= least) & (state.steps > 0) & (~better | (damping < 1e-3))
        excused = blocked.any() & ~state.blocked.any()
        damping *= jnp.where(better, 1 / 8, jnp.where(excused, 1, 6))
        damping = jnp.maximum(damping, 1e-16)
        fit = choose(better, trial, fit)
        done |= (fit.at.cost < EXACT) | ~(damping < 1e10)
        return _Descent(fit, damping, blocked | (state.blocked & ~better), state.steps + 1, done)

    start = jnp.clip(start, limits.lower, limits.upper)
    nothing = jnp.zeros(start.size, bool)
    state = _Descent(unfitted(start, model), jnp.asarray(0.1), nothing, 0, jnp.asarray(False))
    fit = lax.while_loop(lambda s: (s.steps < steps) & ~s.done, step, state).fit
    return Fit(_with_known_travels(fit.values, limits, model), fit.at)


def unfitted(values: Values, model: Model) -> Fit:
    """A fit that any other beats."""
    residual, cost = jnp.zeros_like(model.problem.reflection), jnp.asarray(jnp.inf, float)
    normal = jnp.zeros((values.size, values.size))
    return Fit(values, Linearised(residual, cost, jnp.zeros_like(values), normal))


def movable(fit: Fit, limits: Limits) -> Bool[Array, " unknowns"]:
    """The free values, less those that the gradient presses against a bound."""
    return limits.free & ~_pressed(fit.values, -fit.at.gradient, limits)


def _pressed(values: Values, direction: Values, limits: Limits) -> Bool[Array, " unknowns"]:
    """Which values rest on a bound that lies in this direction."""
    low, high = values <= limits.lower, values >= limits.upper
    return (low & (direction < 0)) | (high & (direction > 0))


def _advance(values: Values, move: Values, k: Array) -> Values:
    """Take a step, along the valley in layers much thinner than a wavelength.

    The data fix such a layer's (c − 1) × thickness long before either factor. That valley is
    straight in thickness and c × thickness, so the step is taken in those two.
    """
    (log_c, travel, *_), (by_log_c, by_travel, *_) = columns_of(values), columns_of(move)
    thin = (travel > 0) & (k * travel < 1) & (by_log_c != 0) & (by_travel != 0)
    stretch = by_travel / jnp.where(thin, travel, 1)
    width, amount = (jnp.maximum(1 + stretch + s * by_log_c / 2, 0.1) for s in (-1, 1))
    curved = jnp.stack([log_c + jnp.log(amount / width), travel * jnp.sqrt(amount * width)])
    straight = values + move
    turned = jnp.where(thin, curved, columns_of(straight)[:2])
    return jnp.append(turned, straight[turned.size :])


def _with_known_travels(values: Values, limits: Limits, model: Model) -> Values:
    columns = columns_of(values)
    travel = limits.known * slowness(columns[LOG_C], model.band.cosine)
    columns = columns.at[TRAVEL].set(jnp.where(limits.known > 0, travel, columns[TRAVEL]))
    return join(columns, factors_of(values))
