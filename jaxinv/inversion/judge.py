"""Decide from the residual whether an estimate is an answer."""

import jax.numpy as jnp
from jax import lax
from jaxtyping import Array, Complex, Float, Int

from jaxinv.media import Profile
from jaxinv.methods.base import Estimate, Problem
from jaxinv.methods.noise import correlation, noise_share
from jaxinv.status import Status
from jaxinv.support.arrays import power

# Where noise is only inferred from the residual, it may excuse at most this misfit.
_MOST_NOISE = 0.5
# An error below this in S11 itself is beyond any instrument, and passes on an empty medium.
_NEGLIGIBLE = 1e-6


def judge(
    problem: Problem,
    found: Estimate,
    residual: Complex[Array, " points"],
    tolerance: Float[Array, ""],
) -> Int[Array, ""]:
    """The status of one estimate, given simulated − measured."""
    problem, found, residual = lax.stop_gradient((problem, found, residual))
    weighted = problem.weight * residual
    cost, points = power(weighted).sum(), jnp.sum(problem.weight > 0)
    # Three standard deviations of χ², so that noise alone does not fail.
    allowance = 1 + 3 / jnp.sqrt(points)
    stated = 2 * points * problem.variance * allowance
    inferred = jnp.minimum(noise_share(weighted) * cost * allowance, _MOST_NOISE**2)
    fits = cost - jnp.maximum(stated, inferred) <= tolerance**2
    fits |= jnp.max(power(residual)) < _NEGLIGIBLE**2

    values = found.medium.permittivity.real
    finite = jnp.all(jnp.isfinite(values)) & jnp.isfinite(cost)
    saturated = isinstance(found.medium, Profile) & jnp.any(values >= problem.upper * (1 - 1e-9))
    verdicts = {
        Status.NOT_PASSIVE: ~fits & (jnp.mean(power(problem.reflection)) > 1.1),
        Status.ACAUSAL: ~fits & _arrives_early(problem),
        Status.DIVERGED: ~finite | (~fits & saturated),
        Status.CONFINED: jnp.asarray(False if found.confined is None else found.confined),
        Status.POOR_FIT: ~fits,
    }
    codes = [jnp.int32(code) for code in verdicts]
    return jnp.select(list(verdicts.values()), codes, jnp.int32(Status.OK))


def _arrives_early(problem: Problem) -> Array:
    """Whether the phase rises with frequency, which is a negative mean delay."""
    data = problem.weight * problem.reflection
    turn = correlation(data)
    return (turn.imag > 0) & (jnp.abs(turn) > 0.5)
