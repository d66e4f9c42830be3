import json

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from numpy.testing import assert_allclose

import jaxinv as ji
from tests import time_stepping
from tests.helpers import C, approx

TIME = np.arange(400) * 5e-11


def ricker(delay, time=TIME):
    square = (np.pi * 1e9 * (time - delay)) ** 2
    return (1 - 2 * square) * jnp.exp(-square)


def echo(time=TIME):
    """A reflection of −0.3 that comes 2 ns after the plate's, and the plate's and the sky's."""
    direct = ricker(2e-9, time)
    parts = -0.3 * ricker(7e-9, time), -ricker(5e-9, time), 0
    return [ji.Trace(time, direct + part) for part in parts]


def expected(spectrum):
    return -0.3 * np.exp(-2j * np.pi * spectrum.frequency * 2e-9)


def survey(permittivity, thickness, backing, frequency, window):
    media = (permittivity, thickness, backing), ([], [], np.inf), ([], [], 1.0)
    target, plate, sky = (time_stepping.radar(*medium, frequency, window) for medium in media)
    noise = 0.002 * np.random.default_rng(0).normal(size=target.time.size)
    return ji.Trace(target.time, target.amplitude + noise).to_spectrum(reference=plate, empty=sky)


def test_a_weaker_layer_under_a_stronger_one():
    data = survey([9, 4], [0.06, 0.09], 12, frequency=2e9, window=10e-9)
    result = ji.invert(data, ji.LayerFit(backing="free"), depth=0.25)
    used = result.layers.thickness > 0.001
    assert result.ok
    assert_allclose(result.layers.permittivity[used].real, [9, 4], rtol=0.03)
    assert_allclose(result.layers.thickness[used], [0.06, 0.09], rtol=0.03)
    assert result.layers.backing.real == approx(12, rel=0.03)


def test_soil_on_metal():
    data = survey([6], [0.35], np.inf, frequency=5e8, window=60e-9)
    result = ji.invert(data, ji.LayerFit(backing="metal"), depth=0.6)
    assert result.ok
    assert result.contrast == approx(6, rel=0.03)
    assert result.layers.thickness.sum() == approx(0.35, rel=0.03)


@pytest.mark.parametrize("contrast", [6.5, 3.3, 4.6, 5.3, 0.3])
def test_the_papers_recipe_on_simulated_traces(contrast):
    simulated = time_stepping.scattered(contrast, front=0.25, width=0.15)
    trace = ji.Trace(simulated.time, simulated.amplitude * 1e7)
    assert trace.polarity() == (1 if contrast < 1 else -1)
    data = trace.to_spectrum(calibration=1e-7)
    result = ji.invert(data, bounds=trace.bounds())
    assert result.ok
    assert result.contrast == approx(contrast, rel=0.1)
    assert_allclose(result.permittivity_range(3, 5), [3 * contrast, 5 * contrast], rtol=0.1)


def test_the_command_follows_the_recipe(command, tmp_path):
    trace, path = time_stepping.scattered(0.3, front=0.25, width=0.15), tmp_path / "buried.npz"
    np.savez(path, time=trace.time, amplitude=trace.amplitude * 1e7)
    flags = "--depth=500mm", "--calibration=1e-7", "--background=3:5", "--json"
    status, out, _ = command("invert", path, *flags, "--plot", tmp_path / "buried.png")
    assert status == 0
    assert_allclose(json.loads(out)["permittivity_range"], [0.9, 1.5], rtol=0.1)


def test_the_shift_only_relabels_the_band():
    trace, band = echo()[0], (5e8, 1.5e9)
    shifted = trace.to_spectrum(calibration=1.0, band=band, shift=True)
    plain = trace.to_spectrum(calibration=1.0, band=band)
    assert_allclose(shifted.wavenumber, np.linspace(0.5, 1.5, 51))
    assert_allclose(shifted.reflection[::50], plain.reflection[np.array([0, -1])])


