"""`jaxinv invert`: stream a file through `invert`, printing and saving on the way."""

import hashlib
import itertools
import math
import sys
from argparse import Namespace
from collections.abc import Iterator
from pathlib import Path

import numpy as np

import jaxinv
from jaxinv import batch
from jaxinv.cli import hosts
from jaxinv.cli.measurement import Measurement, read_calibration
from jaxinv.cli.outputs import check_outputs, figure
from jaxinv.cli.printing import Printer, length_unit
from jaxinv.cli.settings import settings
from jaxinv.invert import invert
from jaxinv.io import records
from jaxinv.io.journal import Journal
from jaxinv.io.read import companions, naming
from jaxinv.io.store import write_result
from jaxinv.progress import progress_bar
from jaxinv.result import Reconstruction
from jaxinv.status import Status

# Flags that change no result, and so may differ when a run resumes.
_INCIDENTAL = {"json", "output", "plot", "overwrite", "coordinator", "processes", "rank"}
_FILES = ("file", "reference", "empty", "calibration")
_LEAST_CHUNK = 32
_MOST_PLOTTED = 2000

Part = tuple[range, Reconstruction]


def run(args: Namespace) -> int:
    leader, inputs = hosts.is_leader(args), _inputs(args)
    journal = None
    if leader:
        check_outputs(args, inputs)
        if args.output:
            journal = Journal(args.output, _fingerprint(args, inputs), restart=args.overwrite)
    try:
        done = hosts.join(args, journal.done if journal else 0)
        measurement = Measurement(args.file, args, read_calibration(args.calibration))
        parts = _solve(args, measurement, done, journal)
        if not leader:
            return max([int(not np.all(result.ok)) for _, result in parts], default=0)
        return _present(
            args, measurement, itertools.chain(_replay(journal, measurement), parts), journal
        )
    finally:
        if journal:
            journal.close()


def _solve(
    args: Namespace, data: Measurement, done: int, journal: Journal | None
) -> Iterator[Part]:
    arguments = settings(args, data.bounds)
    size = batch.chunk_size(arguments["method"].lanes)
    size = len(data.rows) if data.single else size * math.ceil(_LEAST_CHUNK / size)
    for first in range(len(data.rows) if data.single and done else done, len(data.rows), size):
        rows = data.rows[first : first + size]
        spectrum = data.spectrum(rows)
        with naming(data.path):
            result = invert(spectrum, **arguments, progress=False, distributed=True)
        if journal:
            header = records.result_header(result, () if data.single else (len(data.rows),))
            journal.append(header, records.trace_records(result))
        yield rows, result


def _replay(journal: Journal | None, data: Measurement) -> Iterator[Part]:
    """What an interrupted run had finished, so that the output is that of a whole run."""
    if journal is None or journal.header is None:
        return
    print(f"jaxinv: resuming after {journal.done} finished trace(s).", file=sys.stderr)
    traces = journal.traces()
    for first in range(0, journal.done, _MOST_PLOTTED):
        part = list(itertools.islice(traces, _MOST_PLOTTED))
        header = journal.header | {"shape": [] if data.single else [len(part)]}
        yield data.rows[first : first + len(part)], records.to_result(header, part)


def _present(
    args: Namespace, data: Measurement, parts: Iterator[Part], journal: Journal | None
) -> int:
    printer, kept = Printer(args, data.impedance), []
    shown = data.rows[:: math.ceil(len(data.rows) / _MOST_PLOTTED)]
    with progress_bar(len(data.rows), False if data.single else None) as bar:
        for rows, result in parts:
            bar.write(printer.lines(result, rows), file=sys.stdout)
            sys.stdout.flush()
            bar.update(len(rows))
            if args.plot:
                kept += [
                    r
                    for i, r in zip(rows, records.trace_records(result), strict=False)
                    if i in shown
                ]
    failed = set(printer.tally) != {Status.OK}
    if (failed and args.json) or not (data.single or args.json):
        print(printer.closing(), file=sys.stderr)
    if journal and journal.header:
        header = journal.header | {"command": _flags(args)}
        write_result(args.output, header, journal.traces(), args.overwrite)
        journal.discard()
    if args.plot and data.single:
        _plot_one(args, data, result)
    elif args.plot:
        _plot_survey(
            args, data, shown, records.to_result(records.result_header(result, (len(kept),)), kept)
        )
    return int(failed)


def _plot_one(args: Namespace, data: Measurement, result: Reconstruction) -> None:
    spectrum, unit = data.spectrum(data.rows), None if args.shift else length_unit(args.depth)
    with figure(args, 1 + data.in_time, 2) as axes:
        jaxinv.plot.profile(result, ax=axes[0, 0], unit=unit)
        jaxinv.plot.fit(result, spectrum, ax=axes[0, 1], unit=unit)
        if data.in_time:
            band = args.band if args.shift else spectrum
            jaxinv.plot.trace(data.load(data.rows), gate=args.gate, band=band, ax=axes[1])


def _plot_survey(args: Namespace, data: Measurement, rows: range, result: Reconstruction) -> None:
    position = getattr(data.load(rows), "position", None)
    located = position is not None and np.all(np.diff(position) > 0)
    with figure(args, 1, 1, width=9) as axes:
        along = position if located else np.array(rows)
        ax = jaxinv.plot.section(result, along, ax=axes[0, 0], unit=length_unit(args.depth))
        if not located:
            ax.set_xlabel("trace number")


def _inputs(args: Namespace) -> list[Path]:
    named = (getattr(args, name) for name in _FILES)
    return [
        part for name in named if name and Path(name).is_file() for part in companions(Path(name))
    ]


def _flags(args: Namespace) -> dict[str, str]:
    """The flags that shape the result, in metres, hertz and seconds."""
    chosen = {name: v for name, v in vars(args).items() if v is not None and v is not False}
    return {name: str(value) for name, value in chosen.items() if name not in _INCIDENTAL}


def _fingerprint(args: Namespace, inputs: list[Path]) -> str:
    flags = {
        name: v for name, v in _flags(args).items() if not (name in _FILES and Path(v).is_file())
    }
    digest = hashlib.sha256(repr((jaxinv.__version__, sorted(flags.items()))).encode())
    for path in inputs:
        with path.open("rb") as stream:
            digest.update(hashlib.file_digest(stream, "sha256").digest())
    return digest.hexdigest()
