"""Many short descents side by side, for data whose echoes do not lead to the answer.

In a narrow band the cost has a minimum for every half wave that a layer might gain or lose. So
stacks are drawn at random and fitted on a few points, and the best are varied by such steps.
The draws are fixed, so the same data always give the same answer.
"""

import dataclasses
import functools
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import lax
from jaxtyping import Array, Bool, Float, Int

from jaxinv.geometry import Waves
from jaxinv.methods.layers import echoes
from jaxinv.methods.layers.descent import descend
from jaxinv.methods.layers.model import Model
from jaxinv.methods.layers.stack import (
    LOG_C,
    ROWS,
    TRAVEL,
    Columns,
    Loss,
    Space,
    Values,
    columns_of,
    factors_of,
    join,
)
from jaxinv.methods.noise import noise_share
from jaxinv.support.arrays import pick, power

# The number of layers in each group of lanes, and whether they may share a loss. More layers
# have more minima, and so has a stack with loss.
_COUNTS, _LOSSY = np.array([1, 2, 3, 3, 3]), np.array([True, True, False, False, True])
_LANES, _KEPT = 20, 4
_STEPS, _POINTS = 12, 20
# The search ends after the first number of generations if it has reached the noise, else later.
_FEWEST, _GENERATIONS = 4, 10
FINALISTS = _COUNTS.size * _KEPT


class Finalists(NamedTuple):
    values: Float[Array, "*finalists unknowns"]
    cost: Float[Array, "*finalists"]
    layers: Int[Array, "*finalists"]


class Effort(NamedTuple):
    """As in a search's `Plan`. Under `vmap` every branch runs, so `wanted` must stop the loop."""

    wanted: Bool[Array, ""]
    persistent: Bool[Array, ""]
    most: Int[Array, ""]


class _Echoes(NamedTuple):
    """The travels at which the data's echoes begin, peak and end."""

    first: Float[Array, ""]
    strongest: Float[Array, ""]
    last: Float[Array, ""]


def nobody(unknowns: int) -> Finalists:
    never = jnp.full(FINALISTS, jnp.inf)
    return Finalists(jnp.zeros((FINALISTS, unknowns)), never, jnp.full(FINALISTS, -1))


