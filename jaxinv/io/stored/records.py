"""Results and calibrations as plain JSON values, and back. See docs/files.md for the format."""

import math
from typing import Any

import jax
import numpy as np

from jaxinv.calibration import FACTORS, Calibration, CalibrationFit
from jaxinv.media import Layers
from jaxinv.result import Reconstruction, Uncertainty
from jaxinv.status import Status

RESULT, CALIBRATION = "jaxinv-result", "jaxinv-calibration"
VERSIONS = {RESULT: 1, CALIBRATION: 1}

_NUMBERS = ("contrast", "excess", "centroid", "misfit", "permittivity")
_ERRORS = ("permittivity", "thickness", "loss_tangent", "backing")

Record = dict[str, Any]


def result_header(result: Reconstruction, shape: tuple[int, ...]) -> Record:
    """What the traces of a result share."""
    return _stamp(RESULT) | {
        "method": result.method,
        "settings": {name: _plain(value) for name, value in result.settings.items()},
        "shape": list(shape),
    }


def trace_records(result: Reconstruction) -> list[Record]:
    """One record for each trace, in row-major order."""
    result = jax.device_get(result)
    return [_trace_record(result, index) for index in np.ndindex(result.status.shape)]


def _trace_record(result: Reconstruction, index: tuple[int, ...]) -> Record:
    record: Record = {"status": int(result.status[index])}
    record |= {name: _plain(getattr(result, name)[index]) for name in _NUMBERS}
    if (layers := result.layers) is not None:
        permittivity = np.append(layers.permittivity[index], np.asarray(layers.backing)[index])
        record["layers"] = {
            "real": _plain(permittivity.real),
            "imag": _plain(permittivity.imag),
            "thickness": _plain(layers.thickness[index]),
        }
    if (errors := result.uncertainty) is not None:
        record["uncertainty"] = {name: _plain(getattr(errors, name)[index]) for name in _ERRORS} | {
            "contrast": [_plain(end[index]) for end in errors.contrast],
            "product_only": bool(errors.product_only[index]),
        }
    if result.history is not None:
        record["history"] = _plain(result.history[index])
    return record


def to_result(header: Record, traces: list[Record]) -> Reconstruction:
    def column(*keys: str, kind: Any = float) -> Any:
        values: Any = traces
        for key in keys:
            values = [entry[key] for entry in values]
        array = np.array(values, kind)
        return array.reshape((*header["shape"], *array.shape[1:]))

    layers = uncertainty = None
    if "layers" in traces[0]:
        permittivity = column("layers", "real").astype(complex)
        permittivity.imag = column("layers", "imag")
        layers = Layers(
            permittivity[..., :-1], column("layers", "thickness"), permittivity[..., -1]
        )
    if "uncertainty" in traces[0]:
        ends = column("uncertainty", "contrast")
        uncertainty = Uncertainty(
            **{name: column("uncertainty", name) for name in _ERRORS},
            contrast=(ends[..., 0], ends[..., 1]),
            product_only=column("uncertainty", "product_only", kind=bool),
        )
    status = column("status", kind=np.int32)
    for code in np.unique(status):
        Status(code)
    settings: Any = {name: np.array(value, float) for name, value in header["settings"].items()}
    return Reconstruction(
        **{name: column(name) for name in _NUMBERS},
        layers=layers,
        status=status,
        uncertainty=uncertainty,
        history=column("history") if "history" in traces[0] else None,
        settings=settings,
        method=header["method"],
    )


def calibration_record(value: Calibration | CalibrationFit) -> Record:
    def factors(calibration: Calibration) -> Record:
        return {name: _plain(getattr(calibration, name)) for name in FACTORS}

    if isinstance(value, Calibration):
        return _stamp(CALIBRATION) | factors(value)
    fit = {
        "error": factors(value.error),
        "loss": _plain(value.loss),
        "contrast": _plain(value.contrast),
        "status": int(value.status),
        "message": value.message,
    }
    return calibration_record(value.calibration) | {"fit": fit}


def to_calibration(record: Record) -> Calibration | CalibrationFit:
    def factors(record: Record) -> Calibration:
        return Calibration(*(np.array(record[name], float) for name in FACTORS))

    if (fit := record.get("fit")) is None:
        return factors(record)
    arrays: Any = [np.array(fit["loss"], float), np.array(fit["contrast"], float)]
    arrays += [np.array(Status(fit["status"]), np.int32), fit["message"]]
    return CalibrationFit(factors(record), factors(fit["error"]), *arrays)


def _stamp(kind: str) -> Record:
    return {"format": kind, "version": VERSIONS[kind]}


def _plain(array: Any) -> Any:
    """Nested lists. JSON has no NaN or infinity, so those become "nan" and "inf"."""

    def convert(value: Any) -> Any:
        if isinstance(value, list):
            return [convert(entry) for entry in value]
        return value if math.isfinite(value) else str(value)

    values = np.asarray(array, float)
    return values.tolist() if np.isfinite(values).all() else convert(values.tolist())
