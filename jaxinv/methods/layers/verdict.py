"""Weigh the answer against its rivals. An advantage is counted in parameters."""

import dataclasses
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Bool, Float, Int

from jaxinv.geometry import plane_waves
from jaxinv.methods.layers.agenda import Standings, excess
from jaxinv.methods.layers.model import Model, prediction
from jaxinv.methods.layers.setups import Kind, Setup
from jaxinv.methods.layers.stack import (
    LOG_C,
    columns_of,
    contrast,
    factors_of,
)
from jaxinv.methods.layers.table import Entry, best, closest, vacant
from jaxinv.methods.noise import price
from jaxinv.reporting.findings import Findings, finding
from jaxinv.status import Status
from jaxinv.support.arrays import choose, pick, power, ratio

# A rival is clearly better above the first advantage, and about as good above the second.
_CLEARLY, _ABOUT = 1.5, -1.0
# A narrow band of phase alone has so many minima that each one found stands for dozens.
_ABOUT_BY_PHASE = -1.9
# In units of χ²: a limit binds if lifting it gains five standard errors.
_BINDING = 25.0
# Two more parameters gain this much by chance.
_HELPS = 2.0
# Two stacks differ materially if lower frequencies would set them this far apart.
_MATERIALLY = 0.15
# How many of the answer's peers get an interval of their own. The rest give their contrast.
_PEERS = 6
# An rms reflection that a calibration can leave in an empty line. Far less is a wrong gain.
_FAINT = 1e-4, 0.02
_NAMED = {
    Kind.METAL: "metal",
    Kind.FREE: "half_space",
    Kind.OPEN: "open",
    Kind.BACKGROUND: "background",
    Kind.GUIDE: "waveguide",
    Kind.CONJUGATE: "conjugate",
}


class Verdict(NamedTuple):
    """The answer, and what stands against it.

    Attributes:
        peers, kinds, tied: Other fits, the `Kind` of each, and which the interval must cover.
        may_be_early: Whether the first face may lie before the plane.
    """

    answer: Entry
    peers: Entry
    kinds: Int[Array, " peers"]
    tied: Bool[Array, " peers"]
    may_be_early: Bool[Array, ""]
    confined: Bool[Array, ""]
    status: Int[Array, ""]
    findings: Findings


