"""Converge the answer fully, and widen its interval to cover its peers."""

from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
from jax import lax
from jaxtyping import Array, Bool

from jaxinv.methods.base import Problem
from jaxinv.methods.layers.descent import Fit, descend, unfitted
from jaxinv.methods.layers.evidence import weigh
from jaxinv.methods.layers.model import Model
from jaxinv.methods.layers.setups import Kind, Setup
from jaxinv.methods.layers.stack import TRAVEL, Limits, Values, columns_of, place
from jaxinv.methods.layers.table import Entry
from jaxinv.methods.layers.uncertainty import Assessment, assess
from jaxinv.methods.layers.verdict import Verdict
from jaxinv.methods.noise import price
from jaxinv.support.arrays import choose, pick

# Nodes of an antenna's integral in the final fit.
NODES = 8
# In units of χ²: a gap must show at two standard errors.
_GAP_EVIDENCE = 4.0


class Finished(NamedTuple):
    values: Values
    has_gap: Bool[Array, ""]
    assessment: Assessment


def finish(verdict: Verdict, setups: Setup, problem: Problem) -> Finished:
    entries = jax.tree.map(
        lambda a, b: jnp.concatenate([a[None], b]), verdict.answer, verdict.peers
    )
    kinds, wanted = jnp.append(int(Kind.STATED), verdict.kinds), jnp.append(True, verdict.tied)
    queue = jnp.argsort(~wanted)

    @jax.jit
    def one(number: Array) -> Finished:
        entry, setup = pick(entries, queue[number]), pick(setups, kinds[queue[number]])
        model, space = setup.model(problem, entry.law, NODES), setup.space_for(entry.law)
        space = space._replace(front=space.front * (verdict.may_be_early | (number > 0)))
        limits = space.limits(entry.layers, entry.loss)
        fit, has_gap = _polish(entry, limits, model)
        return Finished(fit.values, has_gap, assess(fit, limits, model))

    def cover(number: Array, so_far: Finished) -> Finished:
        new = one(number)
        so_far = choose(number == 0, new, so_far)
        ends = jnp.append(so_far.assessment.contrast, new.assessment.contrast)
        hull = jnp.stack([jnp.nanmin(ends), jnp.nanmax(ends)])
        return so_far._replace(assessment=so_far.assessment._replace(contrast=hull))

    blank = jax.tree.map(jnp.zeros_like, one.eval_shape(wanted.sum()))
    return lax.fori_loop(0, wanted.sum(), cover, blank)


def without_gap(limits: Limits) -> Limits:
    return limits.fixing(place(limits.lower, TRAVEL, 0), 0.0)


def _polish(entry: Entry, limits: Limits, model: Model) -> tuple[Fit, Bool[Array, ""]]:
    """Converge with the gap free and with it closed, and keep the gap only if it shows."""

    def refit(before: Fit, closed: Array) -> Any:
        within = choose(closed, without_gap(limits), limits)
        fit = descend(before.values, within, model, 1e-13, jnp.where(closed & far, 3, 300))
        return fit, fit

    far = jnp.abs(entry.gap) * model.band.top > 3
    fits = lax.scan(refit, unfitted(entry.values, model), jnp.array([False, True]))[1]
    free, closed = pick(fits, 0), pick(fits, 1)
    unit = weigh(free.at, limits.free.sum(), model.problem).variance
    early = columns_of(free.values)[TRAVEL, 0] < 0
    needed = jnp.where(early, price(model.problem), _GAP_EVIDENCE)
    has_gap = closed.at.cost - free.at.cost > needed * unit
    return choose(has_gap, free, closed), has_gap