def scatter(
    model: Model,
    space: Space,
    factors: Float[Array, " 2"],
    loss: Array,
    effort: Effort,
    layers: int,
) -> Finalists:
    """The best stacks found. No more than `layers` are ever drawn."""
    wanted, persistent, most = effort
    slots = space.known.size
    counts = jnp.where(
        space.layers < 0, jnp.minimum(_COUNTS, jnp.minimum(most, layers)), space.layers
    )
    seen, few = _locate(model, space), _thinned(model)
    small = space._replace(known=_resized(space.known, layers + 2))

    def lane(
        count: Array, parent: Values, varies: Any, draws: Array, lossy: Array
    ) -> tuple[Values, Array]:
        fresh = join(_drawn(draws, count, seen, small), factors)
        varied = join(_varied(columns_of(parent), draws, count, model, small), factors_of(parent))
        start = jnp.where(varies, varied, fresh)
        fit = descend(start, small.limits(count, lossy * int(Loss.SHARED)), few, 1e-3, _STEPS)
        return fit.values, fit.at.cost

    def group(kept: Finalists, draws: Array, lossy: Array) -> Finalists:
        parents = pick(kept, np.arange(_LANES) % _KEPT)
        varies = (np.arange(_LANES) >= _LANES // 3) & jnp.isfinite(parents.cost)
        values, cost = jax.vmap(functools.partial(lane, lossy=lossy))(
            parents.layers, parents.values, varies, draws
        )
        return _fittest(jnp.vstack([kept.values, values]), jnp.append(kept.cost, cost), kept.layers)

    shape = _COUNTS.size, _KEPT
    unknowns = ROWS * (layers + 2) + 2
    kept = Finalists(
        jnp.zeros((*shape, unknowns)), jnp.full(shape, jnp.inf), jnp.tile(counts[:, None], _KEPT)
    )
    # Fewer layers have far fewer minima.
    generations = jnp.where(jnp.maximum(most, space.layers) > 2, _GENERATIONS, _FEWEST)
    draws, noise = jnp.asarray(_draws(layers + 2))[persistent.astype(int)], _noise(model)
    fewest = jnp.where(model.phase_only | persistent, generations, _FEWEST)

    def generation(state: tuple[Finalists, Any]) -> tuple[Finalists, Any]:
        kept, number = state
        return jax.vmap(group)(kept, draws[number], loss & _LOSSY), number + 1

    def unfinished(state: tuple[Finalists, Any]) -> Array:
        kept, number = state
        return wanted & ((number < fewest) | ((number < generations) & (kept.cost.min() > noise)))

    kept = lax.while_loop(unfinished, generation, (kept, 0))[0]
    values = kept.values.reshape(FINALISTS, unknowns)
    values = jax.vmap(join)(_resized(columns_of(values), slots), factors_of(values))
    return Finalists(values, kept.cost.ravel(), kept.layers.ravel())


@functools.cache
def _draws(slots: int) -> Float[np.ndarray, "2 generations groups lanes 3 slots"]:
    return np.random.default_rng(0).uniform(size=(2, _GENERATIONS, _COUNTS.size, _LANES, 3, slots))


def _drawn(draws: Float[Array, "3 slots"], count: Array, seen: _Echoes, space: Space) -> Columns:
    """Layers that share out the span of the echoes, at the plane or where the echoes begin."""
    of_c, of_travel, (at_plane, of_gap, of_span, *_) = draws
    slot = jnp.arange(of_c.size)
    gap = seen.first + of_gap * (seen.strongest - seen.first) * 1.2
    gap = jnp.where((at_plane < 0.5) & (seen.first < 0), 0, gap)
    shares = (0.1 + of_travel) * (slot >= 1) * (slot <= count)
    travel = shares / jnp.maximum(shares.sum(), 0.1) * of_span * (seen.last - gap)
    # Low permittivities are the commoner.
    log_c = space.layer[0] + of_c**1.5 * (space.layer[1] - space.layer[0])
    return jnp.pad(jnp.stack([log_c, travel.at[0].set(gap)]), [(0, ROWS - 2), (0, 0)])


def _varied(parent: Columns, draws: Array, count: Array, model: Model, space: Space) -> Columns:
    """Move some interfaces by a quarter or a half wave, and draw some permittivities again."""
    of_c, of_move, of_choice = draws
    quarters = jnp.round(5 * of_move - 2.5) * (of_choice < 0.5)
    moves = quarters * jnp.pi / (2 * model.band.centre)
    # Half of the time the layers behind an interface move with it.
    stretch = jnp.where(of_choice[-1] < 0.5, moves, jnp.diff(moves, prepend=0))
    travel = parent[TRAVEL] + stretch
    travel = jnp.abs(travel).at[0].set(travel[0])
    span = space.layer[1] - space.layer[0]
    redrawn = (quarters % 2 == 1) | (of_choice > 0.8)
    log_c = jnp.where(redrawn, space.layer[0] + of_c**1.5 * span, parent[LOG_C])
    return parent.at[LOG_C].set(log_c).at[TRAVEL].set(travel)


def _fittest(values: Array, cost: Array, count: Array) -> Finalists:
    """The lowest costs, where those within 1% of a lower one count as its copies."""
    index = jnp.arange(cost.size)
    ahead = (cost < cost[:, None]) | ((cost == cost[:, None]) & (index < index[:, None]))
    copy = jnp.any(ahead & (cost > 0.99 * cost[:, None]), axis=1)
    cost = jnp.where(copy | jnp.isnan(cost), jnp.inf, cost)
    order = jnp.argsort(cost)[:_KEPT]
    return Finalists(values[order], cost[order], count)


def _locate(model: Model, space: Space) -> _Echoes:
    problem = model.problem
    first, last = echoes.window(jnp.zeros((ROWS, 2)), model, space, jnp.zeros(()))
    signal = _taper(model) * problem.weight**2 * problem.reflection
    travel, amplitude = echoes.scan(signal, model, first, last)
    envelope = power(amplitude) / (power(amplitude).max() + 1e-300)
    begins, ends = jnp.argmax(envelope > 0.3**2), jnp.argmax(envelope[::-1] > 0.12**2)
    return _Echoes(travel[begins], travel[jnp.argmax(envelope)], travel[::-1][ends])


def _taper(model: Model) -> Float[Array, " points"]:
    along = model.along
    return jnp.sin(jnp.pi * (along - along[0]) / (along[-1] - along[0]))


def _noise(model: Model) -> Float[Array, ""]:
    """The cost that white noise alone would leave. The taper keeps echoes to their own delays."""
    return noise_share(_taper(model) ** 2 * model.problem.weight * model.problem.reflection)


def _thinned(model: Model) -> Model:
    """The model on a few points, unevenly spaced so that they alias no delay."""
    problem, waves = model.problem, model.waves
    places = (np.arange(_POINTS) + np.random.default_rng(0).uniform(size=_POINTS)) / _POINTS
    index = (places * jnp.sum(problem.weight > 0)).astype(int)
    weight, reflection = problem.weight[index], problem.reflection[index]
    weight /= jnp.sqrt(power(weight * reflection).sum() + 1e-300)
    few = dataclasses.replace(
        problem, wavenumber=problem.wavenumber[index], reflection=reflection, weight=weight
    )
    shares = waves.weight if waves.weight.shape[-1] == 1 else waves.weight[..., index]
    return model._replace(
        problem=few, waves=Waves(waves.cosine[:, index], shares, waves.polarizations)
    )


def _resized(rows: Float[Array, "*rows slots"], slots: int) -> Float[Array, "*rows new"]:
    """Drop or add empty slots in front of the backing."""
    layers = rows[..., : min(slots, rows.shape[-1]) - 1]
    empty = jnp.zeros((*rows.shape[:-1], slots - 1 - layers.shape[-1]))
    return jnp.concatenate([layers, empty, rows[..., -1:]], axis=-1)
