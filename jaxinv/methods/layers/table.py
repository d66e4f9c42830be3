"""The best few fits for each number of layers and each kind of loss."""

from typing import Any, NamedTuple

import jax.numpy as jnp
from jaxtyping import Array, Bool, Float, Int

from jaxinv.methods.base import Problem
from jaxinv.methods.layers import evidence, materials
from jaxinv.methods.layers.descent import Fit
from jaxinv.methods.layers.evidence import Evidence
from jaxinv.methods.layers.model import Band, Model
from jaxinv.methods.layers.setups import Setup
from jaxinv.methods.layers.stack import LOG_C, LOSS, TRAVEL, Loss, Values, columns_of
from jaxinv.methods.noise import beyond_noise
from jaxinv.support.arrays import choose, pick

RANKS = 4
# Two stacks are one if no interface differs by this phase, nor a layer by this log c.
_SAME_PHASE, _SAME_LOG_C = 0.3, 0.1
# What a gap costs in parameters. Most samples lie at the plane, and few before it.
_GAP, _EARLY_GAP = 0.5, 1.0


class Entry(NamedTuple):
    """A fit, and what it is charged for. A table is entries on the axes (count, loss, rank).

    All its numbers lie in one row, since every array that a loop carries takes time to compile.
    """

    row: Float[Array, "*entries unknowns+8"]

    @classmethod
    def of(cls, values: Values, weighed: Evidence, parameters: Any, *labels: Any) -> "Entry":
        """The labels are the count of layers, the kind of loss and the law."""
        return cls(jnp.append(jnp.array([*weighed, parameters, *labels], float), values))

    @property
    def values(self) -> Float[Array, "*entries unknowns"]:
        return self.row[..., 8:]

    @property
    def evidence(self) -> Evidence:
        return Evidence(self.row[..., 0], self.row[..., 1], self.row[..., 2], self.row[..., 3] > 0)

    @property
    def cost(self) -> Float[Array, "*entries"]:
        return self.evidence.cost

    @property
    def parameters(self) -> Float[Array, "*entries"]:
        return self.row[..., 4]

    @property
    def layers(self) -> Int[Array, "*entries"]:
        return self.row[..., 5].astype(int)

    @property
    def loss(self) -> Int[Array, "*entries"]:
        return self.row[..., 6].astype(int)

    @property
    def law(self) -> Int[Array, "*entries"]:
        return self.row[..., 7].astype(int)

    @property
    def gap(self) -> Float[Array, "*entries"]:
        return columns_of(self.values)[..., TRAVEL, 0]

    def fits(self, problem: Problem) -> Bool[Array, "*entries"]:
        return beyond_noise(self.cost, self.evidence.white, problem) <= problem.tolerance

    def advantage(self, held: "Entry", problem: Problem, guarded: bool = False) -> Array:
        extra = self.parameters - held.parameters
        return evidence.advantage(self.evidence, held.evidence, extra, problem, guarded)

    def flat(self) -> "Entry":
        return Entry(self.row.reshape(-1, self.row.shape[-1]))

    def put(self, index: Any, entry: "Entry") -> "Entry":
        return Entry(self.row.at[index].set(entry.row))


def vacant(unknowns: int, *shape: int) -> Entry:
    """Entries that any fit beats."""
    unseen = Evidence(*jnp.array([jnp.inf, 1, 1, 1]))
    row = Entry.of(jnp.zeros(unknowns), unseen, jnp.inf, 0, 0, 0).row
    return Entry(jnp.broadcast_to(row, (*shape, row.size)))


def make_entry(fit: Fit, count: Array, loss: Array, model: Model, setup: Setup) -> Entry:
    columns, space = columns_of(fit.values), setup.space
    lossy = jnp.sum(columns[LOSS] > 0)
    loss = jnp.where(lossy > 0, loss, int(Loss.NONE))
    media = count + space.backing_is_free
    tangents = jnp.stack([0, 1, media])[loss]
    lags = lossy * (materials.constant(model.law, "most_lag") > 0)
    thicknesses = count - jnp.sum(space.known > 0)
    fitted = media + thicknesses + tangents + lags + jnp.sum(space.factors > 0)

    gap = columns[TRAVEL, 0]
    shows = ((media > 0) | (model.wall != 0)) & (jnp.abs(gap) * model.band.top > _SAME_PHASE)
    charges = shows * jnp.where(gap < 0, _EARLY_GAP, _GAP) - setup.discount
    charges += materials.constant(model.law, "surcharge")
    allowed = (space.layers < 0) | (count == space.layers)
    parameters = jnp.where(allowed, fitted + charges, jnp.inf)
    weighed = evidence.weigh(fit.at, fitted + 1, model.problem)
    return Entry.of(fit.values, weighed, parameters, count, loss, model.law)


def enter(table: Entry, new: Entry, band: Band) -> tuple[Entry, Int[Array, ""], Bool[Array, ""]]:
    """Put a fit in the place of its twin, or else of the worst. Returns the rank, and if it won."""
    held = pick(table, (new.layers, new.loss))
    twin = _alike(held, new, band)
    rank = jnp.where(twin.any(), jnp.argmax(twin), jnp.argmax(held.cost))
    won = new.cost < held.cost[rank]
    kept = choose(won, new, pick(held, rank))
    return table.put((new.layers, new.loss, rank), kept), rank, won


def best(entries: Entry, problem: Problem) -> Entry:
    """The entry that earns its parameters."""
    entries = entries.flat()
    return pick(entries, evidence.best_model(entries.evidence, entries.parameters, problem))


def closest(entries: Entry) -> Entry:
    entries = entries.flat()
    return pick(entries, jnp.argmin(entries.cost))


def _alike(held: Entry, new: Entry, band: Band) -> Bool[Array, " ranks"]:
    change = columns_of(held.values) - columns_of(new.values)
    phase = jnp.abs(jnp.cumsum(change[:, TRAVEL], axis=-1)) * band.top
    near = (phase.max(axis=-1) < _SAME_PHASE) & (abs(change[:, LOG_C]).max(axis=-1) < _SAME_LOG_C)
    # Along a valley, such as a sheet's, the values differ and the cost does not.
    level = (jnp.abs(held.cost - new.cost) < 2e-3 * new.cost) & (phase[:, 0] < _SAME_PHASE)
    return jnp.isfinite(held.cost) & (near | level)
