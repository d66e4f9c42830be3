"""From the flags to the arguments of `invert`."""

from argparse import Namespace
from typing import Any

from jaxinv.methods.ascending import AscendingMarching
from jaxinv.methods.base import Method
from jaxinv.methods.layer_fit import LayerFit
from jaxinv.methods.tail import TailMarching
from jaxinv.survey.measurement import flag

_METHODS: dict[str, tuple[type[Method], tuple[str, ...]]] = {
    "layers": (LayerFit, ("backing", "max_layers")),
    "tail": (TailMarching, ("nodes", "sweeps")),
    "ascending": (AscendingMarching, ("nodes", "sweeps")),
}


def settings(args: Namespace, suggested: tuple[float, float] | None = None) -> dict[str, Any]:
    """`suggested` bounds apply unless --bounds is given."""
    background = sum(args.background) / 2
    lower, upper = args.bounds or suggested or (1.0, 90.0)
    if not lower <= background <= upper:
        raise ValueError(
            f"--background {background:g} lies outside --bounds {lower:g}:{upper:g}. Widen them."
        )
    return {
        "method": _method(args),
        "depth": args.depth,
        "background": background,
        "bounds": (lower, upper),
        "tolerance": args.tolerance,
    }


def _method(args: Namespace) -> Method:
    kind, own = _METHODS[args.method]
    names = {name for _, flags in _METHODS.values() for name in flags}
    given = {name: getattr(args, name) for name in names if getattr(args, name) is not None}
    if foreign := sorted(given.keys() - set(own)):
        raise ValueError(f"{flag(foreign[0])} does not apply to --method {args.method}.")
    return kind(**given)
