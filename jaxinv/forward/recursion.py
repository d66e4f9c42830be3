"""The exact reflection of layers, and the field inside them.

With r the Fresnel coefficient of an interface and ρ the reflection seen just behind it, the
reflection just in front is Γ = (r + ρ)/(1 + rρ), and crossing a layer multiplies Γ by
exp(−2iknd). That factor only decays, so a thick lossy layer cannot overflow.
"""

import jax.numpy as jnp
from jax import lax
from jaxtyping import Array, Complex, Float

from jaxinv.media import Layers

# A permittivity so large that its Fresnel coefficient is −1 to the last bit.
METAL = 1e40


def refractive_indices(layers: Layers, background: Array) -> Complex[Array, " layers+2"]:
    """√ε of the background, each layer and the backing, on the branch that decays."""
    backing = background if layers.backing is None else layers.backing
    backing = jnp.where(jnp.isinf(backing), METAL, backing)
    index = jnp.sqrt(jnp.hstack([background, layers.permittivity, backing]).astype(complex))
    return jnp.where((index.imag > 0) & (index.real == 0), -index, index)


def fresnel(index: Complex[Array, " media"]) -> Complex[Array, " media-1"]:
    return (index[:-1] - index[1:]) / (index[:-1] + index[1:])


def recurse(
    r: Complex[Array, " layers+1"], round_trip: Complex[Array, "layers points"]
) -> tuple[Complex[Array, " points"], Complex[Array, "layers points"]]:
    """The reflection in front of everything, and ρ at the front of each layer."""

    def cross(behind: Array, layer: tuple[Array, Array]) -> tuple[Array, Array]:
        interface, delay = layer
        rho = behind * delay
        return divide(interface + rho, 1 + interface * rho), rho

    start = jnp.broadcast_to(r[-1], round_trip.shape[1:])
    return lax.scan(cross, start, (r[:-1], round_trip), reverse=True)


def divide(top: Array | float, bottom: Array) -> Array:
    """Complex division without the guards for extreme magnitudes, which do not vectorise."""
    return top * bottom.conj() * (1 / (bottom.real**2 + bottom.imag**2))


def reflect(layers: Layers, k: Float[Array, " points"], background: Array) -> Array:
    """S11 of one stack."""
    index = refractive_indices(layers, background)
    return recurse(fresnel(index), jnp.exp(-2j * jnp.outer(index[1:-1] * layers.thickness, k)))[0]


def total_field(
    layers: Layers, k: Float[Array, " points"], x: Float[Array, " depths"], background: Array
) -> Complex[Array, "points depths"]:
    """The field of one stack, for an incident wave of amplitude 1 at x = 0."""
    index = refractive_indices(layers, background)
    r = fresnel(index)
    one_way = jnp.exp(-1j * jnp.outer(index[1:-1] * layers.thickness, k))
    reflection, rho = recurse(r, one_way**2)
    rho = jnp.vstack([rho, jnp.zeros_like(k)])
    # Each medium holds a wave that leaves its front face and one that leaves its back face.
    entering = (1 + r[:, None]) / (1 + r[:, None] * rho)
    crossing = jnp.vstack([jnp.ones_like(k), one_way])
    forward = jnp.vstack([jnp.ones_like(k), jnp.cumprod(entering * crossing, axis=0)])
    gamma = (r[:, None] + rho) / (1 + r[:, None] * rho)
    backward = jnp.vstack([reflection, (forward[:-1] * crossing * gamma)[1:], jnp.zeros_like(k)])

    edges = jnp.append(0.0, jnp.cumsum(layers.thickness))
    medium = jnp.searchsorted(edges, x, side="right")
    from_front = x - jnp.append(0.0, edges)[medium]
    to_back = jnp.maximum(jnp.append(edges, edges[-1])[medium] - x, 0)
    rate = -1j * jnp.outer(k, index[medium])
    onward = forward[medium].T * jnp.exp(rate * from_front)
    return onward + backward[medium].T * jnp.exp(rate * to_back)
