"""Standard errors, and the contrast's interval by profiling the likelihood."""

from typing import Any

import jax.numpy as jnp
from jax import lax
from jaxtyping import Array, Float

from jaxinv.methods.base import Problem
from jaxinv.methods.layers.descent import Fit, descend, movable, solve_within
from jaxinv.methods.layers.evidence import weigh
from jaxinv.methods.layers.stack import LOG_C, LOSS, TRAVEL, Limits, thickness
from jaxinv.methods.noise import observations
from jaxinv.result import Uncertainty
from jaxinv.support.arrays import choose, ratio

_NORMAL_95 = 1.959964
# The longest stride in log c, short enough for each refit to stay in the valley.
_STRIDE = 0.4


def assess(fit: Fit, limits: Limits, problem: Problem) -> Uncertainty:
    """The error bars of a converged fit, slot by slot."""
    parameters = limits.free.sum()
    unit = weigh(fit.at, parameters, problem).variance
    estimated = limits.free.at[LOSS].set(movable(fit, limits)[LOSS])
    normal = fit.at.normal + jnp.diag(1e-15 * jnp.diag(fit.at.normal) + 1e-30)
    inverse = solve_within(estimated.ravel(), normal, jnp.eye(fit.values.size))
    covariance = unit * jnp.einsum("aibi->abi", inverse.reshape(fit.values.shape * 2))

    def error(by_log_c: Any, by_travel: Any, by_loss: Any = 0.0) -> Array:
        slope = jnp.stack(jnp.broadcast_arrays(by_log_c, by_travel, by_loss, fit.values[0])[:3])
        return jnp.sqrt(jnp.abs(jnp.einsum("ai,abi,bi->i", slope, covariance, slope)))

    c, width = jnp.exp(fit.values[LOG_C]), thickness(fit.values)
    # Student's t to first order, since the variance comes from the residual.
    reach = _NORMAL_95 * (1 + 1.25 / jnp.maximum(observations(problem) - parameters - 1, 0.25))
    leader, (low, high) = _contrast_interval(fit, limits, problem, unit, reach, error(1.0, 0.0))

    product = (c - 1) * width
    product_error = error((c + 1) * width / 2, (c - 1) / jnp.sqrt(c))
    factor_spread = (high - low) / (2 * reach) / jnp.abs(c[leader] - 1)
    product_only = (high > 1.1 * low) & (
        3 * ratio(product_error, jnp.abs(product), jnp.inf)[leader] < factor_spread
    )
    spread = error(c, 0.0)
    by_thickness, by_loss = error(-width / 2, 1 / jnp.sqrt(c)), error(0.0, 0.0, 1.0)
    return Uncertainty(
        spread[:-1], by_thickness[:-1], by_loss[:-1], spread[-1], (low, high), product_only
    )


def _contrast_interval(
    fit: Fit, limits: Limits, problem: Problem, unit: Array, reach: Array, error: Array
) -> tuple[Array, tuple[Array, Array]]:
    """Profile the strongest layer both ways, and outward any other that might overtake it."""
    log_c, free = fit.values[LOG_C], limits.free[LOG_C]
    slots = log_c.size
    # A given half-space can hold the contrast, and then holds it exactly. Metal holds none.
    counts = free | ((log_c != 0) & (log_c < 50))
    size = jnp.where(counts, jnp.abs(log_c), -1)
    leader = jnp.argmax(size)
    outward = jnp.where(log_c < 0, -1.0, 1.0)
    rival = free & (size + 3 * reach * error > size[leader])
    slot, side = jnp.append(leader, jnp.arange(slots)), jnp.append(-outward[leader], outward)
    wanted = jnp.append(free[leader], rival)
    queue = jnp.argsort(~wanted)

    def profile(number: Array, ends: Array) -> Array:
        task = queue[number]
        first = reach * error[slot[task]]
        end = _walk(fit, limits, problem, slot[task], side[task], first, unit * reach**2)
        return ends.at[task].set(end)

    ends = lax.fori_loop(0, wanted.sum(), profile, jnp.full(slots + 1, log_c[leader]))
    # An end counts only if it would be the contrast, with the leader at its weakest.
    overtakes = (slot == leader) | (side * ends > -side[0] * ends[0])
    ends = jnp.exp(jnp.where(overtakes, ends, log_c[leader]))
    # With no layer found, one of any permittivity could be too thin to see.
    found = counts.any()
    return leader, choose(found, (ends.min(), ends.max()), (problem.lower, problem.upper))


def _walk(
    fit: Fit, limits: Limits, problem: Problem, slot: Array, side: Array, first: Array, rise: Array
) -> Float[Array, ""]:
    """Move one log c, refitting all else, until the cost has risen by `rise` or a bound is met.

    The root of the rise is nearly linear in the distance, so secants find the crossing.
    """
    origin = fit.values[LOG_C, slot]
    room = side * (jnp.where(side > 0, limits.upper, limits.lower)[LOG_C, slot] - origin)

    def step(state: Any) -> Any:
        values, inside, outside, distance, number, _ = state
        held = limits.fixing((LOG_C, slot), origin + side * distance)
        # Start with the same (c − 1) × thickness where the layer is thinner than a wavelength.
        trial = descend(_along_valley(values, slot, held, problem), held, problem, 1e-5, 30)
        height = jnp.sqrt(jnp.maximum(trial.at.cost - fit.at.cost, 0) / rise)
        point = jnp.stack([distance, height])
        values, inside, outside = choose(
            height < 1, (trial.values, point, outside), (values, inside, point)
        )
        share = jnp.clip((1 - inside[1]) / (outside[1] - inside[1]), 0.1, 0.9)
        between = inside[0] + share * (outside[0] - inside[0])
        beyond = distance + jnp.minimum(distance * (1 / height - 1), _STRIDE)
        following = jnp.where(jnp.isfinite(outside[0]), between, jnp.minimum(beyond, room))
        close = jnp.abs(height - 1) < 0.01
        done = close | ((height < 1) & (distance >= room))
        return values, inside, outside, jnp.where(done, distance, following), number + 1, done

    # Below this the rise is lost in rounding, and the linearised end is as good as any.
    linear = first < 1e-7
    distance = jnp.minimum(jnp.minimum(first, _STRIDE), room)
    state = fit.values, jnp.zeros(2), jnp.full(2, jnp.inf), distance, 0, linear
    return origin + side * lax.while_loop(lambda s: (s[4] < 30) & ~s[5], step, state)[3]


def _along_valley(values: Array, slot: Array, held: Limits, problem: Problem) -> Array:
    old, new = values[LOG_C, slot], held.lower[LOG_C, slot]
    thin = problem.wavenumber[-1] * values[TRAVEL, slot] < 1
    stretch = jnp.clip(ratio(jnp.sinh(old / 2), jnp.sinh(new / 2), 1.0), 0.5, 2)
    return values.at[TRAVEL, slot].multiply(jnp.where(thin, stretch, 1))
