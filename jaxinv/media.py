"""Descriptions of a medium: sharp layers, or a sampled profile."""

from typing import Any, Literal, NamedTuple

import equinox as eqx
import jax.numpy as jnp
import numpy as np
from jax import lax
from jaxtyping import Array, ArrayLike, Complex, Float, Inexact

from jaxinv.spectrum import LIGHT_SPEED
from jaxinv.support.arrays import as_array, in_float64, require

VACUUM_OHMS = 376.730313412
# Zero frequency is taken as this, where conduction has reached its limit and is still finite.
LEAST_WAVENUMBER = 1e-12
WALLS = {"metal": np.inf, "open": 0.0}


class Material(NamedTuple):
    """ε(ω) = permittivity + relaxation_strength/(1 + iωτ) − i conductivity/(ωε₀)."""

    permittivity: Inexact[Array, "*shape"]
    conductivity: Float[Array, "*shape"]
    relaxation_strength: Float[Array, "*shape"]
    relaxation_time: Float[Array, "*shape"]

    def at(self, k: Float[ArrayLike, "*#shape"]) -> Complex[Array, "*shape"]:
        """ε at a wavenumber in vacuum, in radians per metre."""
        k = jnp.maximum(k, LEAST_WAVENUMBER)
        lag = k * LIGHT_SPEED * self.relaxation_time
        relaxed = self.relaxation_strength / (1 + lag**2)
        conducted = self.conductivity * (VACUUM_OHMS / k)
        return self.permittivity + lax.complex(relaxed, -relaxed * lag - conducted)


DISPERSION = Material._fields[1:]