@pytest.mark.parametrize(
    "time", [TIME, 2e-8 * np.linspace(0, 1, 2000) ** 1.3], ids=["even", "uneven"]
)
def test_the_reference_removes_the_pulse(time):
    trace, (_, plate, sky) = echo(time)[0], echo()
    spectrum = trace.to_spectrum(reference=plate, empty=sky)
    assert_allclose(spectrum.reflection, expected(spectrum), atol=1e-4)
    assert 1e8 < spectrum.frequency[0] < 3e8 < 2e9 < spectrum.frequency[-1] < 2.4e9


def test_the_stated_noise_is_that_of_the_spectrum():
    trace, plate, sky = echo()
    noise = 0.01 * np.random.default_rng(0).normal(size=(300, TIME.size))
    spectra = ji.Trace(TIME, trace.amplitude + noise).to_spectrum(reference=plate, empty=sky)
    scatter = np.std(spectra.reflection, axis=0)
    assert scatter.max() > 5 * scatter.min()
    assert_allclose(spectra.noise.mean(axis=0), scatter, rtol=0.25)


def test_offset_gate_and_average():
    trace, plate, _ = echo()
    detectors = ji.Trace(TIME, trace.amplitude * np.array([[0.5], [1.5]]) + np.array([[3], [-1]]))
    gated = [
        t.gate(3.3e-9, 12e-9, taper=0.03) for t in (detectors.remove_offset().average(), plate)
    ]
    spectrum = gated[0].to_spectrum(reference=gated[1])
    assert_allclose(spectrum.reflection, expected(spectrum), atol=2e-3)


@pytest.mark.parametrize("transform", [lambda f: f, jax.jit], ids=["plain", "jit"])
def test_gradients_reach_the_samples_and_the_time_zero(transform):
    trace, plate, sky = echo()

    def excess(amplitude, time_zero):
        moved = ji.Trace(TIME, amplitude)
        spectrum = moved.to_spectrum(reference=plate, empty=sky, time_zero=time_zero * 1e-9)
        return ji.invert(spectrum, ji.AscendingMarching(21, 1, 5), depth=0.05).excess

    by_sample, by_time = transform(jax.grad(excess, (0, 1)))(trace.amplitude, 0.01)
    h, nudge = 1e-5, 1e-5 * ricker(5.1e-9)
    later, earlier = (excess(trace.amplitude, 0.01 + s * h) for s in (1, -1))
    assert by_time == approx((later - earlier) / (2 * h), rel=1e-3)
    more, less = (excess(trace.amplitude + s * nudge, 0.01) for s in (1, -1))
    assert by_sample @ nudge == approx((more - less) / 2, rel=1e-3)
    assert by_time != 0


def test_a_bad_trace_spoils_only_itself():
    trace, plate, sky = echo()
    amplitude = np.stack([trace.amplitude, np.where(TIME > 1e-8, np.nan, trace.amplitude)])

    def spectra(time_zero):
        return ji.Trace(TIME, amplitude).to_spectrum(
            reference=plate, empty=sky, time_zero=time_zero
        )

    assert np.isnan(spectra(0.0).reflection[1]).all()
    assert_allclose(spectra(0.0).reflection[0], expected(spectra(0.0)), atol=1e-9)
    assert np.isfinite(jax.grad(lambda t: spectra(t).reflection[0].real.sum())(0.0))


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda t: t.to_spectrum(), "metal plate.*calibration"),
        (lambda t: t.to_spectrum(reference=t, empty=t), "equals the empty trace"),
        (lambda t: t.to_spectrum(reference=ji.Trace(TIME * 1e9, t.amplitude)), "Check its unit"),
        (lambda t: t.to_spectrum(calibration=1, band=(C * 1e3, C * 2e3)), "sampling rate"),
        (lambda t: t.gate(2, 12), "keeps nothing"),
        (lambda t: ji.Trace(TIME[::-1], t.amplitude), "increase"),
    ],
)
def test_bad_input_is_named(call, message):
    with pytest.raises(ValueError, match=message):
        call(echo()[0])