def weigh_rivals(standings: Standings, setups: Setup, model: Model) -> Verdict:
    problem, rivals = model.problem, standings.rivals
    given, regained = pick(setups, int(Kind.STATED)), pick(rivals, int(Kind.GAIN))
    miscalibrated = regained.advantage(standings.answer, problem) > 0
    answer = choose(miscalibrated, _plain_answer(standings, regained, model), standings.answer)
    # A gain error must not speak for another set-up.
    held = choose(miscalibrated, regained, answer)
    beats_gain = ~miscalibrated | (rivals.advantage(regained, problem, guarded=True) > 0)

    named = jnp.array([kind in _NAMED for kind in Kind])
    lead = rivals.advantage(answer, problem, guarded=True)
    wins = named & beats_gain & (lead > _CLEARLY) & rivals.fits(problem)
    roomy = pick(rivals, int(Kind.ROOMY))
    limits = _binding(roomy, answer, setups, model)
    limits = {name: entry * beats_gain[Kind.ROOMY] for name, entry in limits.items()}
    confined = jnp.stack(list(limits.values()))[:, 0].any()
    wins = wins.at[Kind.ROOMY].set(confined & roomy.fits(problem))
    winner = jnp.where(wins.any(), jnp.argmax(jnp.where(wins, lead, -jnp.inf)), -1)
    level = named & _ties(rivals, held, model, simpler=True) & ~wins.any()

    peers, tied = _peers(standings.own, answer, model)
    padded = peers.layers > jnp.maximum(regained.layers, answer.layers)
    tied &= ~(miscalibrated & model.band.narrow & padded)
    differs = tied & _differ(peers, answer, model) & ~miscalibrated
    aliased, exactly = _aliased(answer, given, model)
    ambiguous = problem.rivals & (differs.any() | (exactly & (answer.gap * model.band.top > 0.3)))
    status = jnp.select(
        [winner == int(Kind.CONJUGATE), winner == int(Kind.ROOMY), winner >= 0, ambiguous],
        [int(s) for s in (Status.ACAUSAL, Status.CONFINED, Status.WRONG_SETUP, Status.AMBIGUOUS)],
        int(Status.OK),
    )

    other, (log_gain, phase) = pick(peers, jnp.argmax(differs)), factors_of(regained.values)
    stacks = columns_of(jnp.vstack([answer.values, other.values, rivals.values]))
    ours, theirs, contrasts = jnp.split(
        jax.vmap(contrast, (0, None))(stacks, model.band.top), [1, 2]
    )
    blamed = (winner < 0) | (winner == int(Kind.ROOMY))
    findings = {name: blamed * entry for name, entry in limits.items()} | {
        "gain": finding(
            miscalibrated & (winner < 0), jnp.exp(log_gain), phase, contrasts[Kind.GAIN]
        ),
        "other_stack": finding(differs.any(), ours[0], theirs[0], other.layers),
        "alias": finding(aliased, model.band.period),
        "most_layers": _wants_layers(standings.own, answer, given, model),
    }
    behind = jnp.exp(columns_of(rivals.values)[:, LOG_C, -1]) * problem.background
    details = jnp.where(setups.cutoff > 0, ratio(np.pi * problem.depth, setups.cutoff), behind)
    table = jax.vmap(finding)((winner == jnp.arange(len(Kind))) | level, contrasts, details)
    findings |= {name: table[kind] for kind, name in _NAMED.items()}

    # Where systematic error shows, part of it may be a gain, if that helps at all.
    helps = answer.cost - regained.cost > _HELPS * regained.evidence.variance
    doubted = miscalibrated | (answer.evidence.structured & helps)
    everyone = jax.tree.map(lambda *parts: jnp.concatenate(parts), rivals, peers)
    verdict = Verdict(
        answer=answer,
        peers=everyone,
        kinds=jnp.append(jnp.arange(len(Kind)), jnp.full(_PEERS, int(Kind.STATED))),
        tied=jnp.append(level.at[Kind.GAIN].set(doubted), tied & problem.rivals),
        may_be_early=~miscalibrated | (regained.gap * model.band.top < -0.01),
        confined=confined,
        status=status,
        findings=findings,
    )
    return _unless_faint(verdict, given, model)


def _plain_answer(standings: Standings, regained: Entry, model: Model) -> Entry:
    """A gain error must not pass for dispersion, nor in a narrow band for more layers."""
    problem = model.problem
    own = pick(standings.own, jnp.minimum(regained.law, standings.answer.law)).flat()
    needless = model.band.narrow & (own.layers > regained.layers)
    plain = best(choose(needless[:, None], vacant(own.values.shape[-1]), own), problem)
    return choose(plain.fits(problem), plain, standings.answer)


def _ties(rivals: Entry, held: Entry, model: Model, simpler: Array | bool) -> Bool[Array, " fits"]:
    """A rival that holds the answer as a special case always does about as well.

    So if `simpler`, one with more parameters must do better.
    """
    lead = rivals.advantage(held, model.problem)
    richer = rivals.parameters > held.parameters + 0.75
    about = jnp.where(model.band.narrow & model.phase_only, _ABOUT_BY_PHASE, _ABOUT)
    return (lead > jnp.where(richer & simpler, 0, about)) & rivals.fits(model.problem)


def _peers(own: Entry, answer: Entry, model: Model) -> tuple[Entry, Bool[Array, " peers"]]:
    """The stated set-up's best other fits, and which of them do about as well."""
    own = own.flat()
    tied = _ties(own, answer, model, simpler=~model.band.narrow) & (own.cost != answer.cost)
    lead = jnp.where(tied, own.advantage(answer, model.problem), -jnp.inf)
    order = jnp.argsort(-lead)[:_PEERS]
    return pick(own, order), tied[order]


