"""Turn the finished fit into an `Estimate` that can be differentiated."""

import jax
import jax.numpy as jnp
from jaxtyping import Array, Bool

from jaxinv.media import Material, from_materials
from jaxinv.methods.backing import METAL
from jaxinv.methods.base import Estimate, Problem
from jaxinv.methods.implicit import optimum
from jaxinv.methods.layers.finish import NODES, Finished, without_gap
from jaxinv.methods.layers.graded import graded
from jaxinv.methods.layers.model import Model, factor, linearise
from jaxinv.methods.layers.setups import Setup
from jaxinv.methods.layers.stack import (
    LAG,
    LOSS,
    Limits,
    Values,
    columns_of,
    factors_of,
    join,
    thickness,
)
from jaxinv.methods.layers.uncertainty import QUANTITIES, Assessment
from jaxinv.methods.layers.verdict import Verdict
from jaxinv.reporting.findings import finding
from jaxinv.result import Uncertainty
from jaxinv.status import Status
from jaxinv.support.arrays import choose

# A factor is undetermined beyond this standard error, in log gain or in radians.
VAGUE_FACTOR = 0.3


def report(verdict: Verdict, finished: Finished, given: Setup, problem: Problem) -> Estimate:
    answer, assessment = verdict.answer, finished.assessment
    model = given.model(problem, answer.law, NODES)
    limits = given.space_for(answer.law).limits(answer.layers, answer.loss)
    limits = choose(finished.has_gap, limits, without_gap(limits))
    moving, box = _moving(finished.values, limits), (limits.lower, limits.upper)
    values = optimum(_gradient, finished.values, moving, box, (model, limits))

    columns = columns_of(values)
    width = thickness(columns, model.band.cosine, limits.known)[:-1]
    offset = jnp.where(width[0] < 0, width[0], 0.0)
    # Slots of no thickness move to the end, in front of the backing, and are blanked.
    order = jnp.append(jnp.argsort(width <= 0), width.size)
    used = jnp.append(width > 0, True)[order]

    def packed(row: Array, blank: float = 0.0) -> Array:
        return jnp.where(used, row[order], blank).astype(row.dtype)

    permittivity, conductivity, strength, time = model.material(columns)
    behind = jnp.where(given.wall == METAL, jnp.inf, permittivity[-1] * (given.wall == 0))
    terms = map(packed, (conductivity, strength, time * (columns[LOSS] > 0)))
    material = Material(packed(permittivity.at[-1].set(behind), 1.0), *terms)
    assessment = assessment._replace(sheet=packed(assessment.sheet))
    errors = jax.vmap(packed)(assessment.errors)
    early = jnp.where(offset < 0, assessment.errors[QUANTITIES.index("thickness"), 0], 0.0)

    smooth, peak = graded(finished.values, jax.lax.stop_gradient(model))
    ends = jnp.append(assessment.contrast, jnp.where(smooth, peak, assessment.contrast))
    assessment = assessment._replace(contrast=jnp.stack([ends.min(), ends.max()]))
    vague = assessment.factors > VAGUE_FACTOR
    undetermined = vague.any() & (verdict.status == 0)
    return Estimate(
        medium=from_materials(material, packed(jnp.append(width, 0))[:-1]),
        uncertainty=_uncertainty(assessment._replace(errors=errors), early, finished.values),
        confined=verdict.confined,
        offset=offset,
        factor=factor(values),
        status=jnp.where(undetermined, int(Status.UNDETERMINED), verdict.status),
        findings=verdict.findings
        | {"factors": finding(vague.any(), *vague), "graded": finding(smooth)},
    )


def _gradient(values: Values, given: tuple[Model, Limits]) -> Values:
    return linearise(values, *given).gradient


def _moving(values: Values, limits: Limits) -> Bool[Array, " unknowns"]:
    """The values that rest on no bound. Without loss, a lag has no effect."""
    inside = limits.free & (values > limits.lower) & (values < limits.upper)
    columns = columns_of(inside)
    return join(columns.at[LAG].min(columns_of(values)[LOSS] > 0), factors_of(inside))


def _uncertainty(found: Assessment, offset: Array, values: Values) -> Uncertainty:
    errors = dict(zip(QUANTITIES, found.errors, strict=True))
    of_layers = ("permittivity", "thickness", "loss_tangent", "product")
    gain = jnp.exp(factors_of(values)[0])
    return Uncertainty(
        backing=errors["permittivity"][-1],
        backing_loss_tangent=errors["loss_tangent"][-1],
        **{name: errors.pop(name)[:-1] for name in of_layers},
        **errors,
        contrast=(found.contrast[0], found.contrast[1]),
        product_only=found.product_only,
        sheet=found.sheet[:-1],
        offset=offset,
        gain=found.factors[0] * gain,
        phase=found.factors[1],
    )
