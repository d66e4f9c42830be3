"""What every reader takes and returns."""

from collections.abc import Callable
from pathlib import Path
from typing import Any, NamedTuple

from jaxinv.spectrum import Spectrum
from jaxinv.trace import Trace


class Options(NamedTuple):
    """The arguments of `read` that say how to understand a file."""

    port: int = 1
    channel: int = 1
    unit: str | None = None
    columns: str | None = None
    step: float | None = None


class Recording(NamedTuple):
    """An open file. A survey's samples stay on disk until they are taken.

    Attributes:
        size: How many traces or spectra it holds.
        take: Loads a `slice` of them as a batch, or one by its index.
        damage: Why only the first `size` are usable, if the file is cut off.
        impedance: The port's reference impedance in ohms, if the file states one.
    """

    size: int
    take: Callable[[Any], Spectrum | Trace]
    damage: str | None = None
    impedance: float | None = None


def in_memory(data: Spectrum | Trace) -> Recording:
    """Data that are already loaded: one member, or a batch with one axis."""
    values = data.reflection if isinstance(data, Spectrum) else data.amplitude
    if values.ndim > 1:
        return Recording(len(values), data.__getitem__)
    return Recording(1, lambda _: data)


def require_size(size: int, limit: int, advice: str) -> None:
    if size > limit:
        raise ValueError(
            f"it needs {size / 2**20:,.0f} MiB, and the limit is {limit // 2**20:,} MiB. {advice}"
        )


def sidecar(path: Path, suffix: str) -> Path:
    """The file of the same name with another suffix, in any letter case."""
    wanted = (path.stem + suffix).lower()
    found = [other for other in path.parent.iterdir() if other.name.lower() == wanted]
    if not found:
        raise FileNotFoundError(
            f"{path}: its companion file {path.stem}{suffix} is missing. Put it in the same folder."
        )
    return min(found, key=lambda other: other.stem != path.stem)
