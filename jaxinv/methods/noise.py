"""What a residual says about the errors in the data. Points are in order of wavenumber."""

import jax.numpy as jnp
from jaxtyping import Array, Complex, Float

from jaxinv.support.arrays import power, ratio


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
