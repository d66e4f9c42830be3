"""`jaxinv demo`: each method on simulated data, beside the truth."""

from typing import NamedTuple

import jax
import numpy as np

import jaxinv
from jaxinv import AscendingMarching, LayerFit, Layers, Reconstruction, Status, TailMarching
from jaxinv.cli.figures import figure
from jaxinv.cli.request import Demo
from jaxinv.reporting.layers import describe
from jaxinv.reporting.summary import aligned


class _Case(NamedTuple):
    title: str
    permittivity: list[float]
    thickness: list[float]
    top: float
    noise: float


_CASES = (
    _Case("The paper's slab of 4", [1, 4], [1 / 4, 1 / 12], top=1.5, noise=0.0),
    _Case("The paper's slab of 7", [1, 7], [1 / 4, 1 / 12], top=1.5, noise=0.0),
    _Case("Three layers", [1, 3, 8, 2], [0.2, 0.15, 0.1, 0.25], top=15.0, noise=0.01),
)
_CLOSING = (
    "The marches find how much is there (the excess) and where (the centroid), but not the peak.\n"
    "The paper's march diverges on a strong target or a wide band, and its status says so."
)


def run(command: Demo) -> int:
    command.outputs.check()
    print("Simulated data. The first run compiles each method, which takes a moment.", flush=True)
    studies = [_study(case) for case in _CASES]
    print("\n" + _CLOSING)
    if command.outputs.plot:
        with figure(command.outputs, 1, len(studies), width=4.4) as axes:
            for ax, case, (truth, results) in zip(axes[0], _CASES, studies, strict=True):
                for result in results:
                    jaxinv.plot.profile(
                        result, truth if result is results[-1] else None, ax=ax, unit=None
                    )
                ax.set(title=case.title, ylim=(0, 1.7 * max(case.permittivity)))
                ax.legend(fontsize="small", loc="upper right")
    return int(not all(results[-1].ok for _, results in studies))


def _study(case: _Case) -> tuple[Layers, list[Reconstruction]]:
    truth = Layers(case.permittivity, case.thickness)
    k = np.linspace(0.5, case.top, 51)
    spectrum = jaxinv.simulate(truth, k, noise=case.noise, key=jax.random.key(0))
    results = [
        jaxinv.invert(spectrum, m) for m in (TailMarching(), AscendingMarching(), LayerFit())
    ]

    amount = (truth.permittivity - 1) * truth.thickness
    centroid = amount @ (truth.start + truth.thickness / 2) / amount.sum()
    numbers = [f"{value:.3f}" for value in (max(case.permittivity), amount.sum(), centroid)]
    rows = [
        [
            "",
            "status",
            "contrast",
            "excess",
            "centroid",
            "misfit",
            "layers (permittivity x thickness)",
        ],
        ["truth", "", *numbers, "", _layers(case.permittivity[1:], case.thickness[1:])],
        *map(_row, results),
    ]
    noise = f"{case.noise:.0%} noise" if case.noise else "no noise"
    print(f"\n{case.title}: k from 0.5 to {case.top:g}, {noise}\n{aligned(rows)}", flush=True)
    return truth, results


def _row(result: Reconstruction) -> list[str]:
    name, status = result.method.partition("(")[0], Status(int(result.status))
    if status:
        return [name, status.label, *[""] * 5]
    numbers = [f"{value:.3f}" for value in (result.contrast, result.excess, result.centroid)]
    layers = [] if result.layers is None else describe(result)[:-1]
    columns = ([layer.values[name] for layer in layers] for name in ("permittivity", "thickness"))
    return [name, "ok", *numbers, f"{result.misfit:.1%}", _layers(*columns)]


def _layers(permittivity: list[float], thickness: list[float]) -> str:
    return ", ".join(f"{c:.2f} x {d:.3f}" for c, d in zip(permittivity, thickness, strict=True))
