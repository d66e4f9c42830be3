"""The files that a command writes. Figures are drawn without pyplot, and so need no screen."""

import contextlib
from argparse import Namespace
from collections.abc import Iterator
from typing import Any

from jaxinv.io.store import atomic, check_destination

_SUFFIXES = (".png", ".pdf", ".svg", ".eps", ".jpg", ".jpeg", ".tif", ".tiff", ".webp")


def check_outputs(args: Namespace, inputs: list[Any]) -> None:
    """Refuse now, not after the work, what could not be written."""
    if args.plot and args.plot.suffix.lower() not in _SUFFIXES:
        raise ValueError(f"--plot {args.plot} must end in one of {', '.join(_SUFFIXES)}.")
    taken = {path.resolve() for path in inputs if path}
    for path in filter(None, (getattr(args, "output", None), args.plot)):
        if path.resolve() in taken:
            raise ValueError(f"{path}: the command already uses this file. Choose another name.")
        check_destination(path, args.overwrite)
        taken.add(path.resolve())


@contextlib.contextmanager
def figure(args: Namespace, rows: int, columns: int, width: float = 5.0) -> Iterator[Any]:
    """A grid of axes, saved on leaving."""
    from matplotlib.figure import Figure  # slow to import

    canvas = Figure(figsize=(width * columns, 3.6 * rows), layout="constrained")
    yield canvas.subplots(rows, columns, squeeze=False)
    with atomic(args.plot, args.overwrite, "xb") as stream:
        canvas.savefig(stream, format=args.plot.suffix[1:].lower(), dpi=130)
