"""What a stack predicts for the data, and the least-squares problem about it."""

from collections.abc import Callable
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Bool, Complex, Float, Int

from jaxinv.forward.recursion import Medium, reflect, reflect_with_slopes
from jaxinv.geometry import Waves
from jaxinv.media import Material
from jaxinv.methods.base import WIDE, Problem
from jaxinv.methods.layers import materials
from jaxinv.methods.layers.stack import (
    LAG,
    LOG_C,
    LOSS,
    ROWS,
    Columns,
    Limits,
    Values,
    columns_of,
    extent,
    factors_of,
    thickness,
)
from jaxinv.support.complex_math import exponential

# Overshooting the depth by 0.1% costs as much as a misfit of 1%.
_DEPTH_STIFFNESS = 10.0
# Shared loss tangents that differ by 0.0001 cost as much as a misfit of 1%.
_TIE_STIFFNESS = 100.0


class Band(NamedTuple):
    """Numbers that sum up the wavenumbers k, and their parts β along x.

    Attributes:
        middle: Halfway between the lowest and highest k.
        centre, spread: The weighted mean and standard deviation of β.
        top: The highest β.
        cosine: The mean of β over that of k.
        period: An even sweep cannot tell a travel from one that is this much longer.
        narrow: Under about an octave and a half, an echo is hard to tell from its side lobes.
    """

    middle: Float[Array, ""]
    centre: Float[Array, ""]
    spread: Float[Array, ""]
    top: Float[Array, ""]
    cosine: Float[Array, ""]
    period: Float[Array, ""]
    narrow: Bool[Array, ""]


class Model(NamedTuple):
    """The data, and a set-up that they may have come from.

    Attributes:
        wall: −1 for metal behind the layers, +1 for an open end, otherwise 0.
        law: The number of a law in `materials.LAWS`.
    """

    problem: Problem
    waves: Waves
    band: Band
    wall: Float[Array, ""]
    law: Int[Array, ""]

    @property
    def along(self) -> Float[Array, " points"]:
        """The wavenumbers along x."""
        return self.problem.wavenumber * self.waves.cosine[0].real

    @property
    def phase_only(self) -> Bool[Array, ""]:
        """Whether nearly all the power comes back, as from a sample on metal."""
        return jnp.sum(self.problem.weight**2) < 1 / 0.8

    def material(self, columns: Columns) -> Material:
        c, floor = jnp.exp(columns[LOG_C]), self.problem.lower
        at = materials.Middle(c, columns[LOSS], columns[LAG], self.band.middle, floor)
        return materials.material(self.law, at)


def make_model(problem: Problem, waves: Waves, wall: Array, law: Array) -> Model:
    k, share = problem.wavenumber, problem.weight**2 / jnp.sum(problem.weight**2)
    along = k * waves.cosine[0].real
    centre = share @ along
    spread = jnp.sqrt(share @ (along - centre) ** 2)
    period = jnp.pi * (jnp.sum(problem.weight > 0) - 1) / (along[-1] - along[0])
    narrow = (spread < 0.25 * centre) & (k[-1] <= WIDE * k[0])
    band = Band((k[0] + k[-1]) / 2, centre, spread, along[-1], centre / (share @ k), period, narrow)
    return Model(problem, waves, band, wall, law)


class Linearised(NamedTuple):
    """The weighted residual, with Jᵀr and JᵀJ of the cost, which includes the penalties."""

    residual: Complex[Array, " points"]
    cost: Float[Array, ""]
    gradient: Values
    normal: Float[Array, "unknowns unknowns"]


def linearise(values: Values, model: Model, limits: Limits) -> Linearised:
    problem, columns = model.problem, columns_of(values)
    k = problem.wavenumber

    def physical(columns: Columns) -> tuple[Array, Array]:
        by_slot = jax.tree.map(lambda part: part[:, None], model.material(columns))
        return by_slot.at(k), thickness(columns, model.band.cosine, limits.known)

    (permittivity, width), (of_permittivity, of_width) = with_slopes(physical, columns)
    reflection, by_permittivity, by_width = reflect_with_slopes(
        Medium(permittivity, width[:-1], model.wall), k, model.waves
    )
    scale = problem.weight * exponential(-jax.lax.complex(*factors_of(values)))
    predicted = scale * reflection
    residual = predicted - problem.weight * problem.reflection
    by_columns = _chain_rule(by_permittivity * scale, of_permittivity, by_width * scale, of_width)
    # One product gives all three: the residual rides as a last row of the Jacobian.
    others = jnp.stack([-predicted, -1j * predicted, residual])
    rows = jnp.vstack(
        [by_columns.reshape(columns.size, -1), jnp.hstack([others.real, others.imag])]
    )
    rows = jnp.hstack([rows, _penalties(columns, width, of_width, limits)])
    gram = rows @ rows.T
    return Linearised(residual, gram[-1, -1], gram[-1, :-1], gram[:-1, :-1])


def with_slopes(function: Callable[[Columns], Any], columns: Columns) -> tuple[Any, Any]:
    """A function of each slot's own column, and its derivatives by each row along a first axis."""
    value, linear = jax.linearize(function, columns)
    return value, jax.vmap(linear)(np.repeat(np.eye(ROWS)[..., None], columns.shape[1], axis=-1))


def prediction(
    values: Values, model: Model, known: Array | float = 0.0
) -> Complex[Array, " points"]:
    """The reading that a stack implies: its reflection over the calibration's factor."""
    columns, k = columns_of(values), model.problem.wavenumber
    permittivity = model.material(columns).at(k[:, None]).T
    medium = Medium(permittivity, thickness(columns, model.band.cosine, known)[:-1], model.wall)
    return reflect(medium, k, model.waves) / factor(values)


def factor(values: Values) -> Complex[Array, ""]:
    """gain × exp(i phase)."""
    return jnp.exp(jax.lax.complex(*factors_of(values)))


def _chain_rule(
    by_permittivity: Complex[Array, "slots points"],
    of_permittivity: Complex[Array, "4 slots points"],
    by_width: Complex[Array, "slots points"],
    of_width: Columns,
) -> Float[Array, "4 slots 2*points"]:
    """A loop, since XLA would otherwise compute each factor again for every entry."""

    def row(of: tuple[Array, Array]) -> Array:
        slopes = by_permittivity * of[0] + by_width * of[1][:, None]
        return jnp.hstack([slopes.real, slopes.imag])

    return jax.lax.map(row, (of_permittivity, of_width))


def _penalties(
    columns: Columns, width: Array, of_width: Columns, limits: Limits
) -> Float[Array, "unknowns+1 slots+1"]:
    """The overshoot of the depth, and each tied tangent less their mean, below their slopes."""
    overshoot = jnp.maximum(extent(width) - limits.depth, 0)
    stretch = of_width * (width > 0) * (overshoot > 0)
    too_deep = jnp.hstack([stretch.ravel(), 0, 0, overshoot])

    tied = limits.tied.astype(float)
    tie = tied * (jnp.eye(tied.size) - tied[:, None] / jnp.maximum(tied.sum(), 1))
    slopes = jnp.pad(tie, [(LOSS * tied.size, (ROWS - LOSS - 1) * tied.size + 2), (0, 0)])
    untied = jnp.vstack([slopes, jnp.sum(tie * columns[LOSS][:, None], axis=0)])
    return jnp.hstack([_DEPTH_STIFFNESS * too_deep[:, None], _TIE_STIFFNESS * untied])
