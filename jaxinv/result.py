"""What `invert` returns."""

import dataclasses
from typing import Any

import equinox as eqx
import jax
import numpy as np
from jaxtyping import Array, ArrayLike, Bool, Float, Int

from jaxinv.media import Layers, Profile
from jaxinv.reporting import summary
from jaxinv.status import Status
from jaxinv.support.arrays import known, pick


class Uncertainty(eqx.Module):
    """Error bars of a layer fit. They hold for the number of layers found, and have no derivative.

    Attributes:
        permittivity, thickness, loss_tangent: A standard error for each of `layers`, linearised
            at the optimum; 0 for a value that was not fitted.
        backing: The standard error of the backing's permittivity.
        contrast: The ends of the 95% profile-likelihood interval.
        product_only: Whether the data fix the strongest layer's (permittivity − background) ×
            thickness, but not the two factors.
    """

    permittivity: Float[Array, "*batch layers"]
    thickness: Float[Array, "*batch layers"]
    loss_tangent: Float[Array, "*batch layers"]
    backing: Float[Array, "*batch"]
    contrast: tuple[Float[Array, "*batch"], Float[Array, "*batch"]]
    product_only: Bool[Array, "*batch"]


class Reconstruction(eqx.Module):
    """Permittivity against depth, with a verdict. Check `ok` before using any number.

    Attributes:
        permittivity: The real part at `x`; infinite inside metal.
        layers: Front to back, padded with layers of no thickness. None for a march.
        contrast: The extreme of permittivity/background that lies farthest from 1 on a log scale.
        excess: ∫(permittivity − background) dx over the depth, or down to a metal backing.
        centroid: The centre of that integral; half the depth if the integral vanishes.
        misfit: ‖simulated − measured‖ / ‖measured‖, from the forward model.
        status: A `Status` code.
        uncertainty: None if the method gives none.
        history: The profile after each sweep, if the method was asked to keep it.
        settings: The depth, background, bounds and tolerance, and the method's real parameters.
        method: The method's name and its other settings.
    """

    permittivity: Float[Array, "*batch nodes"]
    layers: Layers | None
    contrast: Float[Array, "*batch"]
    excess: Float[Array, "*batch"]
    centroid: Float[Array, "*batch"]
    misfit: Float[Array, "*batch"]
    status: Int[Array, "*batch"]
    uncertainty: Uncertainty | None
    history: Float[Array, "*batch sweeps nodes"] | None
    settings: dict[str, Float[Array, "*#batch"]]
    method: str = eqx.field(static=True)

    @property
    def x(self) -> Float[Array, "*#batch nodes"]:
        """The depths at which `permittivity` is given."""
        return self.settings["depth"][..., None] * np.linspace(0, 1, self.permittivity.shape[-1])

    @property
    def ok(self) -> Bool[Array, "*batch"]:
        return self.status == int(Status.OK)

    @property
    def contrast_interval(self) -> tuple[Float[Array, "*batch"], Float[Array, "*batch"]] | None:
        """(low, high) at 95%; NaN after a failure. None for a march, which has no error model."""
        return None if self.uncertainty is None else self.uncertainty.contrast

    @property
    def medium(self) -> Layers | Profile:
        """The answer in the form that `simulate` takes."""
        if self.layers is not None:
            return self.layers
        return Profile(self.permittivity, self.settings["depth"])

    @property
    def message(self) -> str:
        """The verdict in words, with what to try after a failure."""
        return summary.verdict(self)

    def permittivity_at(self, x: Float[ArrayLike, "*points"]) -> Float[Array, "..."]:
        """The real part at any depths: exact for layers, interpolated for a march."""
        return self.medium.permittivity_at(x, self.settings["background"])

    def permittivity_range(self, low: float, high: float) -> tuple[Array, Array]:
        """The target's permittivity for a background between `low` and `high`, as in Table 1."""
        return self.contrast * low, self.contrast * high

    def __getitem__(self, index: Any) -> "Reconstruction":
        """Part of a batch."""
        if not self.status.ndim:
            raise IndexError("This result is not a batch.")
        settings = {name: v[index] if v.ndim else v for name, v in self.settings.items()}
        part = pick(dataclasses.replace(self, settings={}), index)
        return dataclasses.replace(part, settings=settings)

    def __repr__(self) -> str:
        if not hasattr(self.status, "shape") or known(self.contrast) is None:
            return f"Reconstruction({self.method})"
        return summary.text(self)

    def _repr_html_(self) -> str:
        return summary.html(self)


def concatenate(batches: list[Reconstruction]) -> Reconstruction:
    """Join batches with one axis that were made with the same settings."""
    bare = [dataclasses.replace(batch, settings={}, method="") for batch in batches]
    joined = jax.tree.map(lambda *parts: np.concatenate(parts), *bare)
    return dataclasses.replace(joined, settings=batches[-1].settings, method=batches[-1].method)
