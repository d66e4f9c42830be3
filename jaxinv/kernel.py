"""Compile a small loop as one CPU kernel.

XLA's CPU runtime dispatches each operation of a loop body on its own, which costs more than
the arithmetic of a banded solve. The hint that prevents this is experimental, so it lives
here alone. It changes no number, and it is never emitted for another backend.
"""

import functools
import os
from collections.abc import Callable
from typing import Any, TypeVar, cast

import jax
import jax.numpy as jnp
from jax import lax
from jax.experimental.xla_metadata import set_xla_metadata

_F = TypeVar("_F", bound=Callable[..., Any])


def single_kernel(function: _F) -> _F:
    """Run `function`, whose arguments are pytrees of arrays, as one kernel on the CPU.

    The body may loop and do elementwise arithmetic, but must not scatter, sort or call LAPACK.
    `JAXINV_SINGLE_KERNEL=0` in the environment turns the hint off.
    """
    if os.environ.get("JAXINV_SINGLE_KERNEL") == "0":
        return function
    plain = jax.jit(function)

    @jax.jit
    def body(*args: Any) -> Any:
        # Nested calls would inherit the hint and no longer be inlined.
        with set_xla_metadata(xla_cpu_small_call=None, inlineable=None):
            return function(*args)

    def hinted(*args: Any) -> Any:
        with set_xla_metadata(xla_cpu_small_call="true", inlineable="false"):
            return body(*args)

    @functools.wraps(function)
    def dispatch(*args: Any) -> Any:
        return lax.platform_dependent(*args, cpu=hinted, default=plain)

    return cast(_F, dispatch)


def scan_nodes(
    step: Callable[[Any, Any], tuple[Any, Any]], start: Any, inputs: Any, *, reverse: bool = False
) -> tuple[Any, Any]:
    """`lax.scan`, with a carry of real scalars kept in one vector.

    XLA gives each scalar a buffer, a loop and a copy of its own. Selecting them into one vector
    makes the whole step a single fusion, where `jnp.stack` would not.
    """
    leaves, structure = jax.tree.flatten(start)
    if leaves[0].ndim:
        return lax.scan(step, start, inputs, reverse=reverse)

    def pack(carry: Any) -> jax.Array:
        vector = jnp.zeros(len(leaves))
        for position, leaf in enumerate(jax.tree.leaves(carry)):
            vector = jnp.where(jnp.arange(len(leaves)) == position, leaf, vector)
        return vector

    def packed_step(vector: jax.Array, entry: Any) -> tuple[jax.Array, Any]:
        carry, output = step(structure.unflatten(list(vector)), entry)
        return pack(carry), output

    vector, outputs = lax.scan(packed_step, pack(start), inputs, reverse=reverse)
    return structure.unflatten(list(vector)), outputs
