"""Starting stacks: cut from a marched profile, or edited from another stack."""

from typing import Any

import jax
import jax.numpy as jnp
from jax import lax
from jaxtyping import Array, Bool, Float, Int

from jaxinv.media import trapezoid
from jaxinv.methods.layers.stack import LOG_C, ROWS, TRAVEL, Columns, Stack
from jaxinv.support.arrays import ratio


def slab(profile: Float[Array, " nodes"], slots: int) -> Columns:
    """One slab with the excess, centroid and spread of a profile."""
    x, amount = jnp.linspace(0, 1, profile.size), (profile - 1) * trapezoid(profile.size)
    excess = amount.sum()
    mass = jnp.maximum(amount * jnp.sign(excess), 0)
    centre = ratio(mass @ x, mass.sum(), 0.5)
    width = jnp.sqrt(12 * ratio(mass @ (x - centre) ** 2, mass.sum()))
    width = jnp.maximum(jnp.minimum(width, 2 * jnp.minimum(centre, 1 - centre)), x[1])
    c = jnp.maximum(1 + excess / width, 0.05)
    travel = jnp.array([jnp.maximum(centre - width / 2, 0), width * jnp.sqrt(c)])
    return jnp.zeros((ROWS, slots)).at[LOG_C, 1].set(jnp.log(c)).at[TRAVEL, :2].set(travel)


def cuts(profile: Float[Array, " nodes"], slots: int) -> Float[Array, "slots-2 4 slots"]:
    """The best cut of log c into a gap, n layers and background again, for each n from 1.

    Dynamic programming: `best[j]` is the least squared error of the cells before edge j.
    """
    cells = jnp.log((profile[1:] + profile[:-1]) / 2)
    sums, squares = (jnp.append(0.0, jnp.cumsum(f)) for f in (cells, cells**2))
    edge = jnp.arange(profile.size)
    length, total = edge - edge[:, None], sums - sums[:, None]
    error = jnp.where(length > 0, squares - squares[:, None] - ratio(total**2, length), jnp.inf)

    def add_layer(best: Array, _: None) -> Any:
        options = best[:, None] + error
        best = options.min(axis=0)
        return best, (options.argmin(axis=0), jnp.argmin(best - squares))

    _, (fronts, ends) = lax.scan(add_layer, squares, length=slots - 2)

    def trace_back(count: Array, end: Array) -> Columns:
        def step(back: Array, entry: Any) -> Any:
            number, front = entry
            return jnp.where(number <= count, front[back], back), back

        gap, backs = lax.scan(step, end, (jnp.arange(1, slots - 1), fronts), reverse=True)
        edges = jnp.append(gap, backs)
        log_c = jnp.pad(ratio(jnp.diff(sums[edges]), jnp.diff(edges)), 1)
        width = jnp.append(jnp.diff(edges, prepend=0), 0) / cells.size
        return jnp.pad(jnp.stack([log_c, width * jnp.exp(log_c / 2)]), [(0, ROWS - 2), (0, 0)])

    return jax.vmap(trace_back)(jnp.arange(1, slots - 1), ends)


def split(stack: Stack, position: Array) -> tuple[Columns, Int[Array, ""]]:
    """Add an interface at a travel, with no step across it. Also returns the slot in front."""
    columns, slot = stack.columns, jnp.arange(stack.columns.shape[1])
    edges = jnp.cumsum(columns[TRAVEL])
    front = jnp.sum((edges <= position) & (slot <= stack.layers))
    source = jnp.where(slot <= front, slot, slot - 1)
    columns = columns[:, jnp.where((source > stack.layers) | (slot == slot[-1]), -1, source)]
    edges = jnp.where(slot == front, position, edges[source])
    travel = jnp.where(slot <= stack.layers + 1, jnp.diff(edges, prepend=0), 0)
    return columns.at[TRAVEL].set(travel), front


def with_sheet(stack: Stack, echo: Array, step: Array, top: Array) -> Columns:
    """Add a thin, dense layer at an echo, which makes two more.

    Up to the wavenumber `top`, a sheet looks like a step up 1/top before it and one down behind.
    """
    position = echo + jnp.sign(step) / top
    columns, _ = split(stack, position)
    columns, front = split(Stack(columns, stack.layers + 1), position + 0.3 / top)
    return columns.at[LOG_C, front].add(jnp.log1p(3 * jnp.abs(step)))


def merges(stack: Stack) -> tuple[Float[Array, "ways 4 slots"], Bool[Array, " ways"]]:
    """Each way to lose a layer: its travel goes to the slot in front, or to the one behind.

    The mask marks the ways that apply to this many layers.
    """
    slot = jnp.arange(stack.columns.shape[1])

    def merge(layer: Array, side: Array) -> Columns:
        columns = stack.columns.at[TRAVEL, layer + side].add(stack.columns[TRAVEL, layer])
        return columns[:, jnp.where(slot < layer, slot, jnp.minimum(slot + 1, slot[-1]))]

    layers, sides = jnp.tile(slot[1:-1], 2), jnp.repeat(jnp.array([-1, 1]), slot.size - 2)
    return jax.vmap(merge)(layers, sides), layers <= stack.layers
