"""Figures for --plot. They are drawn without pyplot, and so need no screen."""

import contextlib
import math
from argparse import Namespace
from collections.abc import Iterator
from typing import Any

import numpy as np

import jaxinv
from jaxinv.cli.printing import length_unit
from jaxinv.io.stored import records
from jaxinv.io.stored.store import atomic
from jaxinv.result import Reconstruction
from jaxinv.survey.measurement import Measurement

_MOST_TRACES = 2000


@contextlib.contextmanager
def figure(args: Namespace, rows: int, columns: int, width: float = 5.0) -> Iterator[Any]:
    """A grid of axes, saved on leaving."""
    from matplotlib.figure import Figure  # slow to import

    canvas = Figure(figsize=(width * columns, 3.6 * rows), layout="constrained")
    yield canvas.subplots(rows, columns, squeeze=False)
    with atomic(args.plot, args.overwrite, "xb") as stream:
        canvas.savefig(stream, format=args.plot.suffix[1:].lower(), dpi=130)


class Picture:
    """The figure of `jaxinv invert`: one result in detail, or an even sample of a survey."""

    def __init__(self, args: Namespace, data: Measurement) -> None:
        self._args, self._data = args, data
        self._unit = None if args.shift else length_unit(args.depth)
        self._rows = data.rows[:: math.ceil(len(data.rows) / _MOST_TRACES)]
        self._header: records.Record = {}
        self._kept: list[records.Record] = []

    def add(self, rows: range, result: Reconstruction) -> None:
        traces = zip(rows, records.trace_records(result), strict=False)
        self._kept += [trace for row, trace in traces if row in self._rows]
        self._header = records.result_header(
            result, () if self._data.single else (len(self._kept),)
        )

    def save(self) -> None:
        draw = self._detail if self._data.single else self._section
        draw(records.to_result(self._header, self._kept))

    def _detail(self, result: Reconstruction) -> None:
        args, data = self._args, self._data
        spectrum = data.spectrum(data.rows)
        with figure(args, 1 + data.in_time, 2) as axes:
            jaxinv.plot.profile(result, ax=axes[0, 0], unit=self._unit)
            jaxinv.plot.fit(result, spectrum, ax=axes[0, 1], unit=self._unit)
            if data.in_time:
                band = args.band if args.shift else spectrum
                jaxinv.plot.trace(data.load(data.rows), gate=args.gate, band=band, ax=axes[1])

    def _section(self, result: Reconstruction) -> None:
        position = getattr(self._data.load(self._rows), "position", None)
        located = position is not None and np.all(np.diff(position) > 0)
        with figure(self._args, 1, 1, width=9) as axes:
            along = position if located else np.array(self._rows)
            ax = jaxinv.plot.section(result, along, ax=axes[0, 0], unit=self._unit)
            if not located:
                ax.set_xlabel("trace number")
