"""Find the best stacks for each number of layers, in one set-up and under one law of loss."""

from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import lax
from jaxtyping import Array, Bool, Complex, Float, Int

from jaxinv.methods.layers import echoes, materials, scatter, starts
from jaxinv.methods.layers.abreast import abreast, next_tasks
from jaxinv.methods.layers.descent import Fit, descend
from jaxinv.methods.layers.model import Model, prediction
from jaxinv.methods.layers.setups import Setup
from jaxinv.methods.layers.stack import LOG_C, Loss, Space, Stack, columns_of, factors_of, join
from jaxinv.methods.layers.table import RANKS, Entry, best, closest, enter, make_entry
from jaxinv.methods.noise import price
from jaxinv.support.arrays import choose, pick, power

# How many of the ways to drop a layer are refitted.
_MERGES = 4
# No instrument is this good. In simulated data, layers beyond it would only chase a gain error.
ENOUGH = 1e-6
# A stack that misses by less than this may lack only a sheet.
_NEARLY = 0.25


class Plan(NamedTuple):
    """How hard to search.

    Attributes:
        seeds, seeded: A start for each number of layers, and whether to use it.
        thorough: Whether to start from echoes and the marched profile too.
        scattered: Whether to start from random stacks too.
        most: The most layers to try, unless `growing` and each new one earns its place.
        twice: Whether a search that fails begins again, from the earliest echoes.
        persistent: Whether to scatter with new draws, and not stop at the noise.
    """

    seeds: Float[Array, "counts unknowns"]
    seeded: Bool[Array, " counts"]
    thorough: Bool[Array, ""]
    scattered: Bool[Array, ""]
    most: Int[Array, ""]
    growing: Bool[Array, ""]
    twice: Bool[Array, ""]
    persistent: Bool[Array, ""]


class Guesses(NamedTuple):
    """What a marched profile suggests: a cut into each number of layers from 1, and one slab."""

    cuts: Float[Array, "layers 4 slots"]
    slab: Float[Array, "4 slots"]


class _Round(NamedTuple):
    """Fits of `size` layers come next: with one more than before, or if `pruning`, one fewer."""

    table: Entry
    leader: Entry
    chain: Fit
    size: Int[Array, ""]
    again: Bool[Array, ""]
    pruning: Bool[Array, ""]
    done: Bool[Array, ""]


