"""Results on standard output, as text or as JSON."""

import json
import math
from typing import Any

import jax

from jaxinv.reporting import summary as report
from jaxinv.reporting.layers import Layer, describe
from jaxinv.reporting.notes import Tally
from jaxinv.result import Reconstruction
from jaxinv.status import Status
from jaxinv.support import units
from jaxinv.survey.request import Request

_ROW = "{:>7}  {:<12}  {:>8}  {:>18}  {:>7}  {:>7}  {}"
_ANSWER = (
    *("contrast", "contrast_interval", "product_only", "backing", "excess", "centroid", "offset"),
    *("backing_conductivity", "backing_debye", "calibration"),
)
_DEBYE = "static", "infinite", "relaxation_time"


def length_unit(depth: float) -> str:
    return "m" if depth > 2 else "mm"


class Printer:
    """Turns one file's results into lines as they come, and counts how they ended."""

    def __init__(self, request: Request, as_json: bool, impedance: float | None) -> None:
        self.tally = Tally()
        self._request, self._as_json, self._impedance = request, as_json, impedance
        self._unit = length_unit(request.model.depth)
        self._scale = 1 / units.LENGTH[self._unit]

    def lines(self, result: Reconstruction, rows: range) -> str:
        result = jax.device_get(result)
        members = [result[i] for i in range(len(rows))] if result.status.ndim else [result]
        first = not self.tally.traces
        self.tally.add(result)
        summaries = [self._summary(member, row) for member, row in zip(members, rows, strict=False)]
        if self._as_json:
            return "\n".join(json.dumps(summary) for summary in summaries)
        if not result.status.ndim:
            text = report.text(result, self._scale, self._unit, self._impedance)
            return text + _range(summaries[0])
        names = "trace", "status", "contrast", "95% interval", "misfit", "judged", "layers"
        return "\n".join([_ROW.format(*names)] * first + [self._row(s) for s in summaries])

    def closing(self) -> str:
        """How many traces ended each way, with advice for each kind of failure, then the notes."""
        return "\n".join([*self.tally.verdicts(), *self.tally.notes(causes=False)])

    def _summary(self, result: Any, row: int) -> dict[str, Any]:
        """The JSON object. A failure keeps only its misfit, so it cannot pass for an answer."""
        status = Status(int(result.status))
        summary: dict[str, Any] = {"file": str(self._request.file), "trace": row}
        summary |= {"status": status.label} | dict.fromkeys(_ANSWER)
        summary |= {name: _number(getattr(result, name)) for name in ("misfit", "judged_misfit")}
        summary |= {"layers": [], "errors": [], "sheets": [], "notes": result.notes}
        if status:
            return summary | {"message": result.message}
        numbers = "contrast", "excess", "centroid", "offset"
        summary |= {name: _number(getattr(result, name)) for name in numbers}
        if (errors := result.uncertainty) is not None:
            summary["contrast_interval"] = [_number(end) for end in result.contrast_interval]
            summary["product_only"] = bool(errors.product_only)
            summary["calibration"] = _calibration(result.calibration, errors)
        if result.layers is not None:
            summary |= _layers(describe(result))
        elif result.permittivity_interval is not None:
            summary["profile"] = _profile(result)
        if len(set(background := self._request.model.background)) > 1:
            summary["permittivity_range"] = [*map(_number, result.permittivity_range(*background))]
        return summary

    def _row(self, summary: dict[str, Any]) -> str:
        sheets = {sheet["layer"] for sheet in summary["sheets"] if not summary["product_only"]}
        layers = (
            "a sheet"
            if number in sheets
            else f"{a['thickness'] * self._scale:.4g} {self._unit} of {a['permittivity']:.3g}"
            for number, a in enumerate(summary["layers"])
        )
        contrast, interval = summary["contrast"], summary["contrast_interval"]
        return _ROW.format(
            summary["trace"],
            summary["status"],
            "" if contrast is None else f"{contrast:.4g}",
            "" if interval is None else "{:.4g} to {:.4g}".format(*interval),
            *(
                "" if summary[n] is None else f"{summary[n]:.1%}"
                for n in ("misfit", "judged_misfit")
            ),
            ", ".join(layers) + (" (only the product is fixed)" if summary["product_only"] else ""),
        ).rstrip()


def _range(summary: dict[str, Any]) -> str:
    if (ends := summary.get("permittivity_range")) is None:
        return ""
    low, high = ends
    return f"\n\nOver the range of the background, the permittivity is {low:.3g} to {high:.3g}."


def _layers(described: list[Layer]) -> dict[str, Any]:
    *layers, backing = described
    names = "start", "thickness", "permittivity", "loss_tangent", "conductivity"
    return {
        "layers": [{n: a.values[n] for n in names} | {"debye": _debye(a)} for a in layers],
        "errors": [
            {name: _number(error) for name, error in a.errors.items() if name in a.values}
            for a in described
        ],
        "sheets": [
            {"layer": number, "product": a.values["product"]}
            for number, a in enumerate(layers)
            if a.sheet
        ],
        "backing": backing.wall or backing.values["permittivity"],
        "backing_conductivity": backing.values.get("conductivity"),
        "backing_debye": _debye(backing),
    }


def _profile(result: Any) -> dict[str, Any]:
    low, high = result.permittivity_interval
    columns = {"depth": result.x, "permittivity": result.permittivity, "low": low, "high": high}
    first = result.profile.permittivity[0]
    tangent = abs(float(first.imag / first.real))
    return {name: values.tolist() for name, values in columns.items()} | {"loss_tangent": tangent}


def _debye(layer: Layer) -> dict[str, float] | None:
    return {name: layer.values[name] for name in _DEBYE} if "static" in layer.values else None


def _calibration(found: Any, errors: Any) -> dict[str, float | None] | None:
    if not (errors.gain > 0 or errors.phase > 0):
        return None
    numbers = found.gain, errors.gain, found.phase, errors.phase
    return dict(
        zip(("gain", "gain_error", "phase", "phase_error"), map(_number, numbers), strict=True)
    )


def _number(value: Any) -> float | None:
    return float(value) if math.isfinite(value) else None
