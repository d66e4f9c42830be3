"""Touchstone 1 and 2, through scikit-rf."""

import io
import re
import warnings
from pathlib import Path
from typing import Any

import numpy as np

from jaxinv.io.readers.recording import Options, Recording, in_memory
from jaxinv.io.readers.text import read_text
from jaxinv.spectrum import WAVENUMBER_PER_HERTZ, Spectrum

MAX_PORTS = 256


def open_touchstone(path: Path, options: Options) -> Recording:
    lines = [line.strip() for line in read_text(path).split("\n")]
    text = "\n".join(filter(None, lines)) + "\n"
    ports = _keyword(text, "number of ports") or int("0" + re.sub(r"\D", "", path.suffix))
    if ports > MAX_PORTS:
        raise ValueError(f"it claims {ports} ports, and the limit is {MAX_PORTS}.")
    if not re.search(r"(?m)^#", text):
        raise ValueError(
            "it has no option line to give its units. Add one, such as # GHz S RI R 50"
        )
    frequency, s, z0 = _parse(text, path.name.lower())
    if (claimed := _keyword(text, "number of frequencies")) not in (None, len(frequency)):
        raise ValueError(
            f"it claims {claimed} frequencies but holds {len(frequency)}: it is cut off."
        )
    if options.port > s.shape[1]:
        raise ValueError(f"it has {s.shape[1]} port(s), so --port {options.port} does not exist.")
    port = options.port - 1
    spectrum = Spectrum(frequency * WAVENUMBER_PER_HERTZ, s[:, port, port])
    reference = np.unique(z0[:, port])
    impedance = float(reference[0].real) if reference.size == 1 else None
    return in_memory(spectrum)._replace(impedance=impedance)


def _parse(text: str, name: str) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    from skrf.io.touchstone import Touchstone  # slow to import; Network(path) would try pickle

    stream: Any = io.StringIO(text)
    stream.name = name
    try:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")
            parsed = Touchstone(stream)
    except Exception as error:  # the parser reports damage with many types
        raise ValueError(f"it is cut off, or is not valid Touchstone ({error}).") from None
    # Version 1 takes a fall in frequency for the start of noise data, which has five columns.
    if parsed.noise is not None and np.shape(parsed.noise)[1:] != (5,):
        raise ValueError("its frequencies do not ascend, as Touchstone requires. Sort its rows.")
    frequency, s = parsed.get_sparameter_arrays()
    return frequency, s, np.asarray(parsed.z0)


def _keyword(text: str, name: str) -> int | None:
    found = re.search(rf"(?im)^\[{name}\]\s*(\d{{1,18}})", text)
    return None if found is None else int(found[1])
