"""Levenberg-Marquardt inside a box."""

from typing import Any, NamedTuple

import jax.numpy as jnp
from jax import lax
from jaxtyping import Array, Bool, Float

from jaxinv.methods.base import Problem
from jaxinv.methods.layers.stack import LOG_C, TRAVEL, Limits, Linearised, Values, band, linearise
from jaxinv.support.arrays import choose
from jaxinv.support.kernel import single_kernel

# A relative cost at which rounding, not the model, sets the residual.
EXACT = 1e-24


class Fit(NamedTuple):
    values: Values
    at: Linearised


def descend(
    start: Values, limits: Limits, problem: Problem, tolerance: Any = 1e-4, steps: Any = 40
) -> Fit:
    """Minimise the cost until a step gains less than `tolerance` of it."""
    k = jnp.hypot(*band(problem))
    # Damp in units that change the data alike: a log of c, and a radian of phase.
    metric = jnp.ones_like(start).at[TRAVEL].set(1 + 4 * k**2).ravel()

    def step(state: Any) -> Any:
        fit, damping, number, _ = state
        moving = movable(fit, limits).ravel()
        matrix = fit.at.normal + jnp.diag(damping * metric)
        move = -solve_within(moving, matrix, fit.at.gradient.reshape(-1, 1)).reshape(start.shape)
        # The first pass only evaluates the start, which saves compiling the model twice.
        values = jnp.clip(_advance(fit.values, move, k), limits.lower, limits.upper)
        trial = Fit(values, linearise(values, problem, limits))
        better = trial.at.cost < fit.at.cost
        promised = -jnp.sum(move * fit.at.gradient)
        gained = jnp.maximum(promised, fit.at.cost - trial.at.cost)
        done = (gained <= tolerance * fit.at.cost) & (number > 0) & (~better | (damping < 1e-5))
        damping = jnp.where(better, jnp.maximum(damping / 8, 1e-16), damping * 6)
        fit = choose(better, trial, fit)
        return fit, damping, number + 1, done | (fit.at.cost < EXACT) | ~(damping < 1e10)

    start = jnp.clip(start, limits.lower, limits.upper)
    state = unfitted(start, problem), jnp.asarray(0.1), 0, jnp.asarray(False)
    return lax.while_loop(lambda s: (s[2] < steps) & ~s[3], step, state)[0]


def unfitted(values: Values, problem: Problem) -> Fit:
    """A fit that any other beats."""
    blank = jnp.zeros_like(problem.reflection), jnp.asarray(jnp.inf, float), jnp.zeros_like(values)
    return Fit(values, Linearised(*blank, jnp.zeros((values.size, values.size))))


def movable(fit: Fit, limits: Limits) -> Bool[Array, "3 slots"]:
    """The free values, less those that the gradient presses against a bound."""
    held_low = (fit.values <= limits.lower) & (fit.at.gradient > 0)
    held_high = (fit.values >= limits.upper) & (fit.at.gradient < 0)
    return limits.free & ~held_low & ~held_high


def solve_within(
    mask: Bool[Array, " n"], matrix: Float[Array, "n n"], right: Float[Array, "n m"]
) -> Float[Array, "n m"]:
    """Solve a positive definite system on the masked unknowns; the others are zero."""
    matrix = jnp.where(mask[:, None] & mask, matrix, jnp.eye(mask.size))
    return _gauss_jordan(jnp.hstack([matrix, jnp.where(mask[:, None], right, 0)]))


@single_kernel
def _gauss_jordan(augmented: Float[Array, "n n+m"]) -> Float[Array, "n m"]:
    """Written out because batched LAPACK calls can stall JAX's thread pool."""
    size = len(augmented)

    def eliminate(table: Array, i: Array) -> tuple[Array, None]:
        column = lax.dynamic_index_in_dim(table, i, axis=1)
        row = lax.dynamic_index_in_dim(table, i) / lax.dynamic_index_in_dim(column, i)
        return jnp.where(jnp.arange(size)[:, None] == i, row, table - column * row), None

    return lax.scan(eliminate, augmented, jnp.arange(size))[0][:, size:]


def _advance(values: Values, move: Values, k: Array) -> Values:
    """Take a step, along the valley in layers much thinner than a wavelength.

    The data fix such a layer's (c − 1) × thickness long before either factor. That valley is
    straight in thickness and c × thickness, so the step is taken in those two.
    """
    log_c, travel = values[LOG_C], values[TRAVEL]
    thin = (travel > 0) & (k * travel < 1) & (move[LOG_C] != 0)
    stretch = move[TRAVEL] / jnp.where(thin, travel, 1)
    width, amount = (jnp.maximum(1 + stretch + s * move[LOG_C] / 2, 0.1) for s in (-1, 1))
    curved = jnp.stack([log_c + jnp.log(amount / width), travel * jnp.sqrt(amount * width)])
    straight = values + move
    return straight.at[:2].set(jnp.where(thin, curved, straight[:2]))
