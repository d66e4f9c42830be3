"""`jaxinv invert`: stream a file through `invert`, printing and saving on the way."""

import itertools
import math
import sys
from argparse import Namespace
from collections.abc import Iterator

import numpy as np

from jaxinv.cli.figures import Picture
from jaxinv.cli.outputs import check_outputs, fingerprint, input_files, result_flags
from jaxinv.cli.printing import Printer
from jaxinv.cli.settings import settings
from jaxinv.inversion import batch
from jaxinv.inversion.invert import invert
from jaxinv.io.readers.read import naming
from jaxinv.io.stored import records
from jaxinv.io.stored.journal import Journal
from jaxinv.io.stored.store import write_result
from jaxinv.result import Reconstruction
from jaxinv.status import Status
from jaxinv.support.progress import progress_bar
from jaxinv.survey import hosts
from jaxinv.survey.measurement import Measurement, read_calibration

_LEAST_CHUNK = 32
_REPLAY_CHUNK = 2000

Part = tuple[range, Reconstruction]


def run(args: Namespace) -> int:
    leader, inputs = hosts.is_leader(args), input_files(args)
    journal = None
    if leader:
        check_outputs(args, inputs)
        if args.output:
            journal = Journal(args.output, fingerprint(args, inputs), restart=args.overwrite)
    try:
        done = hosts.join(args, journal.done if journal else 0)
        measurement = Measurement(args.file, args, read_calibration(args.calibration))
        parts = _solve(args, measurement, done, journal)
        if not leader:
            return max([int(not np.all(result.ok)) for _, result in parts], default=0)
        return _present(args, measurement, parts, journal)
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
    for first in range(0, journal.done, _REPLAY_CHUNK):
        part = list(itertools.islice(traces, _REPLAY_CHUNK))
        header = journal.header | {"shape": [] if data.single else [len(part)]}
        yield data.rows[first : first + len(part)], records.to_result(header, part)


def _present(
    args: Namespace, data: Measurement, parts: Iterator[Part], journal: Journal | None
) -> int:
    printer, picture = Printer(args, data.impedance), Picture(args, data)
    with progress_bar(len(data.rows), False if data.single else None) as bar:
        for rows, result in itertools.chain(_replay(journal, data), parts):
            bar.write(printer.lines(result, rows), file=sys.stdout)
            sys.stdout.flush()
            bar.update(len(rows))
            if args.plot:
                picture.add(rows, result)
    failed = set(printer.tally) != {Status.OK}
    if (failed and args.json) or not (data.single or args.json):
        print(printer.closing(), file=sys.stderr)
    if journal and journal.header:
        header = journal.header | {"command": result_flags(args)}
        write_result(args.output, header, journal.traces(), args.overwrite)
        journal.discard()
    if args.plot:
        picture.save()
    return int(failed)
