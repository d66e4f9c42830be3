"""The public face of the forward problem: checks, batches and noise."""

import functools
from collections.abc import Callable
from typing import Any

import jax
import jax.numpy as jnp
from jaxtyping import Array, ArrayLike, Complex, Float, PRNGKeyArray

from jaxinv.forward import integral, recursion
from jaxinv.media import Layers, Profile, as_layers
from jaxinv.spectrum import Spectrum
from jaxinv.support.arrays import as_array, in_float64, positive_number, power, require_count, root


@in_float64
def simulate(
    medium: Layers | Profile,
    wavenumber: Float[ArrayLike, " points"],
    *,
    background: Float[ArrayLike, ""] = 1.0,
    noise: Float[ArrayLike, ""] = 0.0,
    key: PRNGKeyArray | None = None,
) -> Spectrum:
    """The reflection of a medium at normal incidence, by the exact layer recursion.

    Args:
        medium: Leading axes are a batch.
        wavenumber: In vacuum, in radians per length unit of the medium.
        background: The permittivity in front of x = 0, and behind unless there is a backing.
        noise: The rms of added complex Gaussian noise, as a share of each spectrum's rms.
        key: A `jax.random.key` for the noise.
    """
    k = _axis(wavenumber, "wavenumber")
    reflection = _reflect(as_layers(medium), positive_number(background, "background"), k)
    if key is not None:
        level = noise * root(jnp.mean(power(reflection), axis=-1, keepdims=True))
        reflection += level * jax.random.normal(key, reflection.shape, complex)
    elif not isinstance(noise, int | float) or noise:
        raise ValueError("Noise needs a random key: pass key=jax.random.key(0).")
    return Spectrum(k, reflection)


@in_float64
def field(
    medium: Layers | Profile,
    wavenumber: Float[ArrayLike, " points"],
    x: Float[ArrayLike, " depths"],
    *,
    background: Float[ArrayLike, ""] = 1.0,
) -> Complex[Array, "*batch points depths"]:
    """The total field at depths `x`, for an incident wave of amplitude 1 at x = 0.

    In a background of 1, the paper's w (section 2.4) is this times exp(ikx).
    """
    axes = _axis(wavenumber, "wavenumber"), _axis(x, "x")
    return _field(as_layers(medium), positive_number(background, "background"), *axes)


@in_float64
def lippmann_schwinger(
    medium: Layers | Profile,
    wavenumber: Float[ArrayLike, " points"],
    *,
    background: Float[ArrayLike, ""] = 1.0,
    cells: int | None = None,
) -> Spectrum:
    """The reflection by the paper's integral equation, as an independent check on `simulate`.

    Each layer is cut into `cells` (64 by default, 1 for a profile); the error falls as 1/cells².
    """
    layers, k = as_layers(medium), _axis(wavenumber, "wavenumber")
    if layers.backing is not None:
        raise ValueError("The integral equation has no backing. Use simulate for this medium.")
    if cells is None:
        cells = 1 if isinstance(medium, Profile) else 64
    require_count("cells", cells, 1)
    return Spectrum(k, _integrate(layers, positive_number(background, "background"), k, cells))


@jax.jit
def _reflect(layers: Layers, background: Array, k: Array) -> Array:
    return _each(lambda one: recursion.reflect(one, k, background), layers, background, "(k)")


@jax.jit
def _field(layers: Layers, background: Array, k: Array, x: Array) -> Array:
    one_field = functools.partial(recursion.total_field, k=k, x=x, background=background)
    return _each(one_field, layers, background, "(k,x)")


@functools.partial(jax.jit, static_argnums=3)
def _integrate(layers: Layers, background: Array, k: Array, cells: int) -> Array:
    return _each(lambda one: integral.reflect(one, k, background, cells), layers, background, "(k)")


def _each(function: Callable[[Layers], Array], layers: Layers, behind: Array, out: str) -> Array:
    """Apply a function of one stack over the batch."""
    backing = behind if layers.backing is None else layers.backing
    mapped = jnp.vectorize(lambda *parts: function(Layers(*parts)), signature=f"(l),(l),()->{out}")
    return mapped(layers.permittivity, layers.thickness, backing)


def _axis(values: Any, name: str) -> Array:
    axis = jnp.atleast_1d(as_array(values, name))
    if axis.ndim != 1:
        raise ValueError(f"{name} must have one axis, but has shape {axis.shape}.")
    return axis
