"""Pictures in one call. Each takes `ax=`, or makes a figure, and returns the axes.

`unit` is the unit in which to show lengths that are in metres, such as "mm". With `unit=None`
lengths have no unit, as in the paper, and spectra are shown against wavenumber.
"""

from collections.abc import Sequence
from typing import Any

import jax
import numpy as np
from jaxtyping import ArrayLike, Float
from matplotlib.axes import Axes
from matplotlib.cm import ScalarMappable
from matplotlib.colors import Normalize
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator

from jaxinv.calibration import CalibrationFit
from jaxinv.media import Layers, Profile, materials
from jaxinv.result import Reconstruction
from jaxinv.spectrum import WAVENUMBER_PER_HERTZ, Spectrum
from jaxinv.status import Status
from jaxinv.studies.sensitivity import Sensitivity
from jaxinv.support import units
from jaxinv.trace import Trace

__all__ = ["calibration", "fit", "history", "material", "profile", "section", "trace"]

_PERMITTIVITY = "relative permittivity"
_SHARP = 4001
_FAILED = "crimson"


def profile(
    result: Reconstruction,
    truth: Layers | Profile | None = None,
    *,
    ax: Axes | None = None,
    unit: str | None = "m",
    label: str | None = None,
) -> Axes:
    """Permittivity against depth, with its 95% range, and the truth if given."""
    result, ax = _single(result), _axes(ax)
    scale, x = _scale(unit), _depths(result)
    name = label or result.method.partition("(")[0]
    if not result.ok:
        name += f", FAILED: {Status(int(result.status)).label}"
    values = np.asarray(result.permittivity_at(x))
    (line,) = ax.plot(x * scale, values, "-" if result.ok else ":", label=name)
    if result.ok and result.uncertainty is not None:
        low, high = _range(result, x)
        shade: Any = {"color": line.get_color(), "alpha": 0.2, "linewidth": 0}
        ax.fill_between(x * scale, low, high, label="95% range", **shade)
    if np.isinf(values).any():
        ax.axvspan(x[np.isinf(values)][0] * scale, x[-1] * scale, color="0.6", label="metal")
    if truth is not None:
        background = result.settings["background"]
        truth = truth.at(result.band.mean(), background) if isinstance(truth, Layers) else truth
        true = truth.permittivity_at(x, background)
        ax.plot(x * scale, true, "k--", linewidth=1, label="truth")
    ax.set(xlabel=_labelled("depth", unit), ylabel=_PERMITTIVITY, xlim=(0, x[-1] * scale))
    ax.legend()
    return ax


def fit(
    result: Reconstruction, spectrum: Spectrum, *, ax: Axes | None = None, unit: str | None = "m"
) -> Axes:
    """The measured reflection as points, and that of the reconstruction as lines."""
    result, spectrum, ax = _single(result), jax.device_get(spectrum), _axes(ax)
    if spectrum.reflection.ndim > 1:
        raise ValueError("This spectrum is a batch. Plot one member, such as spectrum[0].")
    used = np.isfinite(
        np.zeros(spectrum.wavenumber.shape) if spectrum.noise is None else spectrum.noise
    )
    if result.geometry is not None:
        used &= spectrum.wavenumber >= result.band[0] * (1 - 1e-9)
    k, measured = spectrum.wavenumber[used], spectrum.reflection[used]
    fine = np.linspace(k.min(), k.max(), 1000)
    fitted = np.asarray(result.predict(fine).reflection)
    scale = 1.0 if unit is None else 1e-9 / WAVENUMBER_PER_HERTZ
    for part, name, colour in ((np.real, "real", "C0"), (np.imag, "imaginary", "C1")):
        dots: Any = {"color": colour, "markersize": 4 if k.size < 200 else 2, "alpha": 0.5}
        ax.plot(k * scale, part(measured), ".", label=f"{name}, data", **dots)
        ax.plot(fine * scale, part(fitted), color=colour, linewidth=1, label=f"{name}, fit")
    verdict = "" if result.ok else f", FAILED: {Status(int(result.status)).label}"
    ax.set(
        xlabel="wavenumber (rad per unit length)" if unit is None else "frequency (GHz)",
        ylabel="reflection S11",
        title=f"misfit {result.misfit:.2%}{verdict}",
    )
    ax.margins(y=0.25)
    ax.legend(ncols=2, fontsize="small")
    return ax


