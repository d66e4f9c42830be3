"""Find the best stack for each number of layers, and choose among them."""

from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
from jax import lax
from jaxtyping import Array, Complex, Float, Int

from jaxinv.methods.base import Problem
from jaxinv.methods.layers import echoes, starts
from jaxinv.methods.layers.descent import descend
from jaxinv.methods.layers.evidence import Evidence, best_model, weigh
from jaxinv.methods.layers.stack import LOG_C, Loss, Space, Stack, residual_and_jacobian
from jaxinv.support.arrays import choose, pick, power

# How many of the ways to drop a layer are refitted.
_MERGES = 4
# No instrument is this good. In simulated data, layers beyond it would only chase a gain error.
_ENOUGH = 1e-6


class Found(NamedTuple):
    stack: Stack
    loss: Int[Array, ""]


class _Table(NamedTuple):
    """The best fit so far for each count of layers, and each kind of loss."""

    values: Float[Array, "counts kinds 3 slots"]
    residual: Complex[Array, "counts kinds points"]
    evidence: Evidence


class Search(NamedTuple):
    problem: Problem
    space: Space
    allow_loss: bool

    def run(self, profile: Float[Array, " nodes"], slots: int) -> Found:
        """Add layers while the residual asks for them, then try to take them away again."""
        cuts, slab = starts.cuts(profile, slots), starts.slab(profile, slots)
        nothing = echoes.no_echoes(slots, self.problem)

        def grow(state: Any) -> Any:
            table, chain, number, _ = state
            # If the strongest echoes leave structure, a second round takes the earliest instead.
            count, again = number % (slots - 1), number >= slots - 1
            chain = echoes.add_echo(choose(count == 0, nothing, chain), count, again, self.problem)
            splits, possible = self._splits(table, count, again)
            candidates = jnp.stack([chain.values, cuts[count - 1], slab, *splits])
            wanted = jnp.stack([True, (count > 0) & ~again, (count == 1) & ~again, *possible])
            table = self._try(table, candidates, wanted, count)
            best, loss = self._choose(table)
            evidence = pick(table.evidence, (best, loss))
            explained = (best < count) & ~evidence.structured
            explained |= table.evidence.cost.min() < _ENOUGH**2
            return table, chain, number + 1, explained

        unseen = Evidence(nothing.at.cost, jnp.ones(()), jnp.ones(()), jnp.asarray(True))
        table = jax.tree.map(
            lambda x: jnp.broadcast_to(x, (slots - 1, len(Loss), *x.shape)),
            _Table(nothing.values, nothing.at.residual, unseen),
        )
        state = table, nothing, jnp.asarray(0), jnp.asarray(False)
        table = lax.while_loop(lambda s: (s[2] < 2 * (slots - 1)) & ~s[3], grow, state)[0]
        table = self._prune(table)
        count, loss = self._choose(table)
        return Found(Stack(table.values[count, loss], count), loss)

    def _splits(self, table: _Table, count: Array, earliest: Array) -> tuple[Any, Any]:
        """The best stack with a layer fewer, split at an echo and stepped on either side."""
        parent = pick(table, (count - 1, jnp.argmin(table.evidence.cost[count - 1])))
        stack = Stack(parent.values, count - 1)
        position, step = echoes.find_echo(stack, parent.residual, earliest, self.problem)
        values, front = starts.split(stack, position)
        both = [values.at[LOG_C, front + 1].add(step), values.at[LOG_C, front].add(-step)]
        return both, [(count > 0) & (front < count), (count > 0) & (front > 0)]

    def _prune(self, table: _Table) -> _Table:
        """A greedy search can keep a layer that it needed only on the way."""

        def shrink(state: Any) -> Any:
            table, _ = state
            count, loss = self._choose(table)
            merged, distinct = starts.merges(Stack(table.values[count, loss], count))
            limits = self.space.limits(Stack(merged[0], count - 1), Loss.SEPARATE)
            merged = jnp.clip(merged, limits.lower, limits.upper)
            cost = lax.map(lambda v: power(residual_and_jacobian(v, self.problem)[0]).sum(), merged)
            order = jnp.argsort(jnp.where(distinct, cost, jnp.inf))[:_MERGES]
            table = self._try(table, merged[order], distinct[order], count - 1)
            fewer = self._choose(table)[0]
            return table, (fewer < count) & (fewer > 1)

        return lax.while_loop(lambda s: s[1], shrink, (table, self._choose(table)[0] > 1))[0]

    def _try(self, table: _Table, candidates: Array, wanted: Array, count: Array) -> _Table:
        """Fit each wanted start with separate losses, then the best of them with less freedom."""
        queue = jnp.argsort(~wanted)
        freest = int(Loss.SEPARATE if self.allow_loss else Loss.NONE)

        def attempt(number: Array, table: _Table) -> _Table:
            loss = freest - jnp.maximum(number + 1 - wanted.sum(), 0)
            values = jnp.where(
                loss == freest, candidates[queue[number]], table.values[count, freest]
            )
            limits = self.space.limits(Stack(values, count), loss)
            values, at = descend(values, limits, self.problem)
            new = _Table(values, at.residual, weigh(at, limits.free.sum(), self.problem))
            cell = count, loss
            new = choose(at.cost < table.evidence.cost[cell], new, pick(table, cell))
            return jax.tree.map(lambda column, entry: column.at[cell].set(entry), table, new)

        return lax.fori_loop(0, wanted.sum() + freest, attempt, table)

    def _choose(self, table: _Table) -> tuple[Int[Array, ""], Int[Array, ""]]:
        """The count of layers, and the kind of loss."""
        count = jnp.arange(len(table.values))[:, None]
        unknown = self.space.backing[1] > self.space.backing[0]
        tangents = jnp.hstack([0 * count, jnp.minimum(count + unknown, 1), count + unknown])
        parameters = 2 * count + unknown + tangents
        best = best_model(jax.tree.map(jnp.ravel, table.evidence), parameters.ravel(), self.problem)
        return jnp.divmod(best, len(Loss))
