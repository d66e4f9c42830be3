"""Tables of numbers against frequency or time."""

from pathlib import Path

import numpy as np

from jaxinv.io.readers import cells
from jaxinv.io.readers.columns import ASK, interpret
from jaxinv.io.readers.recording import Options, Recording, in_memory
from jaxinv.io.readers.text import read_text
from jaxinv.spectrum import WAVENUMBER_PER_HERTZ, Spectrum
from jaxinv.trace import Trace


def open_table(path: Path, options: Options) -> Recording:
    return from_cells(cells.parse(read_text(path)), options)


def from_cells(table: cells.Cells, options: Options) -> Recording:
    """Columns that repeat a role make a batch."""
    values = table.values
    if len(values) < 2:
        raise ValueError("it holds only one row of numbers. A sweep or a trace needs more.")
    if options.step is not None:
        time = options.step * np.arange(len(values))
        return in_memory(Trace(time, _members(values.T)))
    roles, factor = interpret(table.titles, options)
    axis = values[:, roles.index("time" if "time" in roles else "frequency")] * factor
    if not np.isfinite(axis).all():
        row = np.argmin(np.isfinite(axis)) + 1
        raise ValueError(f"row {row} of its numbers has NaN or nothing for its time or frequency.")
    order = np.argsort(axis, kind="stable")
    columns = {role: values[order][:, np.equal(roles, role)].T for role in set(roles)}
    if "time" in roles:
        if "amplitude" not in columns:
            raise ValueError(f"it has a time but no amplitude. {ASK}")
        return in_memory(Trace(axis[order], _members(columns["amplitude"])))
    with np.errstate(all="ignore"):
        reflection = _reflection(columns, table.titles)
        noise = _noise(columns, np.abs(reflection))
    noise = None if noise is None else noise.reshape(_members(reflection).shape)
    return in_memory(Spectrum(axis[order] * WAVENUMBER_PER_HERTZ, _members(reflection), noise))


def _members(rows: np.ndarray) -> np.ndarray:
    if not np.isfinite(rows).any():
        raise ValueError("all of its values are NaN.")
    return rows[0] if len(rows) == 1 else rows


def _reflection(columns: dict[str, np.ndarray], titles: list[str]) -> np.ndarray:
    def pair(first: str, second: str) -> bool:
        return (
            first in columns and second in columns and len(columns[first]) == len(columns[second])
        )

    if pair("real", "imag"):
        return columns["real"] + 1j * columns["imag"]
    for size, angle in (("mag", "deg"), ("mag", "rad"), ("db", "deg"), ("db", "rad")):
        if pair(size, angle):
            magnitude = columns["mag"] if size == "mag" else 10 ** (columns["db"] / 20)
            if np.any(magnitude < 0):
                raise ValueError(f"its magnitudes are negative, so they may be in dB. {ASK}")
            return magnitude * np.exp(1j * columns[angle] * (np.pi / 180 if angle == "deg" else 1))
    named = ", ".join(repr(title) for title in titles[:8]) if any(titles) else "untitled"
    raise ValueError(
        f"its columns ({named}) are not real and imaginary parts, or magnitude and phase. {ASK}"
    )


def _noise(columns: dict[str, np.ndarray], magnitude: np.ndarray) -> np.ndarray | None:
    """The rms of the complex error, from the uncertainties of two perpendicular parts."""
    pairs = [("u real", 1.0, "u imag", 1.0)] + [
        (size, by_size, angle, magnitude * by_angle)
        for size, by_size in (("u mag", 1.0), ("u db", magnitude * np.log(10) / 20))
        for angle, by_angle in (("u deg", np.pi / 180), ("u rad", 1.0))
    ]
    stated = {role: rows for role, rows in columns.items() if rows.shape == magnitude.shape}
    for first, by_first, second, by_second in pairs:
        if first in stated and second in stated:
            return np.hypot(stated[first] * by_first, stated[second] * by_second)
    return stated.get("noise")
