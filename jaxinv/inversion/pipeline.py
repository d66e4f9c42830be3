"""One reconstruction as a pure function: scale to (0, 1), solve, judge, scale back."""

from typing import Any, NamedTuple

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jax import lax
from jaxtyping import Array, Bool, Complex, Float

from jaxinv.forward.simulate import reflect
from jaxinv.inversion.judge import judge
from jaxinv.media import Layers, Profile, as_layers
from jaxinv.methods.base import Estimate, Method, Problem
from jaxinv.result import Reconstruction, Uncertainty
from jaxinv.status import Status
from jaxinv.support.arrays import choose, is_traced, power, ratio, root

MIN_POINTS = 3
_LAYER_NODES = 201
# An excess below this is the QRM's own bias in an empty medium, and has no meaningful centre.
_NO_EXCESS = 1e-6

Settings = dict[str, Float[Array, ""]]


class Data(NamedTuple):
    """A spectrum's arrays, without its checks."""

    wavenumber: Float[Array, "*#batch points"]
    reflection: Complex[Array, "*batch points"]
    noise: Float[Array, "*#batch points"] | None


def padded(data: Data, least: int = 0) -> Data:
    """Add dropped points up to a standard length, so that similar files share a compilation.

    The lengths are 52 × (1, 2, 3, 4, 6, 8, 12, ...), which just hold the usual 51, 101, 201, ...
    """
    points = data.reflection.shape[-1]
    blocks = -(-max(points, least) // 52)
    stride = 2 ** max(blocks.bit_length() - 2, 0)
    extra = 52 * stride * -(-blocks // stride) - points

    def pad(x: Any, value: float) -> Any:
        xp = jnp if is_traced(x) else np
        return xp.pad(x, [(0, 0)] * (x.ndim - 1) + [(0, extra)], constant_values=value)

    noise = np.zeros(points) if data.noise is None else data.noise
    return Data(pad(data.wavenumber, 0), pad(data.reflection, 0), pad(noise, np.inf))


@eqx.filter_jit
def reconstruct(method: Method, settings: Settings, data: Data) -> Reconstruction:
    """Reconstruct one spectrum. The caller fills in the result's `settings` and `method`."""
    problem, valid = scale(settings, data)
    return _finish(settings, problem, valid, method.solve(problem))


def reconstruct_many(method: Method, settings: Settings, data: Data) -> Reconstruction:
    """The same for arrays that all have one leading axis."""
    problems, valid = jax.vmap(scale, in_axes=(None, 0))(settings, data)
    estimates = method.solve_many(problems)
    return jax.vmap(_finish, in_axes=(None, 0, 0, 0))(settings, problems, valid, estimates)


def scale(settings: Settings, data: Data) -> tuple[Problem, Bool[Array, ""]]:
    """Sort and scale a spectrum. An invalid one becomes an empty medium, so it spreads no NaN."""
    k, reflection, noise = data
    noise = jnp.zeros_like(k) if noise is None else noise
    usable = (k > 0) & ~jnp.isposinf(noise)
    # The limit keeps squares finite; it is far beyond any calibration factor.
    sound = (jnp.abs(lax.stop_gradient(reflection)) < 1e100) & (noise >= 0) & jnp.isfinite(k)
    valid = jnp.all(sound | ~usable) & (usable.sum() >= MIN_POINTS) & _possible(settings)
    stand_in = jnp.linspace(0.5, 1.5, k.size), 0j, 0.0, True
    k, reflection, noise, usable = choose(valid, (k, reflection, noise, usable), stand_in)
    settings = choose(valid, settings, dict.fromkeys(settings, 1.0))

    order = jnp.argsort(jnp.where(usable, lax.stop_gradient(k), jnp.inf))
    rank = jnp.arange(k.size)
    source, used = order[jnp.minimum(rank, usable.sum() - 1)], rank < usable.sum()
    k, reflection, noise = k[source], reflection[source], noise[source]

    stated = jnp.any(noise > 0)
    least = jnp.where(stated, jnp.min(jnp.where(noise > 0, noise, jnp.inf)), 1.0)
    weight = used * least / jnp.where(noise > 0, noise, least)
    unit = ratio(1.0, root(jnp.sum(power(weight * reflection))), otherwise=1.0)
    background = settings["background"]
    problem = Problem(
        wavenumber=k * settings["depth"] * jnp.sqrt(background),
        reflection=reflection,
        weight=weight * unit,
        variance=stated * (least * unit) ** 2 / 2,
        lower=settings["lower"] / background,
        upper=settings["upper"] / background,
        background=background,
    )
    return problem, valid


def _possible(settings: Settings) -> Bool[Array, ""]:
    """The checks of `invert` again, for values that were traced when it ran."""
    values = jnp.stack(list(settings.values()))
    ordered = (settings["lower"] <= settings["background"]) & (
        settings["background"] <= settings["upper"]
    )
    return jnp.all(jnp.isfinite(values) & (values > 0)) & ordered


def _finish(settings: Settings, problem: Problem, valid: Array, found: Estimate) -> Reconstruction:
    depth, background = settings["depth"], settings["background"]
    layers = as_layers(found.medium)
    backing = jnp.ones(()) if layers.backing is None else layers.backing
    residual = reflect(layers, problem.wavenumber, 1.0, None, 0.0) - problem.reflection
    error, size = (jnp.sum(power(z) * (problem.weight > 0)) for z in (residual, problem.reflection))
    status = judge(problem, found, residual, settings["tolerance"])
    status = jnp.where(valid, status, int(Status.INVALID_DATA))

    if isinstance(found.medium, Profile):
        profile, scaled_layers = found.medium.permittivity.real, None
    else:
        profile = layers.permittivity_at(jnp.linspace(0, 1, _LAYER_NODES))
        scaled_layers = Layers(
            layers.permittivity * background, layers.thickness * depth, _times(backing, background)
        )
    contrast, excess, centroid = _summary(layers, backing.real)
    outputs: dict[str, Any] = {
        "permittivity": _times(profile, background),
        "layers": scaled_layers,
        "contrast": contrast,
        "excess": excess * depth * background,
        "centroid": centroid * depth,
        "misfit": root(ratio(error, size, otherwise=error)),
        "history": None if found.history is None else found.history * background,
    }
    outputs = jax.tree.map(lambda value: jnp.where(valid, value, jnp.nan), outputs)
    uncertainty = _rescale(found.uncertainty, depth, background, status == int(Status.OK))
    return Reconstruction(**outputs, status=status, uncertainty=uncertainty, settings={}, method="")


def _summary(layers: Layers, backing: Array) -> tuple[Array, Array, Array]:
    """Contrast, excess and centroid. A finite backing counts as a last layer down to x = 1."""
    end = layers.thickness.sum()
    c = jnp.append(layers.permittivity.real, jnp.where(jnp.isinf(backing), 1.0, backing))
    thickness = jnp.append(layers.thickness, jnp.maximum(1 - end, 0))
    present = jnp.append(layers.thickness > 0, True)
    contrast = c[jnp.argmax(jnp.where(present, jnp.abs(jnp.log(c)), -1))]
    amount = (c - 1) * thickness
    excess = amount.sum()
    moment = jnp.sum(amount * (jnp.append(layers.start, end) + thickness / 2))
    return contrast, excess, ratio(moment, jnp.where(abs(excess) < _NO_EXCESS, 0, excess), 0.5)


def _times(permittivity: Array, background: Array) -> Array:
    """Scale back, without letting metal's infinity into a product or its derivative."""
    metal = jnp.isinf(permittivity)
    return jnp.where(metal, jnp.inf, jnp.where(metal, 0, permittivity) * background)


def _rescale(
    errors: Uncertainty | None, depth: Array, background: Array, ok: Array
) -> Uncertainty | None:
    if errors is None:
        return None
    depth, background = lax.stop_gradient((depth, background))
    values = (
        errors.permittivity * background,
        errors.thickness * depth,
        errors.loss_tangent,
        errors.backing * background,
        errors.contrast,
    )
    values = choose(ok, values, jax.tree.map(lambda _: jnp.nan, values))
    return Uncertainty(*values, errors.product_only & ok)
