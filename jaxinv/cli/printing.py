"""Results on standard output, as text or as JSON."""

import json
import math
from collections import Counter
from typing import Any

import jax

from jaxinv.reporting import summary as report
from jaxinv.result import Reconstruction
from jaxinv.status import Status
from jaxinv.support import units
from jaxinv.survey.request import Model

_ROW = "{:>7}  {:<12}  {:>8}  {:>18}  {:>7}  {}"


def length_unit(depth: float) -> str:
    return "m" if depth > 2 else "mm"


class Printer:
    """Turns results into lines as they come, and counts how they ended."""

    def __init__(self, model: Model, as_json: bool, impedance: float | None) -> None:
        self.tally: Counter[Status] = Counter()
        self._model, self._as_json, self._impedance = model, as_json, impedance
        self._unit = length_unit(model.depth)
        self._scale = 1 / units.LENGTH[self._unit]

    def lines(self, result: Reconstruction, rows: range) -> str:
        result = jax.device_get(result)
        members = [result[i] for i in range(len(rows))] if result.status.ndim else [result]
        first = not self.tally
        self.tally.update(Status(int(member.status)) for member in members)
        summaries = [self._summary(member, row) for member, row in zip(members, rows, strict=False)]
        if self._as_json:
            return "\n".join(json.dumps(summary) for summary in summaries)
        if not result.status.ndim:
            return report.text(result, self._scale, self._unit, self._impedance) + _range(
                summaries[0]
            )
        heading = _ROW.format("trace", "status", "contrast", "95% interval", "misfit", "layers")
        return "\n".join([heading] * first + [self._row(summary) for summary in summaries])

    def closing(self) -> str:
        """How many traces ended each way, with advice for each kind of failure."""
        return "\n".join(
            f"{count} {status.label}" + (f": {status.message}" if status else "")
            for status, count in sorted(self.tally.items())
        )

    def _summary(self, result: Any, row: int) -> dict[str, Any]:
        """The JSON object. A failure keeps only its misfit, so it cannot pass for an answer."""
        status = Status(int(result.status))
        summary: dict[str, Any] = {"trace": row, "status": status.label}
        summary |= dict.fromkeys(("contrast", "contrast_interval", "product_only", "backing"))
        summary |= {
            "excess": None,
            "centroid": None,
            "misfit": _number(result.misfit),
            "layers": [],
        }
        if status:
            return summary | {"message": status.message}
        summary |= {
            name: _number(getattr(result, name)) for name in ("contrast", "excess", "centroid")
        }
        if result.uncertainty is not None:
            summary["contrast_interval"] = [_number(end) for end in result.contrast_interval]
            summary["product_only"] = bool(result.uncertainty.product_only)
        if (layers := result.layers) is not None:
            summary["backing"] = _number(layers.backing.real) or "metal"
            summary["layers"] = [_layer(layers, i) for i in report.target_layers(result)]
        if len(set(self._model.background)) > 1:
            ends = result.permittivity_range(*self._model.background)
            summary["permittivity_range"] = [_number(end) for end in ends]
        return summary

    def _row(self, summary: dict[str, Any]) -> str:
        layers = (
            f"{layer['thickness'] * self._scale:.4g} {self._unit} of {layer['permittivity']:.3g}"
            for layer in summary["layers"]
        )
        contrast, interval, misfit = (
            summary[n] for n in ("contrast", "contrast_interval", "misfit")
        )
        return _ROW.format(
            summary["trace"],
            summary["status"],
            "" if contrast is None else f"{contrast:.4g}",
            "" if interval is None else "{:.4g} to {:.4g}".format(*interval),
            "" if misfit is None else f"{misfit:.1%}",
            ", ".join(layers) + (" (only the product is fixed)" if summary["product_only"] else ""),
        ).rstrip()


def _range(summary: dict[str, Any]) -> str:
    if (ends := summary.get("permittivity_range")) is None:
        return ""
    return "\n\nOver the range of the background, the permittivity is {:.3g} to {:.3g}.".format(
        *ends
    )


def _layer(layers: Any, index: int) -> dict[str, float]:
    return {
        "start": float(layers.start[index]),
        "thickness": float(layers.thickness[index]),
        "permittivity": float(layers.permittivity[index].real),
        "loss_tangent": float(layers.loss_tangent[index]),
    }


def _number(value: Any) -> float | None:
    return float(value) if math.isfinite(value) else None