def _differ(peers: Entry, answer: Entry, model: Model) -> Bool[Array, " peers"]:
    """Whether stacks would reflect differently somewhere from zero frequency up to the band's top.

    This ignores what no such band could resolve, such as the two factors of a sheet.
    """
    k = (jnp.arange(52) + 0.5) / 52 * model.band.top
    below = dataclasses.replace(model.problem, wavenumber=k)
    skeleton = model._replace(problem=below, waves=plane_waves(None, k), law=jnp.asarray(0))
    stacks = jnp.vstack([answer.values, peers.values]).at[:, -2:].set(0)
    ours, *_ = spectra = jax.vmap(prediction, (0, None))(stacks, skeleton)
    size = jnp.maximum(power(spectra[1:]).sum(axis=1), power(ours).sum())
    return power(spectra[1:] - ours).sum(axis=1) > (_MATERIALLY**2 + 4 * answer.cost) * size


def _binding(roomy: Entry, held: Entry, setups: Setup, model: Model) -> Findings:
    """Which limits keep the fit from a clearly better one, and what each would have to be."""
    problem, space = model.problem, pick(setups.space, int(Kind.STATED))
    beyond = excess(roomy, space, model)
    clearly = roomy.advantage(held, problem, guarded=True) > _CLEARLY
    gains = held.cost - roomy.cost > _BINDING * roomy.evidence.variance
    gains &= roomy.layers <= held.layers
    # A sheet runs to any upper bound, so it says nothing against this one.
    log_c, travel = columns_of(roomy.values)[:2]
    densest = jnp.argmax(log_c)
    runs = (log_c[densest] >= setups.space.layer[Kind.ROOMY, 1]) & (travel[densest] > 0)
    sheet = runs & (travel[densest] * model.band.top < 1)
    # A layer under the background can stand in for many a systematic error.
    low = (beyond.lower > 0.01) & (clearly | (gains & ~roomy.evidence.structured))
    high = (beyond.upper > 0) & (clearly | gains) & ~sheet
    deep = (beyond.depth > 0) & (clearly | gains)
    return {
        "lower_bound": finding(low, jnp.exp(space.layer[0] - beyond.lower) * problem.background),
        "upper_bound": finding(high, jnp.exp(space.layer[1] + beyond.upper) * problem.background),
        "depth": finding(deep, space.depth + beyond.depth),
    }


def _aliased(answer: Entry, given: Setup, model: Model) -> tuple[Array, Array]:
    """Whether the depth has room for the stack a period away, and if that would fit as well."""
    problem, period = model.problem, model.band.period
    room = -excess(answer, given.space, model).depth
    turn = jnp.exp(2j * model.along * period)
    signal = power(problem.weight * problem.reflection)
    aliased = ((room > period) | (answer.gap > period)) & (jnp.abs(signal @ turn) > 0.9)
    rise = signal @ power(turn - 1)
    return aliased, aliased & (rise < price(problem) * answer.evidence.variance)


def _wants_layers(own: Entry, answer: Entry, given: Setup, model: Model) -> Float[Array, " 4"]:
    """Whether the last layer allowed still halved a misfit that is too large."""
    most = own.layers.shape[1] - 1
    fewer, full = (closest(pick(own, (slice(None), count))) for count in (most - 1, most))
    helped = (answer.layers == most) | (full.cost < fewer.cost / 2)
    return finding(helped & ~answer.fits(model.problem) & (given.space.layers < 0), most)


def _unless_faint(verdict: Verdict, given: Setup, model: Model) -> Verdict:
    """A faint signal that no clean stack explains is the residue of a calibration."""
    problem, space, answer = model.problem, given.space, verdict.answer
    level = 1 / jnp.sqrt(power(problem.weight).sum())
    may_be_empty = (given.wall == 0) & (space.layers < 0) & (space.factors[0] == 0)
    may_be_empty &= (space.backing[0] <= 0) & (space.backing[1] >= 0)
    unexplained = ~answer.fits(problem) & (
        (verdict.status == 0) | (verdict.status == int(Status.AMBIGUOUS))
    )
    faint = problem.rivals & may_be_empty & unexplained & (_FAINT[0] < level) & (level < _FAINT[1])
    # All zeros is an empty stack, with no peers and no findings.
    verdict = choose(faint, jax.tree.map(jnp.zeros_like, verdict), verdict)
    return verdict._replace(findings=verdict.findings | {"faint": finding(faint, level)})
