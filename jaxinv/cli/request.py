"""From the words of a command line to one typed, immutable request."""

import dataclasses
from argparse import Namespace
from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from jaxinv.cli.arguments import parser
from jaxinv.geometry import Antenna, Geometry, Oblique, Waveguide
from jaxinv.io.stored.store import check_destinations
from jaxinv.methods.base import Method
from jaxinv.survey.hosts import Hosts
from jaxinv.survey.request import METHODS, Model, Reading, Request, flag

_PICTURES = (".png", ".pdf", ".svg", ".eps", ".jpg", ".jpeg", ".tif", ".tiff", ".webp")
_METHOD_FLAGS = ("backing", "max_layers", "nodes", "sweeps", "material", "thickness")


@dataclass(frozen=True)
class Outputs:
    """What to print and write."""

    json: bool = False
    output: Path | None = None
    plot: Path | None = None
    overwrite: bool = False

    def check(self, inputs: Sequence[Path | None] = ()) -> None:
        """Refuse now, not after the work, what could not be written."""
        if self.plot and self.plot.suffix.lower() not in _PICTURES:
            raise ValueError(f"--plot {self.plot} must end in one of {', '.join(_PICTURES)}.")
        check_destinations([self.output, self.plot], inputs, self.overwrite)


@dataclass(frozen=True)
class Demo:
    outputs: Outputs


@dataclass(frozen=True)
class Invert:
    survey: Request
    outputs: Outputs


@dataclass(frozen=True)
class Calibrate:
    files: tuple[Path, ...]
    contrast: tuple[float, ...]
    fit: tuple[str, ...]
    front: tuple[float, ...] | None
    reading: Reading
    model: Model
    outputs: Outputs


def parse(argv: Sequence[str]) -> Demo | Invert | Calibrate:
    args = parser().parse_args(argv)
    outputs = Outputs(**_fields(Outputs, args))
    if args.command == "demo":
        return Demo(outputs)
    reading = Reading(**_fields(Reading, args))
    model = Model(
        args.depth, _method(args), args.background, args.bounds, args.tolerance, _geometry(args)
    )
    if args.command == "calibrate":
        files = tuple(args.files)
        return Calibrate(files, args.contrast, args.fit, args.front, reading, model, outputs)
    hosts = Hosts(**_fields(Hosts, args))
    return Invert(Request(args.file, reading, model, args.output, args.overwrite, hosts), outputs)


def _fields(kind: Any, args: Namespace) -> dict[str, Any]:
    """The flags that have the names of a dataclass's fields."""
    names = {field.name for field in dataclasses.fields(kind)}
    return {name: value for name, value in vars(args).items() if name in names}


def _geometry(args: Namespace) -> Geometry | None:
    if args.angle is not None:
        return Oblique(args.angle, args.polarization or "s")
    if args.polarization:
        raise ValueError("--polarization needs an --angle.")
    if args.waveguide:
        return Waveguide(args.waveguide)
    return Antenna(args.height) if args.height else None


def _method(args: Namespace) -> Method:
    kind = METHODS[args.method]
    names = _METHOD_FLAGS + ("fit",) * (args.command == "invert")
    given = {name: v for name in names if (v := getattr(args, name)) is not None}
    if foreign := sorted(given.keys() - _fields(kind, args).keys()):
        raise ValueError(f"{flag(foreign[0])} does not apply to --method {args.method}.")
    return kind(**given)
