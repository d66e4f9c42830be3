"""Build a stack echo by echo, which needs no low frequencies."""

from typing import NamedTuple

import jax.numpy as jnp
from jax import lax
from jaxtyping import Array, Complex, Float

from jaxinv.methods.layers.descent import Fit, descend, unfitted
from jaxinv.methods.layers.model import Model, factor
from jaxinv.methods.layers.stack import (
    LOG_C,
    ROWS,
    TRAVEL,
    Columns,
    Space,
    Stack,
    Values,
    columns_of,
    extent,
    factors_of,
    join,
    thickness,
)
from jaxinv.methods.layers.starts import split
from jaxinv.support.arrays import choose, power
from jaxinv.support.complex_math import exponential

# Echoes are sought at the square of this many delays.
_DELAY_BLOCK = 48
# Until it has all its echoes, a chain may pass through any permittivity, metal included.
_ANY_LOG_C = 14.0
# In a band this narrow (deviation over mean), an echo's side lobes are over half its peak.
_NARROW = 0.35
# The share of the strongest echo that makes another clear: a flat band's side lobes are 0.22.
_CLEAR = 0.25


class Scan(NamedTuple):
    """The amplitude Σ signal·exp(2iβT) of the echo at each travel T."""

    travel: Float[Array, " delays"]
    amplitude: Complex[Array, " delays"]


def scan(signal: Complex[Array, " points"], model: Model, first: Array, last: Array) -> Scan:
    spacing = jnp.minimum((last - first) / _DELAY_BLOCK**2, 1 / model.band.top)
    # exp(2iβT) factorises over T = coarse + fine, which makes the whole scan one product.
    block = jnp.arange(_DELAY_BLOCK)[:, None] * spacing
    starts = jnp.stack([first + block * _DELAY_BLOCK, block])
    coarse, fine = exponential(2j * starts * model.along)
    travel = first + spacing * jnp.arange(_DELAY_BLOCK**2)
    return Scan(travel, ((coarse * signal) @ fine.T).ravel())


def window(columns: Columns, model: Model, space: Space, delay: Array) -> tuple[Array, Array]:
    """The travels at which one more interface could lie, within one period of the sweep."""
    band = model.band
    room = jnp.maximum(space.depth - extent(thickness(columns, band.cosine)), 0)
    farthest = columns[TRAVEL].sum() + (room + 0.1) * jnp.exp(space.layer[1] / 2) / band.cosine
    early = jnp.minimum(space.front, jnp.maximum(0.1 * band.period, band.period / 2 - 1))
    early = jnp.minimum(early, _DELAY_BLOCK**2 / 4 / band.top)
    return delay - early, delay + jnp.minimum(farthest, band.period - early)


def no_echoes(slots: int, factors: Float[Array, " 2"], model: Model) -> Fit:
    values, at = unfitted(join(jnp.zeros((ROWS, slots)), factors), model)
    return Fit(values, at._replace(residual=-model.problem.weight * model.problem.reflection))


def add_echo(
    chain: Fit,
    count: Array,
    echo: tuple[Array, Array],
    model: Model,
    space: Space,
    loss: Array,
    flipping: Array,
) -> Fit:
    """Put one more interface at an echo of the residual, making `count` layers, and refit all."""
    stack, factors = Stack(columns_of(chain.values), count - 1), factors_of(chain.values)
    position, step = echo
    first = stack.columns.at[TRAVEL, 0].set(position), 0
    columns, front = choose(count == 0, first, split(stack, position))
    start = join(columns.at[LOG_C].add(step * (jnp.arange(columns.shape[1]) > front)), factors)

    anything = jnp.array([-_ANY_LOG_C, _ANY_LOG_C])
    free = space._replace(
        layer=anything, backing=anything, depth=jnp.asarray(jnp.inf), layers=jnp.asarray(-1)
    )
    limits = free.limits(count, loss)
    limits = limits.fixing(start.size - 2, factors[0]).fixing(start.size - 1, factors[1])
    model, band = model._replace(wall=jnp.zeros(())), model.band

    def attempt(number: Array, best: Fit) -> Fit:
        shift = jnp.where(number % 2, 1, -1) * jnp.pi / (2 * band.centre)
        flipped = _flip(Stack(columns_of(best.values), count), (number - 1) // 2, shift)
        values = jnp.where(number == 0, start, join(flipped, factors))
        fit = descend(values, limits, model, 1e-3, 12)
        return choose(fit.at.cost < best.at.cost, fit, best)

    flips = jnp.where(flipping & (band.spread < _NARROW * band.centre), 2 * (count + 1), 0)
    return lax.fori_loop(0, 1 + flips, attempt, unfitted(start, model))


def find_echo(
    values: Values,
    residual: Complex[Array, " points"],
    earliest: Array,
    model: Model,
    space: Space,
    delay: Array,
) -> tuple[Float[Array, ""], Float[Array, ""]]:
    """The travel of an echo in the residual, and the step in log c that it implies.

    It is the strongest echo, or the earliest clear one, which cannot be a multiple.
    """
    columns, weight = columns_of(values), model.problem.weight
    signal = -weight * residual * factor(values)
    travel, amplitude = scan(signal, model, *window(columns, model, space, delay))
    match, envelope = amplitude.real, power(amplitude)
    crest = (envelope >= _CLEAR**2 * envelope.max()) & (jnp.diff(envelope, append=0) < 0)
    near = jnp.abs(travel - travel[jnp.argmax(crest)]) < 1 / model.band.centre
    best = jnp.argmax(jnp.abs(match) * (near | ~earliest))

    passed = jnp.cumsum(columns[TRAVEL])[:-1] < travel[best]
    transmission = jnp.prod(jnp.where(passed, 1 - jnp.tanh(jnp.diff(columns[LOG_C]) / 4) ** 2, 1))
    r = match[best] / power(weight).sum() / jnp.maximum(transmission, 0.1)
    return travel[best], -4 * jnp.arctanh(jnp.clip(r, -0.95, 0.95))


def _flip(stack: Stack, interface: Array, shift: Array) -> Columns:
    """Move an interface to its echo's side lobe: half a period away, with the opposite sign."""
    log_c, slot = stack.columns[LOG_C], jnp.arange(stack.columns.shape[1])
    step = log_c[jnp.where(interface < stack.layers, interface + 1, -1)] - log_c[interface]
    moved = shift * (slot == interface) - shift * (slot == interface + 1)
    return stack.columns.at[LOG_C].add(-2 * step * (slot > interface)).at[TRAVEL].add(moved)
