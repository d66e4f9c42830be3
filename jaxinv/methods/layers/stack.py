"""A stack of layers in the fit's own coordinates, and its residual and Jacobian.

A stack is an array `(3, slots)` of log permittivity, travel (√c × thickness, which is what an
echo's delay fixes) and loss tangent. Slot 0 is a gap of background, slots 1 to `layers` are the
layers, and the last is the backing. The slots between have no travel, and so no effect.
"""

import enum
from typing import NamedTuple

import jax.numpy as jnp
from jaxtyping import Array, Bool, Complex, Float, Int

from jaxinv.forward.recursion import Medium, reflect_with_slopes
from jaxinv.geometry import plane_waves
from jaxinv.methods.base import Problem

LOG_C, TRAVEL, LOSS = 0, 1, 2
MAX_LOSS_TANGENT = 2.0
# Overshooting the depth by 0.1% costs as much as a misfit of 1%.
_DEPTH_STIFFNESS = 10.0
# Shared loss tangents that differ by 0.0001 cost as much as a misfit of 1%.
_TIE_STIFFNESS = 100.0

Values = Float[Array, "3 slots"]


class Loss(enum.IntEnum):
    """Which loss tangents are fitted: none, one for all layers, or one for each."""

    NONE = 0
    SHARED = 1
    SEPARATE = 2


class Stack(NamedTuple):
    values: Values
    layers: Int[Array, ""]


class Limits(NamedTuple):
    """A box for the values, which fixes those whose ends meet, and two stiff penalties.

    The penalties cap the total thickness at `depth`, and keep the `tied` loss tangents equal.
    """

    lower: Values
    upper: Values
    depth: Float[Array, ""]
    tied: Bool[Array, " slots"]

    @property
    def free(self) -> Bool[Array, "3 slots"]:
        return self.upper > self.lower

    def fixing(self, index: tuple[Array | int, Array | int], value: Array | float) -> "Limits":
        return self._replace(
            lower=self.lower.at[index].set(value), upper=self.upper.at[index].set(value)
        )


class Space(NamedTuple):
    """Where to search: ranges of log c for the layers and for the backing, and the depth."""

    layer: Float[Array, " 2"]
    backing: Float[Array, " 2"]
    depth: Float[Array, ""]

    def limits(self, stack: Stack, loss: Array | int) -> Limits:
        slot = jnp.arange(stack.values.shape[1])
        layer, last = (slot >= 1) & (slot <= stack.layers), slot == slot[-1]
        log_c = jnp.where(last, self.backing[:, None], layer * self.layer[:, None])
        absorbs = (loss != int(Loss.NONE)) & (layer | (last & (self.backing[1] > self.backing[0])))
        travel = jnp.where(slot <= stack.layers, jnp.inf, 0.0)
        lower = jnp.zeros_like(stack.values).at[LOG_C].set(log_c[0])
        upper = jnp.stack([log_c[1], travel, absorbs * MAX_LOSS_TANGENT])
        return Limits(lower, upper, self.depth, tied=absorbs & (loss == int(Loss.SHARED)))


def thickness(values: Values) -> Float[Array, " slots"]:
    return values[TRAVEL] * jnp.exp(-values[LOG_C] / 2)


def band(problem: Problem) -> tuple[Float[Array, ""], Float[Array, ""]]:
    """The weighted mean and standard deviation of the wavenumbers."""
    k, share = problem.wavenumber, problem.weight**2 / jnp.sum(problem.weight**2)
    mean = jnp.sum(share * k)
    return mean, jnp.sqrt(jnp.sum(share * (k - mean) ** 2))


class Linearised(NamedTuple):
    """The weighted residual, with Jᵀr and JᵀJ of the cost, which includes the penalties."""

    residual: Complex[Array, " points"]
    cost: Float[Array, ""]
    gradient: Values
    normal: Float[Array, "3*slots 3*slots"]


def linearise(values: Values, problem: Problem, limits: Limits) -> Linearised:
    residual, jacobian = residual_and_jacobian(values, problem)
    overshoot = _DEPTH_STIFFNESS * jnp.maximum(thickness(values).sum() - limits.depth, 0)
    stretch = jnp.stack([-thickness(values) / 2, jnp.exp(-values[LOG_C] / 2), 0 * values[LOSS]])
    slope = _DEPTH_STIFFNESS * (overshoot > 0) * stretch.ravel()
    tied = limits.tied.astype(float)
    tie = _TIE_STIFFNESS * (jnp.diag(tied) - jnp.outer(tied, tied) / jnp.maximum(tied.sum(), 1))
    ties = jnp.vstack([jnp.zeros((LOSS * tied.size, tied.size)), tie, tie @ values[LOSS]])
    # One product gives all three: the residual rides as a last row of the Jacobian.
    rows = jnp.vstack([jacobian.reshape(values.size, -1), residual])
    rows = jnp.hstack([rows.real, rows.imag, jnp.append(slope, overshoot)[:, None], ties])
    gram = rows @ rows.T
    return Linearised(residual, gram[-1, -1], gram[-1, :-1].reshape(values.shape), gram[:-1, :-1])


def residual_and_jacobian(
    values: Values, problem: Problem
) -> tuple[Complex[Array, " points"], Complex[Array, "3 slots points"]]:
    log_c, _, loss = values
    c, width, k = jnp.exp(log_c), thickness(values), problem.wavenumber
    permittivity = (c * (1 - 1j * loss))[:, None]
    medium = Medium(permittivity, width[:-1], jnp.zeros(()))
    reflection, by_permittivity, by_width = reflect_with_slopes(medium, k, plane_waves(None, k))
    by_log_c = by_permittivity * permittivity - by_width * width[:, None] / 2
    rows = by_log_c, by_width / jnp.sqrt(c)[:, None], by_permittivity * -1j * c[:, None]
    return problem.weight * (reflection - problem.reflection), problem.weight * jnp.stack(rows)
