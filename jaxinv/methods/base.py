"""The interface between `invert` and a method."""

import abc
from typing import ClassVar

import equinox as eqx
import jax
from jaxtyping import Array, Bool, Complex, Float

from jaxinv.media import Layers, Profile
from jaxinv.result import Uncertainty


class Problem(eqx.Module):
    """One spectrum, scaled so that the medium lies on (0, 1) in a background of 1.

    Attributes:
        wavenumber: Ascending and positive. A point that cannot be used is replaced by a copy of
            a neighbour, with no weight.
        reflection: Finite.
        weight: Proportional to 1/noise, with ‖weight × reflection‖ = 1 unless there is no signal.
        variance: The stated variance of the real part of weight × reflection, or 0 if unstated.
        lower, upper: The bounds on permittivity, divided by the background.
        background: What the permittivities were divided by.
    """

    wavenumber: Float[Array, " points"]
    reflection: Complex[Array, " points"]
    weight: Float[Array, " points"]
    variance: Float[Array, ""]
    lower: Float[Array, ""]
    upper: Float[Array, ""]
    background: Float[Array, ""]


class Estimate(eqx.Module):
    """What a method found, in the units of its `Problem`.

    Attributes:
        medium: Layers, or a profile of depth 1.
        uncertainty: Leave it out unless the method can justify one.
        history: Earlier profiles.
        confined: Whether the bounds or the depth kept the method from a clearly better fit.
    """

    medium: Layers | Profile
    uncertainty: Uncertainty | None = None
    history: Float[Array, "steps nodes"] | None = None
    confined: Bool[Array, ""] | None = None


class Method(eqx.Module):
    """A way to reconstruct a medium. Subclass it and write `solve`, in pure JAX.

    Fields that hold floats or arrays can be differentiated; all others are compiled in.
    """

    lanes: ClassVar[int] = 1
    """How many traces one CPU core should solve side by side."""

    pad: ClassVar[bool] = False
    """Whether to add points of no weight, so that spectra of similar length compile only once."""

    @abc.abstractmethod
    def solve(self, problem: Problem) -> Estimate:
        """Reconstruct one spectrum."""

    def solve_many(self, problems: Problem) -> Estimate:
        """Reconstruct a batch along the leading axis. Override it if you can beat `vmap`."""
        return jax.vmap(self.solve)(problems)
