"""Ground-penetrating radar surveys: GSSI, Sensors & Software and MALÅ. All are little-endian."""

import math
import struct
from pathlib import Path
from typing import Any

import numpy as np

from jaxinv.io.readers.recording import Options, Recording, sidecar
from jaxinv.io.readers.text import read_text
from jaxinv.support import units
from jaxinv.trace import Trace

_DZT_BLOCK = 1024
_DZT_SAMPLES = {8: "u1", 16: "<u2", 32: "<i4"}
_DT1_HEADER_FLOATS = 32


def open_dzt(path: Path, options: Options) -> Recording:
    with path.open("rb") as stream:
        header = stream.read(_DZT_BLOCK)
        if len(header) < _DZT_BLOCK:
            raise ValueError(f"it is cut off inside its header, which takes {_DZT_BLOCK} bytes.")
        blocks, samples, bits = struct.unpack_from("<3H", header, 2)
        (channels,) = struct.unpack_from("<H", header, 52)
        if bits not in _DZT_SAMPLES or not samples or not blocks or not 1 <= channels <= 32:
            raise ValueError(
                f"it is not DZT: it claims {channels} channels of {samples} {bits}-bit samples."
            )
        if options.channel > channels:
            raise ValueError(
                f"it has {channels} channel(s), so there is no --channel {options.channel}."
            )
        # Each channel has a header block of its own, and may have its own time window.
        stream.seek(_DZT_BLOCK * (options.channel - 1))
        own = stream.read(_DZT_BLOCK).ljust(_DZT_BLOCK, b"\0")
    (per_metre,) = struct.unpack_from("<f", header, 14)
    window = struct.unpack_from("<f", own, 26)[0] or struct.unpack_from("<f", header, 26)[0]
    offset = _DZT_BLOCK * (blocks if blocks < _DZT_BLOCK else channels)
    scans, damage = _map(path, offset, _DZT_SAMPLES[bits], channels * samples)
    time = _time(window * 1e-9 / samples, samples)
    spacing = 1 / per_metre if per_metre else 0

    def take(index: Any) -> Trace:
        first = (options.channel - 1) * samples
        amplitude = np.array(scans[index, first : first + samples], float)
        amplitude -= 0 if bits == 32 else 2 ** (bits - 1)
        amplitude[..., :2] = amplitude[..., 2:3]  # the first two samples hold a counter and marks
        return Trace(time, amplitude, _evenly(range(len(scans))[index], spacing))

    return Recording(len(scans), take, damage)


def open_dt1(path: Path, options: Options) -> Recording:
    header = _Header(sidecar(path, ".HD"), "=")
    samples = header.count("NUMBER OF PTS/TRC")
    first = np.fromfile(path, "<f4", _DT1_HEADER_FLOATS)
    if first.size < _DT1_HEADER_FLOATS:
        raise ValueError("it is cut off inside its first trace.")
    if first[2] not in (samples, 0):
        raise ValueError(
            f"its traces have {first[2]:g} samples, but {header.path.name} says {samples}."
        )
    kind = np.dtype("<f4" if first[5] == 4 else "<i2")
    skip = 4 * _DT1_HEADER_FLOATS // kind.itemsize
    records, damage = _map(path, 0, kind, skip + samples, header.count("NUMBER OF TRACES"))
    time = _time(header.number("TOTAL TIME WINDOW") * 1e-9 / samples, samples)
    metres = units.LENGTH.get(units.normalise(header.fields.get("POSITION UNITS", "")))

    def take(index: Any) -> Trace:
        rows = np.array(records[index])
        place = np.ascontiguousarray(rows[..., :skip]).view("<f4")[..., 1]
        return Trace(
            time, rows[..., skip:], None if metres is None else place.astype(float) * metres
        )

    return Recording(len(records), take, damage)


def open_rd3(path: Path, options: Options) -> Recording:
    header = _Header(sidecar(path, ".RAD"), ":")
    samples = header.count("SAMPLES")
    claimed = header.count("LAST TRACE") if "LAST TRACE" in header.fields else 0
    kind = "<i4" if path.suffix.lower() == ".rd7" else "<i2"
    rows, damage = _map(path, 0, kind, samples, claimed)
    if "FREQUENCY" in header.fields:  # of sampling, in MHz
        time = _time(1e-6 / header.number("FREQUENCY"), samples)
    else:
        time = _time(header.number("TIMEWINDOW") * 1e-9 / samples, samples)
    spacing = header.optional("DISTANCE INTERVAL")

    def take(index: Any) -> Trace:
        return Trace(time, np.array(rows[index]), _evenly(range(len(rows))[index], spacing))

    return Recording(len(rows), take, damage)


class _Header:
    """A sidecar's lines of a name, a separator and a value."""

    def __init__(self, path: Path, separator: str) -> None:
        pairs = (line.partition(separator) for line in read_text(path).split("\n"))
        self.path = path
        self.fields = {" ".join(name.upper().split()): value.strip() for name, _, value in pairs}

    def optional(self, name: str) -> float:
        try:
            return float(self.fields.get(name, "").replace(",", "."))
        except ValueError:
            return math.nan

    def number(self, name: str) -> float:
        if not 0 < (value := self.optional(name)) < math.inf:
            raise ValueError(f"its header file {self.path.name} lacks a positive {name}.")
        return value

    def count(self, name: str) -> int:
        return math.ceil(self.number(name))


def _map(
    path: Path, offset: int, kind: Any, width: int, claimed: int = 0
) -> tuple[Any, str | None]:
    """The file's whole records, left on disk, and what is wrong if that is not all of it."""
    size = np.dtype(kind).itemsize * width
    count, rest = divmod(path.stat().st_size - offset, size)
    if count < 1:
        raise ValueError(
            f"it is cut off: its header claims traces of {size} bytes, but it holds none."
        )
    damage = None
    if rest or count < claimed:
        held = f"{count} of the {claimed} traces that its header claims" if count < claimed else ""
        damage = f"it is cut off: it holds {held or f'{count} traces and part of another'}."
    return np.memmap(path, kind, "r", offset, (count, width)), damage


def _time(step: float, samples: int) -> np.ndarray:
    if not 0 < step < math.inf:
        raise ValueError("its header gives no usable time window.")
    return step * np.arange(samples)


def _evenly(numbers: int | range, spacing: float) -> np.ndarray | None:
    return spacing * np.asarray(numbers) if 0 < spacing < math.inf else None
