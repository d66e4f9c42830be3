"""Open a measurement by its suffix."""

import contextlib
import os
import re
from collections.abc import Callable, Iterator
from pathlib import Path

from jaxinv.io.readers.numpy_files import open_npy, open_npz
from jaxinv.io.readers.radar import open_dt1, open_dzt, open_rd3
from jaxinv.io.readers.recording import Options, Recording, require_size, sidecar
from jaxinv.io.readers.table import open_table
from jaxinv.io.readers.touchstone import open_touchstone
from jaxinv.spectrum import Spectrum
from jaxinv.support.arrays import positive_number, require_count
from jaxinv.trace import Trace

MAX_LOADED_BYTES = 2**31

# By the pattern of the suffix. Any other file is taken for a text table.
_READERS: dict[str, Callable[[Path, Options], Recording]] = {
    r"\.([syzgh]\d+p|ts)": open_touchstone,
    r"\.npy": open_npy,
    r"\.npz": open_npz,
    r"\.dzt": open_dzt,
    r"\.dt1": open_dt1,
    r"\.rd[37]": open_rd3,
}
_DATA_BESIDE = {".hd": ".DT1", ".rad": ".RD3"}


def read(
    path: str | os.PathLike[str],
    *,
    traces: int | slice | None = None,
    port: int = 1,
    channel: int = 1,
    unit: str | None = None,
    columns: str | None = None,
    step: float | None = None,
) -> Spectrum | Trace:
    """Read a `Spectrum` from frequency data or a `Trace` from time data, in metres and seconds.

    A file of several traces gives a batch. See docs/files.md for the formats.

    Args:
        path: Touchstone, a text table, .npy, .npz, DZT, DT1 or RD3.
        traces: One trace of a survey by its index from 0, or a slice of them.
        port: Whose reflection to take, from 1.
        channel: Which channel of a DZT file, from 1.
        unit: The unit of the frequency or time, where the file states none.
        columns: What each column of a table holds, such as "frequency,db,deg".
        step: The seconds between samples, for a file of amplitudes with no time.
    """
    recording, rows = open_file(path, Options(port, channel, unit, columns, step), traces)
    with naming(path):
        first = recording.take(rows[0])
        if isinstance(traces, int) or recording.size == 1:
            return first
        if isinstance(first, Trace):
            advice = "Read a part with traces=, or stream it with the jaxinv command."
            require_size(len(rows) * first.amplitude.nbytes, MAX_LOADED_BYTES, advice)
        return recording.take(as_slice(rows))


def open_file(
    name: str | os.PathLike[str], options: Options, traces: int | slice | None = None
) -> tuple[Recording, range]:
    """The open file, and the indices of the chosen traces."""
    require_count("port", options.port, 1)
    require_count("channel", options.channel, 1)
    if options.step is not None:
        positive_number(options.step, "step")
    path = existing(name)
    if path.suffix.lower() in _DATA_BESIDE:
        path = sidecar(path, _DATA_BESIDE[path.suffix.lower()])
    with naming(path):
        if not path.stat().st_size:
            raise ValueError("it is empty.")
        matches = (r for form, r in _READERS.items() if re.fullmatch(form, path.suffix.lower()))
        reader = next(matches, open_table)
        if options.channel > 1 and reader is not open_dzt:
            raise ValueError("only DZT files have a --channel. Choose from a survey with --traces.")
        if options.port > 1 and reader not in (open_touchstone, open_table):
            raise ValueError("only Touchstone files and tables have a --port.")
        recording = reader(path, options)
        return recording, _chosen(recording, traces)


def companions(path: Path) -> list[Path]:
    """A file, with its header or its data if it is one of a pair."""
    suffixes = {".hd", ".dt1", ".rad", ".rd3", ".rd7"}
    if path.suffix.lower() not in suffixes:
        return [path]
    names = {path.stem.lower() + suffix for suffix in suffixes}
    return sorted(other for other in path.parent.iterdir() if other.name.lower() in names)


def existing(name: str | os.PathLike[str]) -> Path:
    path = Path(name)
    if not path.is_file():
        cause = "it is not a file" if path.exists() else "there is no such file"
        raise FileNotFoundError(f"{path}: {cause}. Check the path.")
    return path


@contextlib.contextmanager
def naming(path: str | os.PathLike[str]) -> Iterator[None]:
    """Put the file's name in front of any complaint about its contents."""
    try:
        yield
    except (ValueError, TypeError) as error:
        raise ValueError(f"{os.fspath(path)}: {error}") from None


def as_slice(rows: range) -> slice:
    return slice(rows.start, rows.stop if rows.stop >= 0 else None, rows.step)


def _chosen(recording: Recording, traces: int | slice | None) -> range:
    size = recording.size
    wanted = slice(traces, traces + 1 or None) if isinstance(traces, int) else traces or slice(None)
    if recording.damage and not 0 < (wanted.stop or 0) <= size:
        raise ValueError(f"{recording.damage} To use the whole ones, give --traces 0:{size}.")
    rows = range(size)[wanted]
    if not rows:
        raise ValueError(f"--traces (traces=) chooses nothing: it holds traces 0 to {size - 1}.")
    return rows
