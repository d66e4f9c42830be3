"""The two routes from a trace to a reflection: over a metal plate's, or by the paper's recipe."""

from typing import Any, NamedTuple

import jax.numpy as jnp
import numpy as np
from jax import lax
from jaxtyping import Array, Complex, Float

from jaxinv.signal import fourier
from jaxinv.support.arrays import keep_nan, known, power, ratio, scrub


class Samples(NamedTuple):
    """A trace, with time as the path c·t."""

    path: Float[Array, " samples"]
    amplitude: Float[Array, "*batch samples"]


class Measured(NamedTuple):
    reflection: Complex[Array, "*batch points"]
    noise: Float[Array, "*batch points"]


def by_reference(
    trace: Samples,
    plate: Samples,
    empty: Samples | None,
    k: Array,
    plate_noise: Array,
    floor: Any,
    late: Any,
) -> Measured:
    """reflection = −(trace − empty)/(plate − empty), for a trace that is `late` as a path.

    Where the plate's echo is below the `floor`, the noise is infinite.
    """
    nothing = 0 if empty is None else fourier.integrate(*empty, k)
    echo = fourier.integrate(trace.path - late, trace.amplitude, k) - nothing
    pulse = fourier.integrate(*plate, k) - nothing
    if (values := known(pulse)) is not None and not np.any(np.abs(values) > 0):
        raise ValueError("The reference holds no signal, or holds NaN, or equals the empty trace.")
    reflection = -scrub(echo) * ratio(1.0, scrub(pulse))
    # The plate's noise enters in proportion to the reflection, taken at its mean over the pulse.
    echo_power, pulse_power = (power(scrub(z)).sum(axis=-1) for z in (echo, pulse))
    variance = outline(trace, empty).noise ** 2 + plate_noise**2 * ratio(echo_power, pulse_power)
    noise = jnp.sqrt(ratio(variance[..., None], power(scrub(pulse)), otherwise=jnp.inf))
    noise = jnp.where(jnp.abs(pulse) < floor, jnp.inf, noise)
    return Measured(keep_nan(echo + pulse, reflection), lax.stop_gradient(noise))


def by_recipe(
    trace: Samples, empty: Samples | None, k: Array, noise: Array, arrival: Any
) -> Measured:
    """In the paper's time model the incident wave is a step of 1/2, at x = 0 from `arrival`."""
    slope = fourier.integrate_slope(trace.path - arrival, trace.amplitude, k)
    if empty is not None:
        slope -= fourier.integrate_slope(empty.path - arrival, empty.amplitude, k)
    return Measured(slope + slope, 2 * k * noise[..., None])


def scattered(trace: Samples, empty: Samples | None) -> Float[Array, "*batch samples"]:
    """The trace less the empty one."""
    if empty is None:
        return trace.amplitude
    return trace.amplitude - fourier.resample(*empty, trace.path)


def outline(trace: Samples, empty: Samples | None, is_pulse: bool = False) -> fourier.Outline:
    return fourier.outline(trace.path, scattered(trace, empty), is_pulse)
