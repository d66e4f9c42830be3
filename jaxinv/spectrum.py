"""Reflection against wavenumber."""

from typing import Any

import equinox as eqx
import numpy as np
from jaxtyping import Array, ArrayLike, Complex, Float

from jaxinv.support.arrays import as_array, known, require

LIGHT_SPEED = 299_792_458.0
WAVENUMBER_PER_HERTZ = 2 * np.pi / LIGHT_SPEED


class Spectrum(eqx.Module):
    """S11 at x = 0, with the time factor exp(+iωt).

    Attributes:
        wavenumber: 2πf/c in vacuum, in radians per length unit; any order and spacing.
        reflection: Leading axes are a batch.
        noise: The rms of the complex error at each point, if known. Infinity drops a point.
    """

    wavenumber: Float[Array, "*#batch points"]
    reflection: Complex[Array, "*batch points"]
    noise: Float[Array, "*#batch points"] | None

    def __init__(
        self,
        wavenumber: Float[ArrayLike, "*#batch points"],
        reflection: Complex[ArrayLike, "*batch points"],
        noise: Float[ArrayLike, "*#batch #points"] | None = None,
    ) -> None:
        self.wavenumber = as_array(wavenumber, "wavenumber")
        self.reflection = as_array(reflection, "reflection", allow_complex=True).astype(complex)
        shape = self.reflection.shape
        if not shape or self.wavenumber.shape not in (shape, shape[-1:]):
            raise ValueError(
                f"reflection has shape {shape} and wavenumber {self.wavenumber.shape}. "
                "Give one wavenumber for each entry of reflection's last axis."
            )
        require(
            self.wavenumber,
            lambda k: np.isfinite(k) & (k >= 0),
            "wavenumber must be finite, and zero or positive",
        )
        self.noise = None if noise is None else _spread_noise(as_array(noise, "noise"), shape)

    @property
    def frequency(self) -> Float[Array, "*#batch points"]:
        """In hertz, if the length unit is the metre."""
        return self.wavenumber / WAVENUMBER_PER_HERTZ

    def within(self, low: float, high: float) -> "Spectrum":
        """The points with low ≤ wavenumber ≤ high. Not for use on traced wavenumbers."""
        k = known(self.wavenumber)
        if k is None or k.ndim > 1:
            raise ValueError("within() needs one known axis of wavenumbers: call it outside jit.")
        keep = (k >= low * (1 - 1e-12)) & (k <= high * (1 + 1e-12))
        noise = None if self.noise is None else self.noise[..., keep]
        return Spectrum(k[keep], self.reflection[..., keep], noise)

    def conjugate(self) -> "Spectrum":
        """Convert data that were written with the time factor exp(−iωt)."""
        return Spectrum(self.wavenumber, self.reflection.conj(), self.noise)

    def __getitem__(self, index: Any) -> "Spectrum":
        """Part of a batch."""
        if self.reflection.ndim == 1:
            raise IndexError("This spectrum is not a batch. To choose a band, use within().")

        def part(x: Any) -> Any:
            return x if x is None or x.ndim == 1 else x[index]

        return Spectrum(part(self.wavenumber), part(self.reflection), part(self.noise))

    def __repr__(self) -> str:
        k = known(self.wavenumber) if hasattr(self.wavenumber, "shape") else None
        if k is None or not k.size:
            return f"Spectrum(shape={getattr(self.reflection, 'shape', None)})"
        *batch, points = self.reflection.shape
        many = f"batch {tuple(batch)}, " if batch else ""
        noise = "" if self.noise is None else ", with noise"
        return f"Spectrum({many}{points} points, wavenumber {k.min():.4g} to {k.max():.4g}{noise})"


def _spread_noise(noise: Array, shape: tuple[int, ...]) -> Array:
    """One row for the whole batch, or one for each of its members."""
    target = shape if noise.ndim > 1 else shape[-1:]
    try:
        spread = noise.__array_namespace__().broadcast_to(noise, target)
    except ValueError:
        raise ValueError(f"noise has shape {noise.shape}, which does not fit {shape}.") from None
    require(noise, lambda n: ~(n < 0), "noise must not be negative")
    return spread
