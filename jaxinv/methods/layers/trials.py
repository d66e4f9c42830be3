"""Search the stated set-up, then each rival that the agenda calls for."""

import functools

import jax.numpy as jnp
from jax import lax
from jaxtyping import Array, Bool, Float

from jaxinv.methods.base import Problem
from jaxinv.methods.layers import agenda, echoes
from jaxinv.methods.layers.abreast import abreast, next_tasks
from jaxinv.methods.layers.agenda import Rules, Standings, excess
from jaxinv.methods.layers.materials import LAWS
from jaxinv.methods.layers.model import Model
from jaxinv.methods.layers.search import Guesses, Search
from jaxinv.methods.layers.setups import Kind, Setup, alternatives
from jaxinv.methods.layers.stack import ROWS, Loss, Space
from jaxinv.methods.layers.table import RANKS, Entry, best, enter, vacant
from jaxinv.support.arrays import choose, pick, power
from jaxinv.support.kernel import by_platform

# Nodes of an antenna's integral while searching.
_NODES = 3
# On an accelerator, how many rivals are searched side by side, and how many starts in each.
_ABREAST = 3


def _hold_trials(
    problem: Problem, given: Setup, guesses: Guesses, rules: Rules, width: int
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
        return agenda.wanted(standings, setups, model, rules) & ~standings.tried

    def trial(standings: Standings) -> Standings:
        def search(task: Array) -> tuple[Array, Entry, Entry]:
            kind, law = jnp.divmod(task, len(LAWS))
            setup, plan = pick(setups, kind), agenda.plan(standings, kind, law, model, given.space)
            context = setup, plan, guesses, rules.loss, rules.scattered_layers, width
            table = choose(kind < int(Kind.GAIN), pick(standings.own, law), empty)
            return task, *Search(setup.model(problem, law, _NODES), *context).run(table)

        tasks = next_tasks(_priority(waiting(standings), rules), width)
        for task, table, found in abreast(search, tasks):
            standings = _record(standings, task, table, found, given.space, model)
        return standings._replace(answer=best(standings.own, problem))

    standings = Standings(
        own=vacant(unknowns, len(LAWS), *empty.layers.shape),
        answer=vacant(unknowns),
        rivals=vacant(unknowns, len(Kind)),
        tried=jnp.zeros((len(Kind), len(LAWS)), bool),
    )
    return lax.while_loop(lambda s: waiting(s).any(), trial, standings), setups


hold_trials = by_platform(*(functools.partial(_hold_trials, width=n) for n in (1, _ABREAST)))


def _priority(waiting: Bool[Array, "kinds laws"], rules: Rules) -> Float[Array, " kinds*laws"]:
    """The stated set-up goes first and alone, since every later search starts from its fits."""
    kind, other_law = jnp.arange(len(Kind))[:, None], jnp.arange(len(LAWS)) != rules.law
    order = jnp.where(waiting, kind + (Kind.GAIN - 0.5) * other_law, jnp.inf)
    alone = order.min() < int(Kind.GAIN)
    return jnp.where(alone & (order > order.min()), jnp.inf, order).ravel()


def _record(
    standings: Standings, task: Array, table: Entry, found: Entry, space: Space, model: Model
) -> Standings:
    kind, law = jnp.divmod(task, len(LAWS))
    # What the roomy search finds within the stated limits, the stated search merely missed.
    missed = (kind == int(Kind.ROOMY)) & (jnp.stack(excess(found, space, model)).max() <= 0)
    own, held = pick(standings.own, law), pick(standings.rivals, kind)
    own = choose(missed, enter(own, found, model.band)[0], own)
    better = ~jnp.isfinite(held.cost) | (found.advantage(held, model.problem) > 0)
    return standings._replace(
        own=standings.own.put(law, choose(kind < int(Kind.GAIN), table, own)),
        rivals=standings.rivals.put(kind, choose(better, found, held)),
        tried=standings.tried.at[kind, law].set(True),
    )


def _echo_phase(model: Model, space: Space) -> Array:
    problem = model.problem
    span = echoes.window(jnp.zeros((ROWS, 2)), model, space, jnp.zeros(()))
    amplitude = echoes.scan(problem.weight**2 * problem.reflection, model, *span).amplitude
    return jnp.angle(amplitude[jnp.argmax(power(amplitude))])
