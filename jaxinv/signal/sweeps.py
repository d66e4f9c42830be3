"""Gate and normalise a sweep in frequency, as a free-space bench or a stepped radar needs."""

import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, ArrayLike, Bool, Complex, Float

from jaxinv.support.arrays import keep_nan, power, ratio, scrub

# Under this Kaiser window an echo's side lobes are 44 dB down.
_KAISER = 6.0
# Dividing the window out again magnifies what the gate cut, so points below this are dropped.
_LEAST_WINDOW = 0.2
_OVERSAMPLING = 8
# A reference below this share of its peak holds no signal.
_SILENT = 0.03


def taper(x: Array, start: ArrayLike, stop: ArrayLike, edge: ArrayLike) -> Float[Array, " samples"]:
    """1 between `start` and `stop`, but for a rise of sin² over `edge` at each end."""
    inside = jnp.minimum(x - start, stop - x)
    rise = jnp.clip(ratio(inside, edge, otherwise=inside >= 0), 0, 1)
    return jnp.sin(rise * jnp.pi / 2) ** 2


def gate(
    step: float, values: Complex[Array, "*batch points"], start: Array, stop: Array, edge: Array
) -> tuple[Complex[Array, "*batch points"], Bool[np.ndarray, " points"]]:
    """Keep the echoes between two paths c·t, in a sweep of even `step` in wavenumber.

    Also returns which points lie far enough inside the band to be kept.
    """
    points = values.shape[-1]
    window, size = np.kaiser(points, _KAISER), _OVERSAMPLING * points
    period, middle = 2 * np.pi / step, (start + stop) / 2
    path = middle + (np.arange(size) * period / size - middle + period / 2) % period - period / 2
    echoes = jnp.fft.ifft(scrub(values) * window, size) * taper(path, start, stop, edge)
    gated = jnp.fft.fft(echoes)[..., :points] / window
    return keep_nan(values.sum(axis=-1, keepdims=True), gated), window >= _LEAST_WINDOW


def normalise(
    echo: Complex[Array, "*batch points"], pulse: Complex[Array, "*#batch points"], noise: Array
) -> tuple[Complex[Array, "*batch points"], Float[Array, "*#batch points"]]:
    """−echo/pulse, and its noise, which is infinite where the pulse is silent."""
    strength = jnp.sqrt(power(scrub(pulse)))
    heard = strength > _SILENT * strength.max(axis=-1, keepdims=True)
    # An unstated noise gets a level too low to matter, so that the weights follow the pulse.
    noise = jnp.where(noise > 0, noise, 1e-9 * strength.max(axis=-1, keepdims=True))
    reflection = keep_nan(echo, -scrub(echo) * ratio(1.0, scrub(pulse)))
    return reflection, jnp.where(heard, ratio(noise, strength), jnp.inf)
