"""Build a stack echo by echo, which needs no low frequencies."""

import jax.numpy as jnp
from jax import lax
from jaxtyping import Array, Complex, Float

from jaxinv.methods.base import Problem
from jaxinv.methods.layers.descent import Fit, descend, unfitted
from jaxinv.methods.layers.stack import LOG_C, TRAVEL, Loss, Space, Stack, Values, band, thickness
from jaxinv.methods.layers.starts import split
from jaxinv.support.arrays import choose, power

# Echoes are sought at the square of this many delays.
_DELAY_BLOCK = 48
# Until it has all its echoes, a chain may pass through any permittivity, metal included.
_ANY_LOG_C = 14.0
# In a band this narrow (deviation over mean), an echo's side lobes are over half its peak.
_NARROW = 0.35
# The share of the strongest echo that makes another clear: a flat band's side lobes are 0.22.
_CLEAR = 0.25


def no_echoes(slots: int, problem: Problem) -> Fit:
    values, at = unfitted(jnp.zeros((3, slots)), problem)
    return Fit(values, at._replace(residual=-problem.weight * problem.reflection))


def add_echo(chain: Fit, count: Array, earliest: Array, problem: Problem) -> Fit:
    """Put one more interface at an echo of the residual, making `count` layers, and refit all."""
    stack = Stack(chain.values, jnp.maximum(count - 1, 0))
    position, step = find_echo(stack, chain.at.residual, earliest, problem)
    first = chain.values.at[TRAVEL, 0].set(position), 0
    start, front = choose(count == 0, first, split(stack, position))
    start = start.at[LOG_C].add(step * (jnp.arange(start.shape[1]) > front))
    anything = jnp.array([-_ANY_LOG_C, _ANY_LOG_C])
    limits = Space(anything, anything, jnp.asarray(jnp.inf)).limits(Stack(start, count), Loss.NONE)
    centre, spread = band(problem)

    def attempt(number: Array, best: Fit) -> Fit:
        shift = jnp.where(number % 2, 1, -1) * jnp.pi / (2 * centre)
        flipped = _flip(Stack(best.values, count), (number - 1) // 2, shift)
        fit = descend(jnp.where(number == 0, start, flipped), limits, problem, 1e-3, 12)
        return choose(fit.at.cost < best.at.cost, fit, best)

    flips = jnp.where(spread < _NARROW * centre, 2 * (count + 1), 0)
    return lax.fori_loop(0, 1 + flips, attempt, unfitted(start, problem))


def find_echo(
    stack: Stack, residual: Complex[Array, " points"], earliest: Array, problem: Problem
) -> tuple[Float[Array, ""], Float[Array, ""]]:
    """The travel of an echo in the residual, and the step in log c that it implies.

    It is the strongest echo, or the earliest clear one, which cannot be a multiple.
    """
    k, (log_c, travel, _) = problem.wavenumber, stack.values
    room = jnp.maximum(1 - thickness(stack.values).sum(), 0)
    farthest = travel.sum() + (room + 0.1) * jnp.sqrt(problem.upper)
    # Evenly spaced wavenumbers cannot tell a delay from one a whole period later.
    period = jnp.pi * (jnp.sum(problem.weight > 0) - 1) / (k[-1] - k[0])
    spacing = jnp.minimum(jnp.minimum(farthest, 0.9 * period) / _DELAY_BLOCK**2, 1 / k[-1])
    # exp(2ikT) factorises over T = coarse + fine, which makes the whole scan one product.
    block = jnp.arange(_DELAY_BLOCK)[:, None] * spacing
    coarse, fine = jnp.exp(2j * block * _DELAY_BLOCK * k), jnp.exp(2j * block * k)
    analytic = -((coarse * problem.weight * residual) @ fine.T).ravel()
    match, envelope = analytic.real, power(analytic)
    crest = (envelope >= _CLEAR**2 * envelope.max()) & (jnp.diff(envelope, append=0) < 0)
    near = jnp.abs(jnp.arange(match.size) - jnp.argmax(crest)) * spacing < 1 / band(problem)[0]
    best = jnp.argmax(jnp.abs(match) * (near | ~earliest))
    position = best * spacing

    passed = jnp.cumsum(travel)[:-1] < position
    transmission = jnp.prod(jnp.where(passed, 1 - jnp.tanh(jnp.diff(log_c) / 4) ** 2, 1))
    r = match[best] / power(problem.weight).sum() / jnp.maximum(transmission, 0.1)
    return position, -4 * jnp.arctanh(jnp.clip(r, -0.95, 0.95))


def _flip(stack: Stack, interface: Array, shift: Array) -> Values:
    """Move an interface to its echo's side lobe: half a period away, with the opposite sign."""
    log_c = stack.values[LOG_C]
    step = log_c[jnp.where(interface < stack.layers, interface + 1, -1)] - log_c[interface]
    values = stack.values.at[LOG_C].add(-2 * step * (jnp.arange(log_c.size) > interface))
    return values.at[TRAVEL, interface].add(shift).at[TRAVEL, interface + 1].add(-shift)
