"""Compile a small loop as one CPU kernel.

XLA's CPU runtime dispatches each operation of a loop body on its own, which costs more than
the arithmetic of a banded solve. The hint that prevents this is experimental, so it lives
here alone. It changes no number, and it is never emitted for another backend.
"""

import os
from collections.abc import Callable
from typing import Any, TypeVar, cast

import jax
from jax import lax
from jax.custom_batching import custom_vmap
from jax.experimental.xla_metadata import set_xla_metadata

_F = TypeVar("_F", bound=Callable[..., Any])


def single_kernel(function: _F) -> _F:
    """Run `function`, whose arguments are pytrees of arrays, as one kernel on the CPU.

    The body may loop and do elementwise arithmetic, but must not scatter, sort or call LAPACK,
    and it must use every argument.
    `JAXINV_SINGLE_KERNEL=0` in the environment turns the hint off.
    """
    if os.environ.get("JAXINV_SINGLE_KERNEL") == "0":
        return function
    plain = jax.jit(function)

    @jax.jit
    def body(*args: Any) -> Any:
        # Nested calls, such as a scan's indexing, would inherit the hint and not be inlined.
        with set_xla_metadata(xla_cpu_small_call="false", inlineable="true"):
            return function(*args)

    def hinted(*args: Any) -> Any:
        # A constant would be folded into the body, and XLA aborts on the unused parameter.
        args = lax.optimization_barrier(args)
        with set_xla_metadata(xla_cpu_small_call="true", inlineable="false"):
            return body(*args)

    # Differentiation would take the kernel apart to hoist its constants; custom_vmap seals it.
    sealed = custom_vmap(lambda *args: lax.platform_dependent(*args, cpu=hinted, default=plain))

    @sealed.def_vmap
    def mapped(size: int, batched: Any, *args: Any) -> Any:
        axes = jax.tree.map(lambda flag: 0 if flag else None, tuple(batched))
        outputs = single_kernel(jax.vmap(function, axes, axis_size=size))(*args)
        return outputs, jax.tree.map(lambda _: True, outputs)

    kernel = jax.custom_jvp(lambda *args: sealed(*args))
    kernel.defjvp(lambda primals, tangents: jax.jvp(plain, primals, tangents))
    return cast(_F, kernel)
