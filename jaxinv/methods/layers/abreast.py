"""Take waiting tasks one at a time on the CPU, and several side by side on an accelerator."""

from collections.abc import Callable
from typing import Any

import jax
import jax.numpy as jnp
from jaxtyping import Array, Float, Int

from jaxinv.support.arrays import pick


def next_tasks(priority: Float[Array, " tasks"], width: int) -> Int[Array, " width"]:
    """The tasks of lowest priority. One of infinite priority is replaced by a copy of the first."""
    if width == 1:
        return jnp.argmin(priority)[None]
    order = jnp.argsort(priority)[:width]
    return jnp.where(jnp.isfinite(priority[order]), order, order[0])


def abreast(function: Callable[[Array], Any], tasks: Int[Array, " width"]) -> list[Any]:
    """Each task's result."""
    if len(tasks) == 1:
        return [function(tasks[0])]
    results = jax.vmap(function)(tasks)
    return [pick(results, lane) for lane in range(len(tasks))]