class Layers(eqx.Module):
    """Uniform layers that begin at x = 0, and the half-space behind them.

    A layer's permittivity at the angular frequency ω is

        permittivity + relaxation_strength/(1 + iω relaxation_time) − i conductivity/(ωε₀).

    Attributes:
        permittivity: Relative to vacuum. A constant loss is ε' − iε'', given as a complex number.
        thickness: A layer of no thickness has no effect.
        backing: The half-space's permittivity. None is the background; "metal" is kept as
            infinity, and "open", a line that ends open, as zero.
        conductivity: In S/m. It needs lengths in metres, as does a relaxation.
        relaxation_strength, relaxation_time: A Debye term's Δε, and its τ in seconds.
        backing_conductivity, backing_relaxation_strength, backing_relaxation_time: The same for
            the half-space.
    """

    permittivity: Inexact[Array, "*batch layers"]
    thickness: Float[Array, "*batch layers"]
    backing: Inexact[Array, "*#batch"] | None
    conductivity: Float[Array, "*#batch layers"] | None = None
    relaxation_strength: Float[Array, "*#batch layers"] | None = None
    relaxation_time: Float[Array, "*#batch layers"] | None = None
    backing_conductivity: Float[Array, "*#batch"] | None = None
    backing_relaxation_strength: Float[Array, "*#batch"] | None = None
    backing_relaxation_time: Float[Array, "*#batch"] | None = None

    def __init__(
        self,
        permittivity: Any,
        thickness: Any,
        backing: Inexact[ArrayLike, "*#batch"] | Literal["metal", "open"] | None = None,
        conductivity: Any = None,
        relaxation_strength: Any = None,
        relaxation_time: Any = None,
        backing_conductivity: Float[ArrayLike, "*#batch"] | None = None,
        backing_relaxation_strength: Float[ArrayLike, "*#batch"] | None = None,
        backing_relaxation_time: Float[ArrayLike, "*#batch"] | None = None,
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
        self.backing = _backing(backing)
        inside = conductivity, relaxation_strength, relaxation_time
        behind = backing_conductivity, backing_relaxation_strength, backing_relaxation_time
        for name, value in (_dispersion(inside, "", shapes[0][-1]) | _dispersion(behind)).items():
            setattr(self, name, value)

    @in_float64
    def at(self, wavenumber: Float[ArrayLike, "*#batch"], background: Any = 1.0) -> "Layers":
        """The layers of constant permittivity that a wave of this wavenumber finds."""
        values = materials(self, background).at(as_array(wavenumber, "wavenumber")[..., None])
        return Layers(values[..., :-1], self.thickness, values[..., -1])

    @property
    def start(self) -> Float[Array, "*batch layers"]:
        """The depth of each layer's front face."""
        return self.thickness.cumsum(axis=-1) - self.thickness

    @property
    def loss_tangent(self) -> Float[Array, "*batch layers"]:
        """ε''/ε' of each layer's constant part. For the whole, use `at(wavenumber)` first."""
        return (0.0 - self.permittivity.imag) / self.permittivity.real

    @in_float64
    def permittivity_at(
        self, x: Float[ArrayLike, "*points"], background: Float[ArrayLike, "*#batch"] = 1.0
    ) -> Float[Array, "..."]:
        """The real part at depths `x`. A point on an interface belongs to what lies behind it.

        A Debye term is left out: use `at(wavenumber)` first.
        """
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
    """Permittivity sampled at even steps from x = 0 to `depth`, with a `backing` as in `Layers`."""

    permittivity: Inexact[Array, "*batch nodes"]
    depth: Float[Array, "*#batch"]
    backing: Inexact[Array, "*#batch"] | None = None

    def __init__(
        self,
        permittivity: Any,
        depth: Float[ArrayLike, "*#batch"] = 1.0,
        backing: Inexact[ArrayLike, "*#batch"] | Literal["metal", "open"] | None = None,
    ) -> None:
        self.backing = _backing(backing)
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

        def one(values: Array, depth: Array, front: Array, back: Array) -> Array:
            nodes = jnp.linspace(0, 1, values.size) * depth
            return jnp.interp(depths.ravel(), nodes, values, left=front, right=back)

        back = background if self.backing is None else self.backing.real
        values = jnp.vectorize(one, signature="(n),(),(),()->(p)")(
            self.permittivity.real, self.depth, background, back
        )
        return values.reshape(values.shape[:-1] + depths.shape)


def as_layers(medium: Layers | Profile) -> Layers:
    """A profile becomes one layer around each node, which is second order in the spacing."""
    if isinstance(medium, Layers):
        return medium
    if not isinstance(medium, Profile):
        raise TypeError(f"Expected Layers or a Profile, but got {type(medium).__name__}.")
    cells = trapezoid(medium.permittivity.shape[-1])
    return Layers(medium.permittivity, medium.depth[..., None] * cells, medium.backing)


def materials(layers: Layers, background: Float[ArrayLike, "*#batch"]) -> Material:
    """The material of each layer, and last that of the backing, along the last axis."""

    def joined(inside: Any, behind: Any) -> Array:
        inside = jnp.zeros(layers.permittivity.shape) if inside is None else inside
        behind = jnp.asarray(0.0 if behind is None else behind)[..., None]
        batch = jnp.broadcast_shapes(inside.shape[:-1], behind.shape[:-1])
        parts = [jnp.broadcast_to(part, (*batch, part.shape[-1])) for part in (inside, behind)]
        return jnp.concatenate(parts, axis=-1)

    backing = background if layers.backing is None else layers.backing
    terms = (joined(getattr(layers, n), getattr(layers, f"backing_{n}")) for n in DISPERSION)
    return Material(joined(layers.permittivity, backing), *terms)


def from_materials(material: Material, thickness: Float[Array, "*batch layers"]) -> Layers:
    """The inverse of `materials`."""
    permittivity, *inside = (part[..., :-1] for part in material)
    backing, *behind = (part[..., -1] for part in material)
    return Layers(permittivity, thickness, backing, *inside, *behind)


def trapezoid(nodes: int) -> Float[np.ndarray, " nodes"]:
    """Quadrature weights on [0, 1]."""
    return np.pad(np.ones(nodes - 2), 1, constant_values=0.5) / (nodes - 1)


def _permittivity(value: Any, name: str) -> Array:
    array = as_array(value, name, allow_complex=True)
    rule = f"{name} has a positive imaginary part, which is gain: write loss as 4 - 0.1j"
    require(array, lambda c: ~(c.imag > 0), rule)
    return array


def _backing(backing: Any) -> Array | None:
    if isinstance(backing, str):
        if backing not in WALLS:
            raise ValueError(f'backing must be a permittivity, "metal" or "open"; got {backing!r}.')
        backing = WALLS[backing]
    return None if backing is None else _permittivity(backing, "backing")


def _dispersion(
    given: tuple[Any, ...], prefix: str = "backing_", layers: int | None = None
) -> dict[str, Array | None]:
    """Check a conductivity and a Debye term: one for each of so many `layers`, or the backing's."""
    names = [prefix + name for name in DISPERSION]
    if (given[1] is None) != (given[2] is None):
        raise ValueError(f"A Debye term needs both {names[1]} and {names[2]}.")
    arrays = {n: None if v is None else as_array(v, n) for n, v in zip(names, given, strict=True)}
    for name, array in arrays.items():
        if array is None:
            continue
        require(array, lambda value: ~(value < 0), f"{name} must not be negative")
        if layers is not None and array.shape[-1:] != (layers,):
            raise ValueError(
                f"Give one {name} for each of the {layers} layers; got shape {array.shape}. "
                f"The half-space takes backing_{name}."
            )
    return arrays
