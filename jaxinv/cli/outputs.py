"""Guards on what a command writes: nothing is overwritten, and only the same run resumes."""

import hashlib
from argparse import Namespace
from pathlib import Path
from typing import Any

import jaxinv
from jaxinv.io.readers.read import companions
from jaxinv.io.stored.store import check_destination

_SUFFIXES = (".png", ".pdf", ".svg", ".eps", ".jpg", ".jpeg", ".tif", ".tiff", ".webp")
# Flags that change no result, and so may differ when a run resumes.
_INCIDENTAL = {"json", "output", "plot", "overwrite", "coordinator", "processes", "rank"}
_FILES = ("file", "reference", "empty", "calibration")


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


def input_files(args: Namespace) -> list[Path]:
    named = (getattr(args, name) for name in _FILES)
    return [
        part for name in named if name and Path(name).is_file() for part in companions(Path(name))
    ]


def result_flags(args: Namespace) -> dict[str, str]:
    """The flags that shape the result, in metres, hertz and seconds."""
    chosen = {name: v for name, v in vars(args).items() if v is not None and v is not False}
    return {name: str(value) for name, value in chosen.items() if name not in _INCIDENTAL}


def fingerprint(args: Namespace, inputs: list[Path]) -> str:
    flags = {
        name: v
        for name, v in result_flags(args).items()
        if not (name in _FILES and Path(v).is_file())
    }
    digest = hashlib.sha256(repr((jaxinv.__version__, sorted(flags.items()))).encode())
    for path in inputs:
        with path.open("rb") as stream:
            digest.update(hashlib.file_digest(stream, "sha256").digest())
    return digest.hexdigest()
