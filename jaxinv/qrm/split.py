"""Complex arithmetic on separate real and imaginary arrays.

Interleaved complex numbers vectorise poorly. `Split` keeps the notation of complex algebra,
and skips the multiplications that a real or purely imaginary operand makes needless.
"""

from dataclasses import dataclass
from typing import Any, TypeAlias

import jax
import jax.numpy as jnp
from jax import lax
from jaxtyping import Array, Complex, Float

from jaxinv.support.arrays import root

Operand: TypeAlias = "Split | Float[Array, '...'] | complex"


@jax.tree_util.register_dataclass
@dataclass(frozen=True)
class Split:
    """The complex array `real + i imag`. The other operand may be a real array or a number."""

    real: Float[Array, "*shape"]
    imag: Float[Array, "*shape"]

    @staticmethod
    def of(z: Complex[Array, "*shape"]) -> "Split":
        return Split(jnp.real(z), jnp.imag(z))

    @staticmethod
    def zeros(shape: tuple[int, ...]) -> "Split":
        return Split(jnp.zeros(shape), jnp.zeros(shape))

    def join(self) -> Complex[Array, "*shape"]:
        return lax.complex(self.real, self.imag)

    def conj(self) -> "Split":
        return Split(self.real, -self.imag)

    def shift(self, steps: int) -> "Split":
        """Move along the first axis, filling with zeros. A pad vectorises; a roll does not."""
        padding = [(steps, -steps, 0)] + [(0, 0, 0)] * (self.real.ndim - 1)
        return Split(lax.pad(self.real, 0.0, padding), lax.pad(self.imag, 0.0, padding))

    def padded(self) -> "Split":
        """With a zero at each end, and kept so: XLA would otherwise pad again for each slice."""
        padding = [(1, 1, 0)] + [(0, 0, 0)] * (self.real.ndim - 1)
        return lax.optimization_barrier(jax.tree.map(lambda x: lax.pad(x, 0.0, padding), self))

    def __getitem__(self, index: Any) -> "Split":
        return Split(self.real[index], self.imag[index])

    def __neg__(self) -> "Split":
        return Split(-self.real, -self.imag)

    def __add__(self, other: Operand) -> "Split":
        if isinstance(other, Split | complex):
            return Split(self.real + other.real, self.imag + other.imag)
        return Split(*jnp.broadcast_arrays(self.real + other, self.imag))

    def __sub__(self, other: Operand) -> "Split":
        return self + -other

    def __mul__(self, other: Operand) -> "Split":
        if isinstance(other, complex) and other.real == 0:
            return Split(self.imag * -other.imag, self.real * other.imag)
        if isinstance(other, Split | complex):
            return Split(
                self.real * other.real - self.imag * other.imag,
                self.real * other.imag + self.imag * other.real,
            )
        return Split(self.real * other, self.imag * other)

    def reciprocal(self) -> "Split":
        return self.conj() * (1 / inner(self, self))

    def __abs__(self) -> Float[Array, "*shape"]:
        """The modulus, with a zero derivative at zero."""
        return root(inner(self, self))

    __radd__ = __add__
    __rmul__ = __mul__


def inner(a: Any, b: Any) -> Float[Array, "..."]:
    """Re(conj(a) b), elementwise, for `Split` or real operands."""
    if isinstance(a, Split) and isinstance(b, Split):
        return a.real * b.real + a.imag * b.imag
    return a.real * b.real
