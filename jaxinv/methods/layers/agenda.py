"""Which searches the best fit so far calls for, and how hard each should be.

A wide band with a white residual and no strained layer needs only one quick refit, for the gain.
"""

from typing import Any, NamedTuple

import equinox as eqx
import jax
import jax.numpy as jnp
from jaxtyping import Array, Bool

from jaxinv.methods.backing import METAL, OPEN
from jaxinv.methods.base import Problem
from jaxinv.methods.layers.materials import LAWS
from jaxinv.methods.layers.model import Model
from jaxinv.methods.layers.search import ENOUGH, Plan
from jaxinv.methods.layers.setups import Kind, Setup
from jaxinv.methods.layers.stack import (
    LOG_C,
    TRAVEL,
    Loss,
    Space,
    columns_of,
    extent,
    thickness,
)
from jaxinv.methods.layers.table import Entry, closest
from jaxinv.support.arrays import pick

# A stack that misses by more than this is no start for a quick refit.
_HOPELESS = 0.3
# In log c.
_SMALL_STEP = 0.25


class Rules(eqx.Module):
    """What the user allows.

    Attributes:
        law: The number of the law of loss to begin with.
        other_laws, loss: Whether the other laws may be tried, and any loss at all.
        scattered_layers: The most layers in a random stack; 0 if none will be needed.
    """

    law: Any
    other_laws: Any
    loss: Any
    scattered_layers: int = eqx.field(static=True)


class Standings(NamedTuple):
    """The stated set-up's table under each law, its best entry, and the best of each `Kind`."""

    own: Entry
    answer: Entry
    rivals: Entry
    tried: Bool[Array, "kinds laws"]


class Excess(NamedTuple):
    """How far a stack goes beyond the bounds, in log c, and beyond the depth."""

    lower: Array
    upper: Array
    depth: Array


def excess(entry: Entry, space: Space, model: Model) -> Excess:
    columns = columns_of(entry.values)
    slot = jnp.arange(columns.shape[1])
    fitted = ((slot > 0) & (columns[TRAVEL] > 0)) | ((slot == slot[-1]) & space.backing_is_free)
    return Excess(
        lower=jnp.max(jnp.where(fitted, space.layer[0] - columns[LOG_C], -jnp.inf)),
        upper=jnp.max(jnp.where(fitted, columns[LOG_C] - space.layer[1], -jnp.inf)),
        depth=extent(thickness(columns, model.band.cosine)) - space.depth,
    )


def _flawed(answer: Entry, problem: Problem) -> Bool[Array, ""]:
    return (answer.evidence.structured | ~answer.fits(problem)) & (answer.cost > ENOUGH**2)


def _strained(answer: Entry, space: Space, model: Model) -> Bool[Array, ""]:
    """Whether it leans on a limit or on a thin, dense layer, as a fit in the wrong set-up does."""
    columns = columns_of(answer.values)
    thin = (columns[TRAVEL, 1:] > 0) & (columns[TRAVEL, 1:] * model.band.top < 1)
    on_limit = jnp.stack(excess(answer, space, model)).max() > -1e-3
    dense = columns[LOG_C, 1:] > space.layer.mean()
    return on_limit | (jnp.any(thin & dense) & (answer.layers > 1))


def _staircase(answer: Entry) -> Bool[Array, ""]:
    """Whether it has many layers or small steps, which can pass for dispersion."""
    steps = jnp.abs(jnp.diff(columns_of(answer.values)[LOG_C, 1:]))
    inner = jnp.arange(steps.size) < answer.layers - 1
    return (answer.layers > 3) | jnp.any(inner & (steps < _SMALL_STEP))


