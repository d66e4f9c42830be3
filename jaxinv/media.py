"""Descriptions of a medium: sharp layers, or a sampled profile."""

from typing import Any, Literal

import equinox as eqx
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, ArrayLike, Float, Inexact

from jaxinv.support.arrays import as_array, in_float64, require


class Layers(eqx.Module):
    """Uniform layers that begin at x = 0, and the half-space behind them.

    Attributes:
        permittivity: Relative to vacuum. Loss is ε' − iε'', given as a complex number.
        thickness: A layer of no thickness has no effect.
        backing: The half-space's permittivity. None is the background, and "metal" is kept as
            infinity.
    """

    permittivity: Inexact[Array, "*batch layers"]
    thickness: Float[Array, "*batch layers"]
    backing: Inexact[Array, "*#batch"] | None

    def __init__(
        self,
        permittivity: Any,
        thickness: Any,
        backing: Inexact[ArrayLike, "*#batch"] | Literal["metal"] | None = None,
    ) -> None:
        self.permittivity = _permittivity(permittivity, "permittivity")
        self.thickness = as_array(thickness, "thickness")
        shapes = self.permittivity.shape, self.thickness.shape
        if not shapes[0] or shapes[0][-1:] != shapes[1][-1:]:
            raise ValueError(
                "Give a list of permittivities and as many thicknesses; "
                f"got shapes {shapes[0]} and {shapes[1]}."
            )
        require(self.thickness, lambda d: ~(d < 0), "thickness must not be negative")
        if isinstance(backing, str):
            if backing != "metal":
                raise ValueError(f'backing must be a permittivity or "metal"; got {backing!r}.')
            backing = np.inf
        self.backing = None if backing is None else _permittivity(backing, "backing")

    @property
    def start(self) -> Float[Array, "*batch layers"]:
        """The depth of each layer's front face."""
        return self.thickness.cumsum(axis=-1) - self.thickness

    @property
    def loss_tangent(self) -> Float[Array, "*batch layers"]:
        """ε''/ε' of each layer."""
        return (0.0 - self.permittivity.imag) / self.permittivity.real

    @in_float64
    def permittivity_at(
        self, x: Float[ArrayLike, "*points"], background: Float[ArrayLike, "*#batch"] = 1.0
    ) -> Float[Array, "..."]:
        """The real part at depths `x`. A point on an interface belongs to what lies behind it."""
        depths = as_array(x, "x")

        def one(values: Array, thickness: Array, front: Array, back: Array) -> Array:
            edges = jnp.append(0.0, jnp.cumsum(thickness))
            table = jnp.concatenate([front[None], values, back[None]])
            return table[jnp.searchsorted(edges, depths.ravel(), side="right")]

        back = background if self.backing is None else self.backing.real
        values = jnp.vectorize(one, signature="(l),(l),(),()->(p)")(
            self.permittivity.real, self.thickness, background, back
        )
        return values.reshape(values.shape[:-1] + depths.shape)


class Profile(eqx.Module):
    """Permittivity sampled at even steps from x = 0 to `depth`, with background on both sides."""

    permittivity: Inexact[Array, "*batch nodes"]
    depth: Float[Array, "*#batch"]

    def __init__(self, permittivity: Any, depth: Float[ArrayLike, "*#batch"] = 1.0) -> None:
        self.permittivity = _permittivity(permittivity, "permittivity")
        self.depth = as_array(depth, "depth")
        if not self.permittivity.ndim or self.permittivity.shape[-1] < 2:
            raise ValueError("A profile needs at least two samples along its last axis.")
        require(self.depth, lambda d: ~(d <= 0), "depth must be positive")

    @in_float64
    def permittivity_at(
        self, x: Float[ArrayLike, "*points"], background: Float[ArrayLike, "*#batch"] = 1.0
    ) -> Float[Array, "..."]:
        """The real part at depths `x`, interpolated linearly."""
        depths = as_array(x, "x")

        def one(values: Array, depth: Array, outside: Array) -> Array:
            nodes = jnp.linspace(0, 1, values.size) * depth
            return jnp.interp(depths.ravel(), nodes, values, left=outside, right=outside)

        values = jnp.vectorize(one, signature="(n),(),()->(p)")(
            self.permittivity.real, self.depth, background
        )
        return values.reshape(values.shape[:-1] + depths.shape)


def as_layers(medium: Layers | Profile) -> Layers:
    """A profile becomes one layer around each node, which is second order in the spacing."""
    if isinstance(medium, Layers):
        return medium
    if not isinstance(medium, Profile):
        raise TypeError(f"Expected Layers or a Profile, but got {type(medium).__name__}.")
    cells = trapezoid(medium.permittivity.shape[-1])
    return Layers(medium.permittivity, medium.depth[..., None] * cells)


def trapezoid(nodes: int) -> Float[np.ndarray, " nodes"]:
    """Quadrature weights on [0, 1]."""
    return np.pad(np.ones(nodes - 2), 1, constant_values=0.5) / (nodes - 1)


def _permittivity(value: Any, name: str) -> Array:
    array = as_array(value, name, allow_complex=True)
    rule = f"{name} has a positive imaginary part, which is gain: write loss as 4 - 0.1j"
    require(array, lambda c: ~(c.imag > 0), rule)
    return array
