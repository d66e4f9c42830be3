"""The default method: a march, then sharp layers fitted on the exact forward model."""

from typing import Any, ClassVar, Literal

import equinox as eqx
import jax.numpy as jnp
import numpy as np
from jax import lax
from jaxtyping import Array, ArrayLike, Float

from jaxinv.media import Layers
from jaxinv.methods.ascending import AscendingMarching
from jaxinv.methods.base import Estimate, Method, Problem
from jaxinv.methods.layers.descent import Fit, descend, movable
from jaxinv.methods.layers.evidence import weigh
from jaxinv.methods.layers.implicit import optimum
from jaxinv.methods.layers.search import Found, Search
from jaxinv.methods.layers.stack import LOG_C, LOSS, TRAVEL, Space, Values, thickness
from jaxinv.methods.layers.uncertainty import assess
from jaxinv.result import Uncertainty
from jaxinv.support.arrays import choose, pick, positive_number, require_count

_BACKINGS = ("background", "free", "metal")
_SEARCH_NODES = 101
# In units of χ²: a gap must show at two standard errors, and a binding limit at five.
_GAP_EVIDENCE = 4.0
_CONFINED_EVIDENCE = 25.0


class LayerFit(Method):
    """Sharp layers with error bars, from no guess and no layer count.

    For each count of layers, Levenberg-Marquardt starts from a cut of a marched profile and from
    the strongest echoes. An information criterion picks the count, and whether there is loss.

    Attributes:
        backing: What lies behind the last layer: "background", "free" for an unknown half-space,
            "metal", or a permittivity.
        max_layers: The most layers to try, besides a gap of background in front.
        loss: Whether loss tangents may be fitted. They are kept only if the data call for them.
        start: The method whose profile gives the first guess.
    """

    backing: Literal["background", "free", "metal"] | Float[ArrayLike, ""] = "background"
    max_layers: int = eqx.field(default=6, static=True)
    loss: bool = eqx.field(default=True, static=True)
    start: Method = eqx.field(default_factory=lambda: AscendingMarching(sweeps=6))
    pad: ClassVar[bool] = True

    def __check_init__(self) -> None:
        require_count("max_layers", self.max_layers, 1, 30)
        if not isinstance(self.backing, str):
            positive_number(self.backing, "backing")
        elif self.backing not in _BACKINGS:
            raise ValueError(
                f"backing must be a permittivity or one of {_BACKINGS}; got {self.backing!r}."
            )

    def solve(self, problem: Problem) -> Estimate:
        space = self._space(problem)
        frozen, frozen_space = lax.stop_gradient((problem, space))
        search = Search(frozen, frozen_space, self.loss)
        found = search.run(self._first_guess(frozen), slots=self.max_layers + 2)
        fit, has_gap, confined = _polish(found, frozen_space, frozen)

        limits = space.limits(found.stack, found.loss)
        frozen_limits = lax.stop_gradient(limits)
        moving = movable(fit, frozen_limits).at[TRAVEL, 0].min(has_gap)
        layers = self._layers(optimum(fit.values, moving, limits, problem))
        layers, uncertainty = _pack(layers, assess(fit, frozen_limits, frozen))
        return Estimate(layers, uncertainty, confined=confined)

    def _is(self, backing: str) -> bool:
        return isinstance(self.backing, str) and self.backing == backing

    def _space(self, problem: Problem) -> Space:
        bounds = jnp.log(jnp.stack([problem.lower, problem.upper]))
        if not isinstance(self.backing, str):
            backing = jnp.full(2, jnp.log(self.backing / problem.background))
        elif self._is("free"):
            backing = bounds
        else:
            backing = jnp.full(2, np.log(1e40) if self._is("metal") else 0.0)
        return Space(bounds, backing, jnp.ones(()))

    def _first_guess(self, problem: Problem) -> Float[Array, " nodes"]:
        arrays, rest = eqx.partition(self.start, eqx.is_array)
        medium = eqx.combine(lax.stop_gradient(arrays), rest).solve(problem).medium
        profile = medium.permittivity_at(jnp.linspace(0, 1, _SEARCH_NODES))
        return jnp.where(jnp.isfinite(profile), profile, 1.0)

    def _layers(self, values: Values) -> Layers:
        permittivity = jnp.exp(values[LOG_C]) * (1 - 1j * values[LOSS])
        backing = jnp.inf + 0j if self._is("metal") else permittivity[-1]
        return Layers(permittivity[:-1], thickness(values)[:-1], backing)


def _polish(found: Found, space: Space, problem: Problem) -> tuple[Fit, Array, Array]:
    """Converge fully, close a gap that the data do not need, and test whether a limit binds."""
    limits = space.limits(found.stack, found.loss)
    widen = jnp.log(jnp.array([1.0, 4.0]))
    unknown = space.backing[1] > space.backing[0]
    roomy = Space(space.layer + widen, space.backing + unknown * widen, 2 * space.depth)
    variants = limits, limits.fixing((TRAVEL, 0), 0.0), roomy.limits(found.stack, found.loss)
    stacked = type(limits)(*map(jnp.stack, zip(*variants, strict=True)))

    def refit(start: Values, variant: Any) -> tuple[Values, Fit]:
        is_first, limits, tolerance, steps = variant
        fit = descend(start, limits, problem, tolerance, steps)
        return jnp.where(is_first, fit.values, start), fit

    plan = jnp.arange(3) == 0, stacked, jnp.array([1e-13, 1e-13, 1e-4]), jnp.array([300, 30, 30])
    fits = lax.scan(refit, found.stack.values, plan)[1]
    fit, closed, released = (pick(fits, i) for i in range(3))
    unit = weigh(fit.at, limits.free.sum(), problem).variance
    has_gap = closed.at.cost - fit.at.cost > _GAP_EVIDENCE * unit
    unit = weigh(released.at, limits.free.sum(), problem).variance
    confined = fit.at.cost - released.at.cost > _CONFINED_EVIDENCE * unit
    return choose(has_gap, fit, closed), has_gap, confined


def _pack(layers: Layers, errors: Uncertainty) -> tuple[Layers, Uncertainty]:
    """Move the slots of no thickness to the end, and blank them."""
    order = jnp.argsort(layers.thickness == 0)
    used = (layers.thickness > 0)[order]

    def packed(values: Array, blank: float = 0.0) -> Array:
        return jnp.where(used, values[order], blank)

    columns = packed(errors.permittivity), packed(errors.thickness), packed(errors.loss_tangent)
    return (
        Layers(packed(layers.permittivity, 1.0), packed(layers.thickness), layers.backing),
        Uncertainty(*columns, errors.backing, errors.contrast, errors.product_only),
    )
