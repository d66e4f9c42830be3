"""Reading 60 MiB of text, beside numpy.loadtxt on the same numbers written plainly."""

import functools
import tempfile
from pathlib import Path

import numpy as np

import jaxinv as ji
from bench.measure import peak_megabytes, race

SIZE = 60 * 2**20
# The file's name, its columns, its first line, and what is replaced in the plain text.
FORMS = {
    "a trace": ("a.csv", 2, "time (ns),u", {}),
    "a spectrum": ("a.csv", 3, "f (Hz),re,im", {}),
    "decimal commas": ("a.csv", 3, "f (Hz);re;im", {",": ";", ".": ","}),
    "2,000 traces": ("a.csv", 2001, "time (ns)" + ",u" * 2000, {}),
    "Touchstone": ("a.s2p", 9, "# Hz S RI R 50", {",": " "}),
}


def plain_text(columns):
    rows = np.random.default_rng(0).uniform(size=(50, columns - 1))
    ends = ["".join(f",{value:.6f}" for value in row) for row in rows]
    return "\n".join(f"{n:07}{ends[n % 50]}" for n in range(SIZE // (8 + len(ends[0]))))


def read(path):
    return ji.read(path)


def run():
    rows = [["", "seconds", "over loadtxt", "peak of the process (MiB)"]]
    with tempfile.TemporaryDirectory() as folder:
        for form, (name, columns, header, changes) in FORMS.items():
            plain, path = Path(folder, "plain.csv"), Path(folder, name)
            plain.write_text(text := plain_text(columns))
            path.write_text(f"{header}\n{text.translate(str.maketrans(changes))}")
            readers = {
                "ours": functools.partial(read, path),
                "numpy": functools.partial(np.loadtxt, plain, delimiter=","),
            }
            ours, numpy = (warm for *_, warm in race(readers, rounds=3).values())
            peak = peak_megabytes(read, path) * 1e6 / 2**20
            rows.append([form, f"{ours:.1f}", f"{ours / numpy:.1f}x", f"{peak:.0f}"])
    yield rows