def material(result: Reconstruction, *, ax: Axes | None = None) -> Axes:
    """ε' and ε'' of each layer and of a half-space, against frequency over the band."""
    result = _single(result)
    if result.layers is None or not result.band.any():
        raise ValueError("This result has no materials. Use the layer fit.")
    ax, background = _axes(ax), result.settings["background"]
    k = np.linspace(result.band[0], result.band[1], 200)
    with jax.enable_x64(True):
        values = np.asarray(materials(result.layers, background).at(k[:, None])).T
    shown = np.append(result.layers.thickness > 0, True) & np.isfinite(values).all(axis=1)
    shown &= values.any(axis=1)
    shown[[0, -1]] &= (values[[0, -1]] != background).any(axis=1)
    for number, i in enumerate(np.flatnonzero(shown), start=1):
        name = "backing" if i == len(values) - 1 else f"layer {number}"
        frequency = k / WAVENUMBER_PER_HERTZ / 1e9
        (line,) = ax.plot(frequency, values[i].real, label=f"{name}, ε'")
        ax.plot(frequency, -values[i].imag, "--", color=line.get_color(), label=f"{name}, ε''")
    ax.set(xlabel="frequency (GHz)", ylabel=_PERMITTIVITY)
    if not result.ok:
        ax.set_title(f"FAILED: {Status(int(result.status)).label}", color=_FAILED)
    if shown.any():
        ax.legend(fontsize="small")
    return ax


def trace(
    trace: Trace,
    *,
    gate: tuple[float, float] | None = None,
    band: tuple[float, float] | Spectrum | None = None,
    ax: Sequence[Axes] | None = None,
) -> Sequence[Axes]:
    """A trace with its gate in seconds, and its spectrum with a band in hertz, on two axes.

    A `Spectrum` made from the trace can stand for its band.
    """
    if trace.amplitude.ndim > 1:
        raise ValueError("This trace is a batch. Plot one member, such as trace[0].")
    left, right = _figure((9, 3.4)).subplots(1, 2) if ax is None else ax
    left.plot(np.asarray(trace.time) * 1e9, trace.amplitude, linewidth=1)
    left.set(xlabel="time (ns)", ylabel="amplitude (as recorded)")
    if gate is not None:
        left.axvspan(gate[0] * 1e9, gate[1] * 1e9, color="C2", alpha=0.15, label="gate")
        left.legend()
        trace = trace.gate(*gate)
    time = np.linspace(float(trace.time[0]), float(trace.time[-1]), trace.time.size)
    strength = np.abs(np.fft.rfft(np.interp(time, trace.time, trace.amplitude)))[1:]
    frequency = np.fft.rfftfreq(time.size, time[1] - time[0])[1:] / 1e9
    right.plot(frequency, 20 * np.log10(strength / (strength.max() or 1) + 1e-5), linewidth=1)
    right.set(xlabel="frequency (GHz)", ylabel="amplitude (dB from the peak)")
    if band is not None:
        ends = np.asarray(band.frequency if isinstance(band, Spectrum) else band) / 1e9
        right.axvspan(ends.min(), ends.max(), color="C1", alpha=0.15, label="band")
        right.set_xlim(0, min(3 * ends.max(), frequency[-1]))
        right.legend()
    return left, right


def history(result: Reconstruction, *, ax: Axes | None = None, unit: str | None = "m") -> Axes:
    """A march's profile after each sweep."""
    result = _single(result)
    if result.history is None:
        raise ValueError("This result has no history. Use a march with history=True.")
    ax = _axes(ax)
    colours = ScalarMappable(Normalize(1, max(len(result.history), 2)), "viridis")
    for sweep, values in enumerate(result.history, start=1):
        ax.plot(
            result.x * _scale(unit), values, color=colours.to_rgba(np.array(sweep)), linewidth=1
        )
    ax.figure.colorbar(colours, ax=ax, label="sweep", ticks=MaxNLocator(integer=True))
    ax.set(xlabel=_labelled("depth", unit), ylabel=_PERMITTIVITY)
    if not result.ok:
        ax.set_title(f"FAILED: {Status(int(result.status)).label}", color=_FAILED)
    return ax


def section(
    result: Reconstruction,
    position: Float[ArrayLike, " traces"] | None = None,
    *,
    ax: Axes | None = None,
    unit: str | None = "m",
) -> Axes:
    """A survey as permittivity by position in metres and depth. Failed traces are left blank."""
    result = jax.device_get(result)
    if result.status.ndim != 1:
        raise ValueError(f"A section needs a batch with one axis; got {result.status.shape}.")
    along = np.arange(result.status.size) if position is None else np.asarray(position)
    ax, failed = _axes(ax, (8, 3.8)), ~np.asarray(result.ok)
    depth = np.atleast_2d(result.x)[0] * _scale(unit)
    values = np.ma.masked_invalid(np.where(failed[:, None], np.nan, result.permittivity))
    mesh = ax.pcolormesh(along, depth, values.T, shading="nearest", rasterized=True)
    if not failed.all():
        ax.figure.colorbar(mesh, ax=ax, label=_PERMITTIVITY)
    if failed.any():
        marks = along[failed], np.full(failed.sum(), depth[-1] / 2)
        ax.plot(*marks, "x", color=_FAILED, label=f"failed ({failed.sum()})")
        ax.legend(loc="lower right")
    ax.set(
        xlabel="trace number" if position is None else "position (m)",
        ylabel=_labelled("depth", unit),
        ylim=(depth[-1], 0),
    )
    return ax


