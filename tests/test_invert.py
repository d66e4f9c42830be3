"""The entrance: its checks, float64, and methods written by users."""

import jax.numpy as jnp
import numpy as np
import pytest

import jaxinv as ji
from tests.helpers import NARROW, approx, paper_slab, python


class Born(ji.Method):
    """The example of docs/architecture.md."""

    def solve(self, problem):
        amount = jnp.mean(-2 * problem.reflection.imag / problem.wavenumber)
        return ji.Estimate(ji.Layers(jnp.array([1 + amount]), [1.0]))


def test_a_users_method_is_scaled_judged_and_batched():
    k = NARROW / 100
    data = ji.simulate(ji.Layers([[4.04], [4.08]], [[2.0], [2.0]]), k, background=4)
    result = ji.invert(data, Born(), depth=2, background=4)
    np.testing.assert_allclose(result.contrast, [1.01, 1.02], rtol=1e-3)
    assert result.ok.all()
    assert ji.invert(paper_slab(), Born()).status == ji.Status.POOR_FIT


def test_the_misfit_comes_from_the_forward_model():
    data = paper_slab()
    result = ji.invert(data, Born())
    residual = ji.simulate(result.medium, NARROW).reflection - data.reflection
    assert result.misfit == approx(np.linalg.norm(residual) / np.linalg.norm(data.reflection))


@pytest.mark.parametrize(
    ("data", "settings", "message"),
    [
        (paper_slab(), {"depth": 0}, "depth must be positive"),
        (paper_slab(), {"bounds": (5, 2)}, "must exceed the lower"),
        (paper_slab(), {"background": 0.5}, "within the bounds"),
        (paper_slab(), {"method": ji.LayerFit}, "instance"),
        (ji.Spectrum([0, 1, 1], [0, 0, 0]), {}, "at least 3"),
        (ji.Spectrum([1, 2, 3], [0, np.nan, 0]), {}, "NaN"),
        (ji.Trace(np.arange(9), np.arange(9)), {}, "to_spectrum"),
    ],
)
def test_bad_input_is_named(data, settings, message):
    with pytest.raises((ValueError, TypeError), match=message):
        ji.invert(data, **settings)


def test_with_x64_off_plain_calls_are_float64_and_traced_ones_explain():
    program = """
import jax, numpy as np, jaxinv as ji
data = ji.simulate(ji.Layers([[1, 4], [1, 5]], [0.25, 1 / 12]), np.linspace(0.5, 1.5, 51))
method = ji.TailMarching(nodes=21, sweeps=2)
for spectrum in (data, ji.Calibration(1.0).apply(data[0])):
    assert ji.invert(spectrum, method).excess.dtype == np.float64
time = np.arange(200) * 1e-10
pulse = ji.Trace(time, np.exp(-((time / 3e-10 - 20) ** 2))).gate(0, 2e-8).remove_offset()
assert abs(pulse.to_spectrum(reference=pulse).reflection + 1).max() < 1e-12
assert not jax.config.jax_enable_x64
for transform in (jax.jit, jax.grad):
    try:
        transform(lambda depth: ji.invert(data[0], method, depth=depth).excess)(1.0)
    except RuntimeError as error:
        print(error)
"""
    output = python("-W", "error", "-c", program, JAX_ENABLE_X64="0")
    assert output.count('jax.config.update("jax_enable_x64", True)') == 2