def wanted(
    standings: Standings, setups: Setup, model: Model, rules: Rules
) -> Bool[Array, "kinds laws"]:
    """Which searches the best fit so far calls for."""
    answer, regained = standings.answer, pick(standings.rivals, int(Kind.GAIN))
    problem, given = model.problem, pick(setups, int(Kind.STATED))
    space, lossy = given.space, answer.loss != int(Loss.NONE)
    flawed, early = _flawed(answer, problem), answer.gap * model.band.top < -0.1
    suspect = flawed | early | _strained(answer, space, model)
    # Loss can hide the back of a sample, or stand in for metal.
    backing = problem.rivals & (suspect | lossy)
    unsure = suspect | lossy | (regained.advantage(answer, problem) > 0)
    in_background = (given.wall == 0) & (space.backing_is_free | jnp.all(space.backing == 0))
    reasons: dict[Kind, Any] = {
        Kind.STATED: True,
        Kind.TURNED: space.factors.max() > 0,
        Kind.REVERSED: space.factors[1] > 0,
        Kind.LATER: suspect & (model.band.period < space.depth),
        Kind.AGAIN: (model.band.narrow & unsure) | (regained.fits(problem) & ~answer.fits(problem)),
        Kind.GAIN: problem.rivals & (space.factors.min() == 0) & (answer.cost > ENOUGH**2),
        Kind.ROOMY: suspect,
        Kind.METAL: backing & (given.wall != METAL),
        Kind.FREE: backing & ~space.backing_is_free,
        Kind.OPEN: backing & (given.wall != OPEN),
        Kind.BACKGROUND: backing & ~in_background,
        Kind.GUIDE: problem.rivals & (setups.cutoff[Kind.GUIDE] > 0),
        Kind.CONJUGATE: problem.rivals & (flawed | early),
    }
    law = jnp.arange(len(LAWS))
    laws = (law == rules.law) | ((law == answer.law) & jnp.isfinite(answer.cost))
    called = jnp.stack([reasons[kind] for kind in Kind])[:, None] & laws
    dispersive = (
        problem.rivals
        & rules.other_laws
        & (lossy | suspect | _staircase(answer))
        & (answer.cost > ENOUGH**2)
    )
    called = called.at[Kind.AGAIN].min(law == rules.law)
    return called.at[Kind.STATED].set(laws | dispersive)


def plan(standings: Standings, kind: Array, law: Array, model: Model, space: Space) -> Plan:
    """A rival may have no more layers than the answer, or it would win by absorbing errors."""
    answer, problem = standings.answer, model.problem
    seeds = jax.vmap(closest, 1)(standings.own)
    counts = jnp.arange(len(seeds.cost))
    is_own, is_gain = kind < int(Kind.GAIN), kind == int(Kind.GAIN)
    first = ~standings.tried.any()
    afresh = first | (is_own & (kind != int(Kind.STATED)))
    is_refit = ~afresh & (is_own | is_gain)
    # In a narrow band the scattered search has left enough seeds.
    doubtful = _flawed(answer, problem) | (_strained(answer, space, model) & ~model.band.narrow)
    most = jnp.minimum(answer.layers + jnp.where(answer.fits(problem), 0, 2), counts[-1])
    most = jnp.where(
        afresh & (kind != int(Kind.AGAIN)), counts[-1], jnp.maximum(most, space.layers)
    )
    most = jnp.where(kind == int(Kind.AGAIN), jnp.maximum(most, min(3, len(counts) - 1)), most)
    lost = model.band.narrow | (space.layers >= 0)
    # The search for a gain may have found a stack that the first one missed.
    regained = pick(standings.rivals, int(Kind.GAIN))
    borrowed = (kind == int(Kind.AGAIN)) & (counts == regained.layers) & regained.fits(problem)
    most = jnp.maximum(most, jnp.max(counts * borrowed))
    return Plan(
        seeds=jnp.where(borrowed[:, None], regained.values, seeds.values),
        seeded=borrowed | (~afresh & ((seeds.cost < _HOPELESS**2) | (counts == answer.layers))),
        thorough=jnp.where(is_refit | (kind == int(Kind.ROOMY)), doubtful, True),
        scattered=lost
        & (afresh | (kind == int(Kind.GUIDE)) | (_flawed(answer, problem) & ~is_gain)),
        most=most,
        growing=is_refit & doubtful,
        twice=afresh & (kind != int(Kind.AGAIN)),
        persistent=kind == int(Kind.AGAIN),
    )
