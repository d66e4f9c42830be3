"""The Lippmann-Schwinger equation of the paper's section 6.1.

It shares nothing with the layer recursion, and serves as a check on it. The matrix is dense.
"""

import jax.numpy as jnp
from jax import lax
from jaxtyping import Array, Complex, Float

from jaxinv.media import Layers


def reflect(
    layers: Layers, k: Float[Array, " points"], background: Array, cells: int
) -> Complex[Array, " points"]:
    """Solve u = exp(−ikx) − (ik/2) ∫ exp(−ik|x − ξ|) β(ξ) u(ξ) dξ by the midpoint rule."""
    width = jnp.repeat(layers.thickness / cells, cells)
    x = jnp.cumsum(width) - width / 2
    strength = (jnp.repeat(layers.permittivity, cells) / background - 1) * width
    distance = jnp.abs(x[:, None] - x)

    def at(k: Array) -> Array:
        incident = jnp.exp(-1j * k * x)
        kernel = -0.5j * k * jnp.exp(-1j * k * distance) * strength
        u = jnp.linalg.solve(jnp.eye(x.size) - kernel, incident)
        return -0.5j * k * jnp.sum(incident * strength * u)

    return lax.map(at, k * jnp.sqrt(background))
