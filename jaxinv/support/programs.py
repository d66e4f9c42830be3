"""`jit` for large programs: a process keeps only so many, and the command keeps them on disk."""

import functools
import gc
import re
import threading
from collections import OrderedDict
from collections.abc import Callable
from pathlib import Path
from typing import Any, TypeVar, cast

import equinox as eqx
import jax

from jaxinv.support.arrays import is_traced
from jaxinv.support.shelf import Shelf

_F = TypeVar("_F", bound=Callable[..., Any])

_MOST_PROGRAMS = 48
_LONG_SURVEY = 1000
# Each compiled kernel takes memory maps, of which Linux allows a process only so many.
_SHARE_OF_MAPS = 0.5

_programs: OrderedDict[Any, Any] = OrderedDict()
_lock = threading.RLock()
_shelf: Shelf | None = None


def keep_on(shelf: Shelf) -> None:
    global _shelf
    _shelf = shelf


def expect(traces: int) -> None:
    """A long survey repays a slower compilation."""
    if _shelf is not None:
        keep_on(_shelf._replace(hurried=traces < _LONG_SURVEY))


def program(function: _F, vectorised: bool = False) -> _F:
    """As `equinox.filter_jit`: arrays are traced, and all other arguments are compiled in.

    One that is `vectorised` across traces is tuned for that, unless it is part of the caller's.
    """

    @functools.wraps(function)
    def call(*args: Any) -> Any:
        leaves, structure = jax.tree.flatten(args)
        fixed = tuple(None if eqx.is_array(x) else (type(x), x) for x in leaves)
        arrays = [x for x in leaves if eqx.is_array(x)]
        shapes = tuple((x.shape, x.dtype) for x in arrays)
        shelf, tuned = (None, False) if is_traced(arrays) else (_shelf, vectorised)
        key = function, structure, fixed, shapes, shelf, tuned
        with _lock:
            if key not in _programs:
                _make_room()
                jitted = _jit(function, structure, fixed, _tuning() if tuned else None)
                # A function among the arguments has another address in each process.
                described = re.sub(r" at 0x\w+", "", repr((structure, fixed, shapes)))
                _programs[key] = shelf.fetch(jitted, arrays, described) if shelf else jitted
            _programs.move_to_end(key)
            found = _programs[key]
        return found(*arrays)

    return cast(_F, call)


def _jit(function: Any, structure: Any, fixed: tuple[Any, ...], options: Any) -> Any:
    """A new function each time, so that JAX's own caches let go of it when we do."""

    def flat(*arrays: Any) -> Any:
        remaining = iter(arrays)
        leaves = [next(remaining) if entry is None else entry[1] for entry in fixed]
        return function(*structure.unflatten(leaves))

    flat.__name__ = function.__name__
    return jax.jit(flat, compiler_options=options)


@functools.cache
def _tuning() -> dict[str, Any] | None:
    """Wider vectors and fewer copies in loops, on a CPU whose XLA knows these options."""
    options: dict[str, Any] = {
        "xla_cpu_prefer_vector_width": 512,
        "xla_cpu_copy_insertion_use_region_analysis": True,
    }
    try:
        jax.jit(lambda: 0).lower().compile(options)
    except RuntimeError:
        return None
    return options if jax.default_backend() == "cpu" else None


def _make_room() -> None:
    while _programs and (len(_programs) >= _MOST_PROGRAMS or maps_in_use() > _SHARE_OF_MAPS):
        oldest = _programs.popitem(last=False)[1]
        if hasattr(oldest, "clear_cache"):
            oldest.clear_cache()
        del oldest
        gc.collect()


def maps_in_use() -> float:
    """As a share of the limit, where there is one."""
    try:
        limit = int(Path("/proc/sys/vm/max_map_count").read_text())
        return Path("/proc/self/maps").read_bytes().count(b"\n") / limit
    except (OSError, ValueError):
        return 0.0
