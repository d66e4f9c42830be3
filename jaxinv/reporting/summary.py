"""A reconstruction in words and tables, for a terminal or a notebook."""

from html import escape
from typing import Any

import jax
import numpy as np

from jaxinv.status import Status

# A `Reconstruction`, which prints itself through this module and so cannot be imported here.
Result = Any


def verdict(result: Result) -> str:
    """What the status means; for a batch, how many traces ended each way."""
    if not result.status.ndim:
        return Status(int(result.status)).message
    codes, counts = np.unique(np.asarray(result.status), return_counts=True)
    return "\n".join(
        f"{count} {Status(code).label}" + (f": {Status(code).message}" if code else "")
        for code, count in zip(codes, counts, strict=True)
    )


def text(result: Result, scale: float = 1.0, unit: str = "", impedance: float | None = None) -> str:
    """A summary, with lengths multiplied by `scale` and labelled `unit`.

    Given the port's `impedance`, each layer is also shown as a section of transmission line.
    """
    host = jax.device_get(result)
    lines, rows, notes = _parts(host, scale, unit)
    if rows and impedance is not None:
        c = np.append(host.layers.permittivity[target_layers(host)], host.layers.backing).real
        ohms = impedance * np.sqrt(host.settings["background"] / c)
        column = ["impedance (ohm)", *(f"{z:.3g}" for z in ohms)]
        rows = [[*row, cell] for row, cell in zip(rows, column, strict=True)]
    return "\n\n".join(filter(None, ["\n".join(lines), aligned(rows), "\n".join(notes)]))


def html(result: Result) -> str:
    lines, rows, notes = _parts(jax.device_get(result), 1.0, "")
    table = "".join(
        "<tr>" + "".join(f"<{tag}>{escape(cell)}</{tag}>" for cell in row) + "</tr>"
        for tag, row in zip(["th"] + ["td"] * len(rows), rows, strict=False)
    )
    above, below = ("<br>".join(escape(line) for line in part) for part in (lines, notes))
    return f"<p>{above}</p>" + (f"<table>{table}</table>" if rows else "") + f"<p>{below}</p>"


def aligned(rows: list[list[str]]) -> str:
    """Rows as columns of text."""
    widths = [max(map(len, column)) for column in zip(*rows, strict=True)]
    return "\n".join("  ".join(map(str.ljust, row, widths)).rstrip() for row in rows)


def target_layers(result: Result) -> list[int]:
    """The indices of the layers, without the padding or the gap of background in front."""
    if result.layers is None:
        return []
    used = np.asarray(result.layers.thickness) > 0
    used[0] &= result.layers.permittivity[0] != result.settings["background"]
    return np.flatnonzero(used).tolist()


def _parts(result: Result, scale: float, unit: str) -> tuple[list[str], list[list[str]], list[str]]:
    name = result.method.partition("(")[0]
    if result.status.ndim:
        lines = [f"{name} on a batch {result.status.shape}", *verdict(result).splitlines()]
        if (good := result.contrast[result.ok]).size:
            lines.append(f"contrast {good.min():.4g} to {good.max():.4g}")
        return lines, [], []
    status = Status(int(result.status))
    if status:
        misfit = f", misfit {result.misfit:.1%}" if np.isfinite(result.misfit) else ""
        return [f"{name} FAILED: {status.label}{misfit}", status.message], [], []

    suffix = f" {unit}" if unit else ""
    excess, centroid = result.excess * scale, result.centroid * scale
    contrast = f"contrast {result.contrast:.4g}"
    if result.uncertainty is not None:
        contrast += ", 95% interval {:.4g} to {:.4g}".format(*result.contrast_interval)
    lines = [
        f"{name}: ok, misfit {result.misfit:.2%}",
        contrast,
        f"excess {excess:.4g}{suffix}, centroid {centroid:.4g}{suffix}",
    ]
    return lines, _rows(result, scale, f" ({unit})" if unit else ""), _notes(result)


def _rows(result: Result, scale: float, unit: str) -> list[list[str]]:
    layers, errors = result.layers, result.uncertainty
    if layers is None:
        return []

    def cell(value: float, field: str, index: Any, scale: float = 1.0) -> str:
        error = 0.0 if errors is None else getattr(errors, field)[index] * scale
        return f"{value * scale:.5g}" + (f" +/- {error:.2g}" if error > 0 else "")

    rows = [["layer", f"start{unit}", f"thickness{unit}", "permittivity", "loss tangent"]]
    for number, i in enumerate(target_layers(result), start=1):
        rows.append([
            str(number),
            f"{layers.start[i] * scale:.5g}",
            cell(layers.thickness[i], "thickness", i, scale),
            cell(layers.permittivity[i].real, "permittivity", i),
            cell(layers.loss_tangent[i], "loss_tangent", i),
        ])  # fmt: skip
    behind = ["metal", ""]
    if np.isfinite(backing := layers.backing):
        behind = [cell(backing.real, "backing", ()), f"{abs(backing.imag) / backing.real:.3g}"]
    return [*rows, ["backing", f"{layers.thickness.sum() * scale:.5g}", "", *behind]]


def _notes(result: Result) -> list[str]:
    if result.uncertainty is None:
        return ["This method gives no interval, and its peak is not reliable: see the excess."]
    if result.uncertainty.product_only:
        return [
            "The data fix only the product of contrast and thickness, not each one: a thinner, "
            "denser layer fits as well. Higher frequencies would separate them."
        ]
    if result.contrast == 1:
        return ["No layer shows above the noise. One too thin to see could have any contrast."]
    return []
