"""The layer fit from start to end."""

import dataclasses
from typing import ClassVar

import equinox as eqx
import jax.numpy as jnp
from jax import lax
from jaxtyping import Array, ArrayLike, Float, Int

from jaxinv.methods.backing import Backing
from jaxinv.methods.base import Estimate, Method, Problem
from jaxinv.methods.layers import setups, starts
from jaxinv.methods.layers.agenda import Rules
from jaxinv.methods.layers.finish import NODES, finish
from jaxinv.methods.layers.report import report
from jaxinv.methods.layers.search import Guesses
from jaxinv.methods.layers.stack import Space
from jaxinv.methods.layers.trials import hold_trials
from jaxinv.methods.layers.verdict import weigh_rivals

_SEARCH_NODES = 101
# How far before the plane the first face may lie, in depths.
FRONT = 0.5


class Solver(Method):
    """A `LayerFit` whose choices are numbers. See `Space` for the last three."""

    start: Method
    backing: Backing
    rules: Rules
    known: tuple[Float[ArrayLike, ""], ...]
    layers: Int[ArrayLike, ""]
    factors: Float[ArrayLike, " 2"]
    pad: ClassVar[bool] = True
    takes_geometry: ClassVar[bool] = True

    def solve(self, problem: Problem) -> Estimate:
        given = self._setup(problem)
        # The search has no derivative. `report` gives its result that of a minimiser.
        frozen, frozen_given = lax.stop_gradient((problem, given))
        model = frozen_given.model(frozen, self.rules.law, NODES)
        profile = first_guess(self.start, frozen, model.along, _SEARCH_NODES)
        guesses = Guesses(
            starts.cuts(profile, len(self.known)), starts.slab(profile, len(self.known))
        )
        standings, alternatives = hold_trials(frozen, frozen_given, guesses, self.rules)
        verdict = weigh_rivals(standings, alternatives, model)
        return report(verdict, finish(verdict, alternatives, frozen), given, problem)

    def _setup(self, problem: Problem) -> setups.Setup:
        space = Space(
            layer=jnp.log(jnp.stack([problem.lower, problem.upper])),
            backing=self.backing.log_range(problem),
            depth=jnp.ones(()),
            front=jnp.asarray(FRONT * problem.rivals, float),
            layers=jnp.asarray(self.layers),
            known=jnp.array(self.known) / problem.depth,
            tangent=jnp.zeros(()),
            lag=jnp.zeros(()),
            factors=jnp.asarray(self.factors),
        )
        return setups.stated(space, jnp.asarray(self.backing.wall), problem)


def first_guess(
    start: Method, problem: Problem, along: Float[Array, " points"], nodes: int
) -> Float[Array, " nodes"]:
    """A march knows only normal incidence, so it is given the wavenumbers along x."""
    arrays, rest = eqx.partition(start, eqx.is_array)
    normal = dataclasses.replace(problem, wavenumber=along, geometry=None)
    medium = eqx.combine(lax.stop_gradient(arrays), rest).solve(normal).medium
    profile = medium.permittivity_at(jnp.linspace(0, 1, nodes))
    return jnp.where(jnp.isfinite(profile), profile, 1.0)
