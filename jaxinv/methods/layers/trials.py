"""Search the stated set-up, then whichever rivals its best fit gives reason to try.

A wide band with a white residual and no strained layer needs only one quick refit, for the gain.
"""

from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import lax
from jaxtyping import Array, Bool

from jaxinv.methods.backing import METAL, OPEN
from jaxinv.methods.base import Problem
from jaxinv.methods.layers import echoes
from jaxinv.methods.layers.materials import LAWS
from jaxinv.methods.layers.model import Model
from jaxinv.methods.layers.search import ENOUGH, Guesses, Plan, Search
from jaxinv.methods.layers.setups import Kind, Setup, alternatives
from jaxinv.methods.layers.stack import (
    LOG_C,
    ROWS,
    TRAVEL,
    Loss,
    Space,
    columns_of,
    extent,
    thickness,
)
from jaxinv.methods.layers.table import RANKS, Entry, best, closest, enter, vacant
from jaxinv.support.arrays import choose, pick, power

# Nodes of an antenna's integral while searching.
_NODES = 3
# A stack that misses by more than this is no start for a quick refit.
_HOPELESS = 0.3
# In log c.
_SMALL_STEP = 0.25


class Rules(NamedTuple):
    """What the user allows.

    Attributes:
        law: The number of the law of loss to begin with.
        other_laws, loss: Whether the other laws may be tried, and any loss at all.
        scattered_layers: The most layers in a random stack.
    """

    law: Any
    other_laws: Any
    loss: Any
    scattered_layers: int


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


def hold_trials(
    problem: Problem, given: Setup, guesses: Guesses, rules: Rules
) -> tuple[Standings, Setup]:
    """Returns the standings, and the set-up of each `Kind`."""
    model = given.model(problem, rules.law, _NODES)
    fits_factors = given.space.factors.max() > 0
    setups = alternatives(
        given, model, lax.cond(fits_factors, _echo_phase, lambda *_: 0.0, model, given.space)
    )
    slots = given.space.known.size
    unknowns = ROWS * slots + 2
    empty = vacant(unknowns, slots - 1, len(Loss), RANKS)

    def waiting(standings: Standings) -> Bool[Array, "kinds laws"]:
        return _wanted(standings, setups, model, rules) & ~standings.tried

    def trial(standings: Standings) -> Standings:
        # The stated law goes first, since the others start from its fits.
        order = np.arange(len(Kind))[:, None] + (Kind.GAIN - 0.5) * (
            jnp.arange(len(LAWS)) != rules.law
        )
        kind, law = jnp.divmod(jnp.argmin(jnp.where(waiting(standings), order, np.inf)), len(LAWS))
        setup, is_own = pick(setups, kind), kind < int(Kind.GAIN)
        plan = _plan(standings, kind, law, model, given.space)
        search = Search(
            setup.model(problem, law, _NODES),
            setup,
            plan,
            guesses,
            rules.loss,
            rules.scattered_layers,
        )
        table, found = search.run(choose(is_own, pick(standings.own, law), empty))

        # What the roomy search finds within the stated limits, the stated search merely missed.
        missed = (kind == int(Kind.ROOMY)) & (
            jnp.stack(excess(found, given.space, model)).max() <= 0
        )
        own = pick(standings.own, law)
        own = choose(is_own, table, choose(missed, enter(own, found, model.band)[0], own))
        tables = standings.own.put(law, own)
        held = pick(standings.rivals, kind)
        better = ~jnp.isfinite(held.cost) | (found.advantage(held, problem) > 0)
        rivals = standings.rivals.put(kind, choose(better, found, held))
        return Standings(
            tables, best(tables, problem), rivals, standings.tried.at[kind, law].set(True)
        )

    standings = Standings(
        own=vacant(unknowns, len(LAWS), *empty.layers.shape),
        answer=vacant(unknowns),
        rivals=vacant(unknowns, len(Kind)),
        tried=jnp.zeros((len(Kind), len(LAWS)), bool),
    )
    return lax.while_loop(lambda s: waiting(s).any(), trial, standings), setups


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


def _wanted(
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
    in_background = (given.wall == 0) & (space.backing_is_free | jnp.all(space.backing == 0))
    reasons: dict[Kind, Any] = {
        Kind.STATED: True,
        Kind.TURNED: space.factors.max() > 0,
        Kind.REVERSED: space.factors[1] > 0,
        Kind.LATER: suspect & (model.band.period < space.depth),
        Kind.AGAIN: model.band.narrow
        & (suspect | lossy | (regained.advantage(answer, problem) > 0)),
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
    wanted = jnp.stack([reasons[kind] for kind in Kind])[:, None] & laws
    dispersive = (
        problem.rivals
        & rules.other_laws
        & (lossy | suspect | _staircase(answer))
        & (answer.cost > ENOUGH**2)
    )
    wanted = wanted.at[Kind.AGAIN].min(law == rules.law)
    return wanted.at[Kind.STATED].set(laws | dispersive)


def _plan(standings: Standings, kind: Array, law: Array, model: Model, space: Space) -> Plan:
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
    return Plan(
        seeds=seeds.values,
        seeded=~afresh & ((seeds.cost < _HOPELESS**2) | (counts == answer.layers)),
        thorough=jnp.where(is_refit | (kind == int(Kind.ROOMY)), doubtful, True),
        scattered=lost
        & (afresh | (kind == int(Kind.GUIDE)) | (_flawed(answer, problem) & ~is_gain)),
        most=most,
        growing=is_refit & doubtful,
        twice=afresh & (kind != int(Kind.AGAIN)),
        persistent=kind == int(Kind.AGAIN),
    )


def _echo_phase(model: Model, space: Space) -> Array:
    problem = model.problem
    span = echoes.window(jnp.zeros((ROWS, 2)), model, space, jnp.zeros(()))
    amplitude = echoes.scan(problem.weight**2 * problem.reflection, model, *span).amplitude
    return jnp.angle(amplitude[jnp.argmax(power(amplitude))])