def calibration(
    study: Sensitivity | CalibrationFit, *, ax: Axes | None = None, label: str | None = None
) -> Axes:
    """Contrast against gain with its tangents, or the loss of a fit at each step."""
    study, ax = jax.device_get(study), _axes(ax)
    if isinstance(study, CalibrationFit):
        ax.semilogy(study.loss, "o-", label=label)
        ax.set(xlabel="step", ylabel="loss", title=None if study.ok else "FAILED")
        ax.xaxis.set_major_locator(MaxNLocator(integer=True))
    else:
        _gain_curve(ax, study, label)
    if ax.get_legend_handles_labels()[0]:
        ax.legend()
    return ax


def _gain_curve(ax: Axes, study: Any, label: str | None) -> None:
    if study.contrast.ndim > 1:
        raise ValueError("This study is of a batch. Make it from one spectrum to plot it.")
    (line,) = ax.plot(study.gain, np.where(study.ok, study.contrast, np.nan), "o-", label=label)
    reach = np.array([[-1], [1]]) * np.ptp(study.gain) / (3 * study.gain.size)
    tangents = study.gain + reach, study.contrast + reach * study.derivative
    ax.plot(*(ends[:, study.ok] for ends in tangents), color="0.2", linewidth=0.8)
    if not study.ok.all():
        gains, name = study.gain[~study.ok], f"{label}, failed" if label else "failed"
        floor: Any = {"transform": ax.get_xaxis_transform(), "color": line.get_color()}
        ax.plot(gains, np.full(gains.size, 0.03), "x", label=name, **floor)
    ax.set(xlabel="gain", ylabel="contrast (permittivity / background)")


def _depths(result: Any) -> np.ndarray:
    """A fine grid, and both sides of every face, so that no layer is too thin to show."""
    depth = result.settings["depth"]
    x = np.linspace(0, 1, _SHARP)[:-1] * depth
    faces = np.zeros(0) if result.layers is None else np.cumsum(result.layers.thickness)
    sides = np.outer(faces, [1 - 1e-9, 1 + 1e-9]).ravel()
    return np.union1d(x, sides[sides < x[-1]])


def _range(result: Any, x: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Two standard errors, or the profiled interval for the layer that holds the contrast."""
    if result.permittivity_interval is not None:
        low, high = (np.interp(x, result.x, end) for end in result.permittivity_interval)
        return low, high
    layers, errors, settings = result.layers, result.uncertainty, result.settings
    middle = layers.at(result.band.mean(), settings["background"])
    value = np.append(middle.permittivity, middle.backing).real
    error = np.append(errors.permittivity, errors.backing)
    holds = np.isclose(value, result.contrast * settings["background"]) & (error > 0)
    slot = np.searchsorted(np.cumsum(layers.thickness), x, side="right")
    low, high = (
        np.where(holds, end * settings["background"], value + side * 1.96 * error)[slot]
        for end, side in zip(errors.contrast, (-1, 1), strict=True)
    )
    low = np.minimum(np.maximum(low, settings["lower"]), value[slot])
    return low, np.where(np.isinf(high), high, np.minimum(high, settings["upper"]))


def _single(result: Reconstruction) -> Reconstruction:
    if result.status.ndim:
        raise ValueError(
            "This result is a batch. Plot one member, such as result[0], or a section."
        )
    return jax.device_get(result)


def _figure(size: tuple[float, float]) -> Figure:
    import matplotlib.pyplot as plt  # it chooses a backend, which callers with axes do not need

    return plt.figure(figsize=size, layout="constrained")


def _axes(ax: Axes | None, size: tuple[float, float] = (6, 3.6)) -> Axes:
    return _figure(size).add_subplot() if ax is None else ax


def _scale(unit: str | None) -> float:
    if unit is not None and unit not in units.LENGTH:
        raise ValueError(f"unit must be None or one of {', '.join(units.LENGTH)}; got {unit!r}.")
    return 1.0 if unit is None else 1 / units.LENGTH[unit]


def _labelled(name: str, unit: str | None) -> str:
    return f"{name} ({unit or 'dimensionless'})"
