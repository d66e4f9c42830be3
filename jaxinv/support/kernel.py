"""Compile a small loop as one CPU kernel.

XLA's CPU runtime dispatches each operation of a loop body on its own, which costs more than
the arithmetic of a banded solve. The hint that prevents this is experimental, so it lives
here alone. It changes no number, and it is never emitted for another backend.

The kernel is a primitive because differentiation would otherwise take it apart, to hoist its
constants, and lose the hint.
"""

import functools
import math
import os
from collections.abc import Callable
from typing import Any, TypeVar, cast

import jax
from jax import lax
from jax.experimental.xla_metadata import set_xla_metadata
from jax.extend.core import Primitive
from jax.interpreters import ad, batching, mlir

_F = TypeVar("_F", bound=Callable[..., Any])


def small_kernel(function: _F) -> _F:
    """`single_kernel` for a function that works on its arrays whole, unless they are large.

    XLA would share such an operation among threads, and then fail to compile the kernel.
    """
    return single_kernel(function, most_bytes=480_000)


def single_kernel(function: _F, most_bytes: float = math.inf) -> _F:
    """Run `function`, whose arguments are pytrees of float arrays, as one kernel on the CPU.

    The body may loop and do elementwise arithmetic, but must not scatter, sort or call LAPACK,
    and it must use every argument. `JAXINV_SINGLE_KERNEL=0` in the environment turns the hint off.
    """
    if os.environ.get("JAXINV_SINGLE_KERNEL") == "0":
        return function
    traced = jax.jit(function)

    @functools.cache
    def flat(inputs: Any) -> Any:
        return jax.jit(lambda *leaves: jax.tree.leaves(traced(*inputs.unflatten(leaves))))

    @functools.wraps(function)
    def call(*args: Any) -> Any:
        leaves, inputs = jax.tree.flatten(args)
        outputs = jax.tree.structure(traced.eval_shape(*args))
        return jax.tree.unflatten(
            outputs, _kernel.bind(*leaves, function=flat(inputs), most_bytes=most_bytes)
        )

    return cast(_F, call)


def _plain(*args: Any, function: Any, **_: Any) -> Any:
    return function(*args)


def _hinted(*args: Any, function: Any, most_bytes: float) -> Any:
    arrays = *args, *function.eval_shape(*args)
    if max(array.size * array.dtype.itemsize for array in arrays) > most_bytes:
        return function(*args)

    @jax.jit
    def body(*args: Any) -> Any:
        # Nested calls, such as a scan's indexing, would inherit the hint and not be inlined.
        with set_xla_metadata(xla_cpu_small_call="false", inlineable="true"):
            return function(*args)

    # A constant would be folded into the body, and XLA aborts on the unused parameter.
    args = lax.optimization_barrier(args)
    with set_xla_metadata(xla_cpu_small_call="true", inlineable="false"):
        return body(*args)


def _shapes(*avals: Any, function: Any, **_: Any) -> Any:
    return jax.make_jaxpr(function)(*avals).out_avals


def _jvp(primals: Any, tangents: Any, *, function: Any, **_: Any) -> Any:
    return jax.jvp(function, tuple(primals), tuple(map(ad.instantiate_zeros, tangents)))


def _batched(args: Any, axes: Any, *, function: Any, most_bytes: float) -> Any:
    outputs = _kernel.bind(*args, function=_mapped(function, tuple(axes)), most_bytes=most_bytes)
    return outputs, [0] * len(outputs)


@functools.cache
def _mapped(function: Any, axes: tuple[int | None, ...]) -> Any:
    return jax.jit(jax.vmap(function, axes))


_kernel = Primitive("single_kernel")
_kernel.multiple_results = True
_kernel.def_impl(_plain)
_kernel.def_abstract_eval(_shapes)
mlir.register_lowering(_kernel, mlir.lower_fun(_plain))
mlir.register_lowering(_kernel, mlir.lower_fun(_hinted), platform="cpu")
ad.primitive_jvps[_kernel] = _jvp
batching.primitive_batchers[_kernel] = _batched
