"""The smooth profile's rival: sharp layers, cut from it and refitted."""

from typing import NamedTuple

import jax.numpy as jnp
from jax import lax
from jaxtyping import Array, Bool, Float, Int

from jaxinv.methods.layers import starts
from jaxinv.methods.layers.descent import descend
from jaxinv.methods.layers.graded import graded
from jaxinv.methods.layers.stack import LOG_C, TRAVEL, Loss, Space, columns_of, contrast, join
from jaxinv.methods.noise import observations, price
from jaxinv.methods.smooth.descent import Fit
from jaxinv.methods.smooth.objective import OFFSET, TANGENT, Setting
from jaxinv.support.linear import solve_within

_SLOTS = 7


class Sharp(NamedTuple):
    wins: Bool[Array, ""]
    layers: Int[Array, ""]
    contrast: Float[Array, ""]


def sharp_rival(fit: Fit, setting: Setting, front: float) -> Sharp:
    """Both are charged alike for their parameters: the profile for as many as the data fix."""
    model, zero, nodes = setting.model, jnp.zeros(()), fit.values.size - 2
    space = Space(
        layer=setting.bounds,
        backing=jnp.where(setting.free, setting.bounds, setting.backing),
        depth=zero + 1,
        front=zero + front,
        layers=jnp.asarray(-1),
        known=jnp.zeros(_SLOTS),
        tangent=zero + 2,
        lag=zero,
        factors=jnp.zeros(2),
    )
    loss = jnp.where(fit.values[TANGENT] > 0, int(Loss.SHARED), int(Loss.NONE))
    cuts = starts.cuts(jnp.exp(fit.values[:TANGENT]), _SLOTS)
    cuts = cuts.at[:, TRAVEL, 0].add(fit.values[OFFSET]).at[:, LOG_C, -1].set(fit.values[nodes - 1])
    counts = jnp.arange(1, _SLOTS - 1)

    def refit(count: Array) -> tuple[Array, Array, Array]:
        found = descend(
            join(cuts[count - 1], jnp.zeros(2)), space.limits(count, loss), model, 1e-3, 30
        )
        peak = contrast(columns_of(found.values), model.band.top)
        return found.at.cost, peak, graded(found.values, model)[0]

    costs, contrasts, staircase = lax.map(refit, counts)
    profile = jnp.arange(nodes + 2) < nodes
    fixed = jnp.trace(solve_within(profile, fit.at.normal + fit.prior.matrix(nodes), fit.at.normal))
    variance = jnp.minimum(
        fit.variance, jnp.maximum(costs.min() / observations(model.problem), model.problem.variance)
    )
    # A smooth profile's parameters have no places to choose, so they cost BIC's price alone.
    scores = costs / variance + price(model.problem) * (2 * counts + 1)
    best = jnp.argmin(scores)
    wins = scores[best] < fit.at.cost / variance + price(model.problem) / 1.5 * fixed
    return Sharp(wins & ~staircase[best], counts[best], contrasts[best])
