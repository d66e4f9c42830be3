"""Compiled programs on disk. Unlike JAX's own cache, this spares a later run the tracing too."""

import contextlib
import functools
import hashlib
import os
import pickle
import platform
import re
import uuid
import zlib
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import Any, NamedTuple

import equinox as eqx
import jax
import jaxlib
import numpy as np
from jax.experimental import serialize_executable

MOST_BYTES = 2**29
_SUFFIX = ".program"
HURRY = {
    "xla_cpu_use_fusion_emitters": False,
    "xla_backend_optimization_level": 1,
    "xla_llvm_disable_expensive_passes": True,
    "xla_cpu_parallel_codegen_split_count": 4,
}


class Shelf(NamedTuple):
    """A folder that only its user writes to.

    Attributes:
        ours: The oldest programs make way for new ones; in our own folder JAX's entries do too.
        announce: Called before each compilation.
        hurried: Whether to compile sooner and run slower, as pays for a few traces.
    """

    folder: Path | None
    ours: bool
    announce: Callable[[], None]
    hurried: bool = True

    def fetch(self, jitted: Any, arrays: list[Any], described: str) -> Any:
        """The executable of a jitted function, for arguments that `described` identifies."""
        if jax.device_count() > 1:
            self.announce()
            return jitted
        if self.folder is None:
            return self._compile(jitted, arrays)
        digest = hashlib.sha256(f"{described} {self.hurried} {_surroundings()}".encode())
        path = self.folder / f"{jitted.__name__}-{digest.hexdigest()[:32]}{_SUFFIX}"
        with contextlib.suppress(Exception):  # a missing or damaged file is compiled again
            return _load(path)
        with _unkept_by_jax():
            compiled = self._compile(jitted, arrays)
        with contextlib.suppress(Exception):  # not every backend can serialise a program
            _store(path, compiled)
            prune(self.folder, (_SUFFIX, "-cache") if self.ours else (_SUFFIX,))
        return compiled

    def _compile(self, jitted: Any, arrays: list[Any]) -> Any:
        self.announce()
        lowered = jitted.lower(*arrays)
        if self.hurried and jax.default_backend() == "cpu":
            with contextlib.suppress(RuntimeError):  # a later XLA may not know an option
                return lowered.compile(HURRY)
        return lowered.compile()


def prune(folder: Path, endings: tuple[str, ...], most_bytes: int = MOST_BYTES) -> None:
    """Of the files with these endings, keep the newest that fit."""
    files = [(path.stat(), path) for path in folder.iterdir() if path.name.endswith(endings)]
    total = 0
    for status, path in sorted(files, key=lambda file: -file[0].st_mtime):
        total += status.st_size
        if total > most_bytes:
            path.unlink(missing_ok=True)


@contextlib.contextmanager
def _unkept_by_jax() -> Iterator[None]:
    """Its cache would hold a second copy."""
    name = "jax_persistent_cache_min_compile_time_secs"
    before = getattr(jax.config, name)
    jax.config.update(name, 1e9)
    try:
        yield
    finally:
        jax.config.update(name, before)


def _store(path: Path, compiled: Any) -> None:
    """Before its first run, after which XLA cannot serialise a sort."""
    executable, inputs, _ = serialize_executable.serialize(compiled)
    # The tree of an Equinox module does not survive pickling, but the module does.
    blank = jax.tree.map(lambda x: np.zeros(x.shape, x.dtype), compiled.out_info)
    scratch = path.with_name(f".{uuid.uuid4().hex}{_SUFFIX}")
    scratch.write_bytes(zlib.compress(pickle.dumps((executable, inputs, blank)), 1))
    scratch.replace(path)


def _load(path: Path) -> Any:
    executable, inputs, blank = pickle.loads(zlib.decompress(path.read_bytes()))
    os.utime(path)
    return serialize_executable.deserialize_and_load(executable, inputs, jax.tree.structure(blank))


@functools.cache
def _surroundings() -> str:
    """All that a program depends on besides its arguments."""
    source = hashlib.sha256()
    for path in sorted(Path(__file__).parents[1].rglob("*.py")):
        source.update(path.read_bytes())
    versions = [module.__version__ for module in (jax, jaxlib, eqx)]
    device = jax.devices()[0]
    machine = platform.machine(), _processor(), device.device_kind, device.client.platform_version
    steering = r"XLA_FLAGS|JAXINV_(ROUTE|SINGLE_KERNEL)|JAX_(?!COMPILATION_CACHE).*"
    environment = sorted(item for item in os.environ.items() if re.fullmatch(steering, item[0]))
    return repr((source.hexdigest(), versions, machine, environment))


def _processor() -> str:
    """Its instruction sets, since several kinds of machine may share a home folder."""
    with contextlib.suppress(OSError):
        if found := re.search(r"(?m)^(flags|Features).*", Path("/proc/cpuinfo").read_text()):
            return found[0]
    return platform.processor() + platform.node()