class Search(NamedTuple):
    """A random stack has up to `scattered_layers`, and `width` starts are fitted side by side."""

    model: Model
    setup: Setup
    plan: Plan
    guesses: Guesses
    allow_loss: Bool[Array, ""]
    scattered_layers: int
    width: int

    @property
    def space(self) -> Space:
        return self.setup.space_for(self.model.law)

    def run(self, table: Entry) -> tuple[Entry, Entry]:
        """Add layers while the residual asks for them, then try to take them away again.

        Returns the table, and its best entry.
        """
        finalists = scatter.nobody(table.values.shape[-1])
        if self.scattered_layers:
            finalists = lax.cond(self.plan.scattered, self._scatter, lambda: finalists)
        nothing = echoes.no_echoes(self.space.known.size, self.setup.factors, self.model)
        least = jnp.maximum(self.space.layers, finalists.layers.max())

        def one_round(state: _Round) -> _Round:
            state = state._replace(chain=choose(state.size == 0, nothing, state.chain))
            count, grows = state.size, ~state.pruning
            offers = [
                (self.plan.seeds[count][None], (self.plan.seeded[count] & ~state.again)[None]),
                (finalists.values, self._worthy(finalists, count) & ~state.again),
            ]
            chain, *built = _only_if(grows & self.plan.thorough, self._build, state)
            candidates, wanted = (
                jnp.concatenate(parts) for parts in zip(*offers, built, strict=True)
            )
            merged, distinct = _only_if(state.pruning, self._merge, state.leader)
            candidates = jnp.vstack([candidates, merged])
            table = self._try(state.table, candidates, jnp.append(wanted & grows, distinct), count)
            leader = best(table, self.model.problem)
            return self._next(state._replace(table=table, leader=leader, chain=chain), least)

        no = jnp.asarray(False)
        state = _Round(table, pick(table, (0, 0, 0)), nothing, jnp.asarray(0), no, no, no)
        return lax.while_loop(lambda state: ~state.done, one_round, state)[:2]

    def _next(self, state: _Round, least: Array) -> _Round:
        plan, leader, count = self.plan, state.leader, state.size
        explained = (leader.layers < count) & ~leader.evidence.structured
        explained = (explained | (state.table.cost.min() < ENOUGH**2)) & (count >= least)
        earning = plan.growing & (leader.layers >= count) & (count < len(plan.seeds) - 1)
        at_end = (count >= plan.most) & ~earning
        restarts = at_end & ~explained & plan.twice & ~state.again
        # A greedy search can keep a layer that it needed only on the way.
        pruning = state.pruning | explained | (at_end & ~restarts)
        stuck = state.pruning & (leader.layers > count)
        return state._replace(
            size=jnp.where(pruning, leader.layers - 1, jnp.where(restarts, 0, count + 1)),
            again=state.again | restarts,
            pruning=pruning,
            done=pruning & (stuck | (leader.layers <= 1) | (self.space.layers >= 0)),
        )

    def _scatter(self) -> scatter.Finalists:
        effort = scatter.Effort(self.plan.scattered, self.plan.persistent, self.plan.most)
        given = self.model, self.space, self.setup.factors, self.allow_loss
        return scatter.scatter(*given, effort, self.scattered_layers)

    def _worthy(self, finalists: scatter.Finalists, count: Array) -> Bool[Array, " finalists"]:
        cost = jnp.where(finalists.layers == count, finalists.cost, jnp.inf)
        return cost < 4 * finalists.cost.min() + 1e-5 + (cost == cost.min())

    def _build(self, state: _Round) -> tuple[Fit, Array, Array]:
        """Starts from the chain of echoes, the profile, and the best stacks with fewer layers."""
        count, again, factors = state.size, state.again, self.setup.factors
        elders = jax.vmap(lambda fewer: closest(pick(state.table, count - fewer)))(
            jnp.array([1, 2])
        )
        parent, grandparent = elders.values
        sources = jnp.vstack([state.chain.values, elders.values])
        residuals = jnp.vstack([state.chain.at.residual, lax.map(self._residual, elders.values)])
        context = again, self.model, self.space, self.setup.delay
        echo = jax.vmap(lambda v, r: echoes.find_echo(v, r, *context))(sources, residuals)
        # Random stacks have covered what the chain would find by trying its echoes' side lobes.
        flipping = ~self.plan.scattered | self.plan.twice
        # Strong dispersion spreads an echo, which a chain without loss would take for several.
        loss = jnp.where(self.model.law > 0, int(Loss.SEPARATE), int(Loss.NONE))
        chain = echoes.add_echo(
            state.chain, count, pick(echo, 0), self.model, self.space, loss, flipping
        )

        # Once the residual is white, one more layer can only be a weak one.
        settled = ~state.leader.evidence.structured
        position, step = pick(echo, 1)
        columns, front = starts.split(Stack(columns_of(parent), count - 1), position)
        # A connector is a sheet and the line behind it, and neither helps without the other.
        sheeted = starts.with_sheet(
            Stack(columns_of(grandparent), count - 2), *pick(echo, 2), self.model.band.top
        )
        nearly = (count > 2) & (elders.cost[1] < _NEARLY**2) & ~settled
        offers = [
            (chain.values, True),
            (join(sheeted, factors_of(grandparent)), nearly),
            (join(self.guesses.cuts[count - 1], factors), (count > 0) & ~again & ~settled),
            (join(self.guesses.slab, factors), (count == 1) & ~again),
            (
                join(columns.at[LOG_C, front + 1].add(step), factors_of(parent)),
                (count > 0) & (front < count),
            ),
            (
                join(columns.at[LOG_C, front].add(-step), factors_of(parent)),
                (count > 0) & (front > 0),
            ),
        ]
        candidates, wanted = (jnp.stack(parts) for parts in zip(*offers, strict=True))
        return chain, candidates, wanted

    def _merge(self, leader: Entry) -> tuple[Array, Array]:
        """The most promising ways to drop one of the leader's layers."""
        merged, distinct = starts.merges(Stack(columns_of(leader.values), leader.layers))
        merged = jax.vmap(join, (0, None))(merged, factors_of(leader.values))
        limits = self.space.limits(leader.layers - 1, Loss.SEPARATE)
        merged = jnp.clip(merged, limits.lower, limits.upper)
        cost = lax.map(lambda values: power(self._residual(values)).sum(), merged)
        order = jnp.argsort(jnp.where(distinct, cost, jnp.inf))[:_MERGES]
        return merged[order], distinct[order]

    def _residual(self, values: Array) -> Complex[Array, " points"]:
        problem = self.model.problem
        return problem.weight * (prediction(values, self.model) - problem.reflection)

    def _try(self, table: Entry, candidates: Array, wanted: Array, count: Array) -> Entry:
        """Fit each wanted start with separate losses, then the best of them with less freedom."""
        freest = jnp.where(self.allow_loss, int(Loss.SEPARATE), int(Loss.NONE))
        media = count + self.space.backing_is_free
        may_share = (media > 1) & (materials.constant(self.model.law, "most_lag") == 0)
        # One task for each candidate, then for each rank with a shared loss, and with none.
        fewer = np.repeat([Loss.SHARED, Loss.NONE], RANKS)
        losses = jnp.append(jnp.full(len(wanted), freest), fewer)
        rank_of = jnp.append(jnp.full(len(wanted), -1), jnp.tile(jnp.arange(RANKS), 2))
        applies = jnp.where(losses == int(Loss.SHARED), may_share, self.model.law == 0)

        tolerance = jnp.where(self.model.band.narrow, 2e-4, 2e-3)

        def due(table: Entry, pending: Array) -> Bool[Array, " tasks"]:
            held = pick(table.evidence, (count, freest))
            near = held.cost < table.cost.min() + 3 * price(self.model.problem) * held.variance
            return pending & ((rank_of < 0) | near[rank_of])

        def attempt(state: Any) -> Any:
            table, pending = state
            starts = jnp.vstack([candidates, *[table.values[count, freest]] * 2])
            bar = 1.5 * table.cost[count].min()

            def one(task: Array) -> Entry:
                limits = self.space.limits(count, losses[task])
                fit = descend(starts[task], limits, self.model, tolerance, 40, bar)
                return make_entry(fit, count, losses[task], self.model, self.setup)

            priority = jnp.where(due(table, pending), jnp.arange(pending.size), jnp.inf)
            tasks = next_tasks(priority, self.width)
            pending = pending.at[tasks].set(False)
            for new in abreast(one, tasks):
                table, rank, won = enter(table, new, self.model.band)
                pending |= won & (new.loss == int(Loss.SEPARATE)) & (rank_of == rank) & applies
            return table, pending

        pending = jnp.append(wanted, jnp.zeros(2 * RANKS, bool))
        return lax.while_loop(lambda state: due(*state).any(), attempt, (table, pending))[0]


def _only_if(condition: Array, function: Any, argument: Any) -> Any:
    """`function(argument)`, or zeros of its shape."""
    traced = jax.jit(function)

    def zeros(argument: Any) -> Any:
        return jax.tree.map(jnp.zeros_like, traced.eval_shape(argument))

    return lax.cond(condition, traced, zeros, argument)
