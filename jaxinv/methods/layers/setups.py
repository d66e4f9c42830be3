"""The set-up that the user stated, and the others that the data might have come from."""

import dataclasses
import enum
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Bool, Float, Int

from jaxinv.geometry import STANDARD_WIDTHS, Waves, is_normal, plane_waves
from jaxinv.methods.backing import METAL, OPEN
from jaxinv.methods.base import Problem
from jaxinv.methods.layers import materials
from jaxinv.methods.layers.model import Model, make_model
from jaxinv.methods.layers.stack import Space
from jaxinv.support.arrays import choose, power

# What a rival may multiply the data by: up to tenfold, at any phase.
_RIVAL_FACTORS = np.array([np.log(10), np.pi])
# A true gain must be noticed, and it is only ever reported, so its two factors come cheap.
_GAIN_DISCOUNT = 0.75
# In a guide's narrow band, invented layers absorb a drift in gain. Its rival may fit one instead.
_DRIFT = np.array([0.15, 0.0])
# The factors by which the roomy rival widens the bounds and the depth.
_ROOM = np.log([0.1, 4.0])
_DEEPER = 3.0
# A guide is sold for 1.25 to 1.9 times its cutoff, and is swept a little beyond.
_GUIDE_BAND = 1.1, 2.1
# The peak to which a reading of unknown gain is scaled: that of a slab of 4.
_TYPICAL_PEAK = 0.6


class Kind(enum.IntEnum):
    """Those before `GAIN` are the stated set-up, from different starts. The rest are rivals."""

    STATED = 0
    TURNED = 1
    REVERSED = 2
    LATER = 3
    AGAIN = 4
    GAIN = 5
    ROOMY = 6
    METAL = 7
    FREE = 8
    OPEN = 9
    BACKGROUND = 10
    GUIDE = 11
    CONJUGATE = 12


class Setup(NamedTuple):
    """All that a search takes as given, but for the law of loss.

    Attributes:
        wall: As in `Model`.
        cutoff: That of a waveguide that the user did not state, or 0.
        conjugate: Whether the data are taken to be in the other time convention.
        factors: The log gain and the phase to start from.
        delay: The travel from which to look for echoes.
        discount: Parameters that are not charged for.
    """

    space: Space
    wall: Float[Array, ""]
    cutoff: Float[Array, ""]
    conjugate: Bool[Array, ""]
    factors: Float[Array, " 2"]
    delay: Float[Array, ""]
    discount: Float[Array, ""]

    def model(self, problem: Problem, law: Int[Array, ""], nodes: int) -> Model:
        """An antenna's integral gets so many `nodes`."""
        k, reading = problem.wavenumber, problem.reflection
        waves = plane_waves(problem.geometry, k, nodes)
        guided = jnp.sqrt(1 - (self.cutoff / k) ** 2)
        waves = Waves(waves.cosine * guided, waves.weight, waves.polarizations)
        reading = jnp.where(self.conjugate, reading.conj(), reading)
        return make_model(dataclasses.replace(problem, reflection=reading), waves, self.wall, law)

    def space_for(self, law: Int[Array, ""]) -> Space:
        most = (materials.constant(law, name) for name in ("most_tangent", "most_lag"))
        return self.space._replace(tangent=next(most), lag=next(most))


def stated(space: Space, wall: Array, problem: Problem) -> Setup:
    """A gain to be fitted starts from 1, unless no sample could give such a reading."""
    zero, peak = jnp.zeros(()), _peak(problem)
    unlikely = (space.factors[0] > 0) & ((peak > 1.2) | (peak < 0.02))
    factors = jnp.array([jnp.where(unlikely, jnp.log(_TYPICAL_PEAK / peak), 0.0), 0.0])
    return Setup(space, zero + wall, zero, jnp.asarray(False), factors, zero, zero)


def alternatives(given: Setup, model: Model, echo_phase: Array) -> Setup:
    """One set-up of each `Kind`, along a first axis. The strongest echo has `echo_phase`."""
    space, problem = given.space, model.problem

    def turned(angle: float) -> Setup:
        factors = jnp.stack([jnp.log(_TYPICAL_PEAK / _peak(problem)), angle - echo_phase])
        return given._replace(factors=jnp.where(space.factors > 0, factors, 0))

    def backed(wall: float, log_c: Array) -> Setup:
        return given._replace(wall=jnp.asarray(wall), space=space._replace(backing=log_c))

    roomy = space._replace(
        layer=space.layer + _ROOM,
        backing=space.backing + space.backing_is_free * _ROOM,
        depth=space.depth * _DEEPER,
    )
    uncalibrated = space._replace(factors=jnp.maximum(space.factors, _RIVAL_FACTORS))
    drifted = space._replace(factors=jnp.maximum(space.factors, _DRIFT))
    both_new = jnp.all(space.factors == 0)
    setups = {
        Kind.STATED: given,
        Kind.TURNED: turned(np.pi),
        Kind.REVERSED: turned(0.0),
        Kind.LATER: given._replace(delay=model.band.period),
        Kind.AGAIN: given,
        Kind.GAIN: given._replace(space=uncalibrated, discount=_GAIN_DISCOUNT * both_new),
        Kind.ROOMY: given._replace(space=roomy),
        Kind.METAL: backed(METAL, jnp.zeros(2)),
        Kind.FREE: backed(0.0, space.layer),
        Kind.OPEN: backed(OPEN, jnp.zeros(2)),
        Kind.BACKGROUND: backed(0.0, jnp.zeros(2)),
        Kind.GUIDE: given._replace(
            cutoff=standard_cutoff(problem), space=drifted, discount=_GAIN_DISCOUNT * both_new
        ),
        Kind.CONJUGATE: given._replace(conjugate=jnp.asarray(True)),
    }
    return jax.tree.map(lambda *parts: jnp.stack(parts), *(setups[kind] for kind in Kind))


def standard_cutoff(problem: Problem) -> Float[Array, ""]:
    """The cutoff of the standard guide whose band this is, or 0. It takes lengths for metres."""
    cutoffs = np.pi / np.array(list(STANDARD_WIDTHS.values())) * problem.depth
    low, high = problem.wavenumber[0] / cutoffs, problem.wavenumber[-1] / cutoffs
    holds = (low > _GUIDE_BAND[0]) & (high < _GUIDE_BAND[1])
    off_centre = jnp.abs(jnp.log(low * high / (1.25 * 1.9)))
    best = jnp.argmin(jnp.where(holds, off_centre, jnp.inf))
    return choose(holds.any() & is_normal(problem.geometry), cutoffs[best], 0.0)


def _peak(problem: Problem) -> Float[Array, ""]:
    """The largest reading, among the points that carry weight."""
    trusted = problem.weight >= problem.weight.max() / 10
    return jnp.sqrt(jnp.max(power(problem.reflection) * trusted) + 1e-300)
