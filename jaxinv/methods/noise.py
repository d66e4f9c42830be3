"""What a residual says about the errors in the data. Points are in order of wavenumber."""

import jax.numpy as jnp
from jaxtyping import Array, Complex, Float, Int

from jaxinv.methods.base import Problem
from jaxinv.support.arrays import power, ratio

# Data are never trusted beyond this relative error, so rounding cannot ask for a layer.
PRECISION = 1e-9
# Where noise is only inferred from the residual, it may excuse at most this misfit.
_MOST_NOISE = 0.5


def observations(problem: Problem) -> Int[Array, ""]:
    return 2 * jnp.sum(problem.weight > 0)


def variance(cost: Array, repeats: Array, parameters: Array, problem: Problem) -> Float[Array, ""]:
    """The cost that counts as one unit of χ².

    It is the stated noise, or if that is less, the residual widened by its `redundancy`.
    """
    freedom = jnp.maximum(observations(problem) - parameters, 1)
    return jnp.maximum(problem.variance, (cost + PRECISION**2) * repeats / freedom)


def price(problem: Problem) -> Float[Array, ""]:
    """What a parameter must gain in χ²: BIC's log N, and half again as a layer may go anywhere."""
    return 1.5 * jnp.log(observations(problem))


def beyond_noise(cost: Array, white: Array, problem: Problem) -> Float[Array, "*fits"]:
    """The misfit that is judged: what neither stated noise nor the `white` part explains."""
    points = observations(problem) / 2
    # Three standard deviations of χ², so that noise alone does not fail.
    allowance = 1 + 3 / jnp.sqrt(points)
    stated = 2 * points * problem.variance * allowance
    inferred = jnp.minimum(white * allowance, _MOST_NOISE**2)
    return jnp.sqrt(jnp.maximum(cost - jnp.maximum(stated, inferred), 0))


def correlation(values: Complex[Array, " points"]) -> Complex[Array, ""]:
    """The correlation of each point with the one before."""
    return ratio(jnp.vdot(values[:-1], values[1:]), power(values).sum())


def noise_share(residual: Complex[Array, " points"]) -> Float[Array, ""]:
    """The share of the residual's power that is white.

    Echoes fill a few delays and white noise all of them, so the median over delays measures the
    noise.
    """
    delays = _by_delay(residual)
    share = ratio(jnp.median(delays) / jnp.log(2), delays.mean(), otherwise=1.0)
    return jnp.minimum(share, 1.0)


def redundancy(residual: Complex[Array, " points"]) -> Float[Array, ""]:
    """How many neighbouring points are worth one independent point; 1 for white noise.

    This is the sum of the squared autocorrelations over all lags, divided by the 2 that white
    noise gives. Unlike the first lag alone, it sees a systematic echo at any delay.
    """
    delays = _by_delay(residual)
    return jnp.maximum(ratio(jnp.mean(delays**2), 2 * delays.mean() ** 2), 1.0)


def _by_delay(residual: Array) -> Array:
    return power(jnp.fft.fft(residual))
