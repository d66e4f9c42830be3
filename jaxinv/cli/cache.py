"""Where the command keeps what it compiles."""

import contextlib
import functools
import os
import sys
from pathlib import Path

import jax

from jaxinv.support import programs
from jaxinv.support.shelf import Shelf


def keep_compilations() -> None:
    """Use JAX's own cache folder if one is set. A URL there is left to JAX."""
    given = os.environ.get("JAX_COMPILATION_CACHE_DIR", "")
    folder = None if "://" in given else _writable(given)
    if folder is not None:
        jax.config.update("jax_compilation_cache_dir", str(folder))
        jax.config.update("jax_persistent_cache_min_compile_time_secs", 0)
    programs.keep_on(Shelf(folder, ours=not given, announce=_announce))


def _writable(given: str) -> Path | None:
    with contextlib.suppress(OSError, RuntimeError):
        base = Path(os.environ.get("XDG_CACHE_HOME") or Path.home() / ".cache")
        folder = Path(given or base / "jaxinv")
        folder.mkdir(mode=0o700, parents=True, exist_ok=True)
        if os.access(folder, os.W_OK):
            return folder
    return None


@functools.cache
def _announce() -> None:
    print("jaxinv: compiling for data of this size, which can take a minute.", file=sys.stderr)
