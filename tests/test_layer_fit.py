import numpy as np
import pytest
from numpy.testing import assert_allclose

import jaxinv as ji
from bench.stacks import BANDS, DEPTHS, draw, noisy
from tests.helpers import NARROW, WIDE, approx, paper_slab, spectrum


def layer_count(result):
    """With the gap in front."""
    return int(np.sum(result.layers.thickness > 0))


@pytest.mark.parametrize(("contrast", "background"), [(4, 1), (7, 1), (15, 1), (0.3, 4), (1.2, 1)])
@pytest.mark.parametrize("thickness", [[1 / 4, 1 / 12], [0.0, 0.2], [0.45, 0.5]])
def test_any_slab_in_the_papers_band(contrast, background, thickness):
    data = spectrum([background, contrast * background], thickness, NARROW, background=background)
    result = ji.invert(data, background=background)
    assert result.ok
    assert result.contrast == approx(contrast, rel=1e-3)


@pytest.mark.parametrize("band", BANDS)
def test_random_stacks(band):
    stacks, data = draw(12, BANDS[band], seed=5)
    profiles = ji.invert(ji.Spectrum(BANDS[band], data)).permittivity_at(DEPTHS)
    assert max(s.error(p) for s, p in zip(stacks, profiles, strict=True)) < 0.05


def test_thousands_of_points_in_metres_on_a_given_half_space():
    k = np.random.default_rng(0).uniform(0, 300, 3000)
    data = spectrum([1, 6, 2.1], [0.03, 0.04, 0.08], k, noise=0.02, backing=9.0)
    result = ji.invert(data, ji.LayerFit(backing=9.0), depth=0.2)
    assert_allclose(result.permittivity_at([0.01, 0.05, 0.1, 0.19]), [1, 6, 2.1, 9], rtol=0.01)
    assert_allclose(result.layers.thickness[:4], [0.03, 0.04, 0.08, 0], rtol=0.01)


def test_loss_is_fitted_only_when_the_data_call_for_it():
    lossy, lossless = (
        ji.invert(spectrum([1, 4 * (1 - 1j * tangent)], [0.2, 0.5], WIDE, noise=0.01))
        for tangent in (0.02, 0)
    )
    assert lossy.layers.loss_tangent[1] == approx(0.02, rel=0.1)
    assert not lossless.layers.loss_tangent.any()


@pytest.mark.parametrize("gain", [0.99, 0.999, 1.01])
def test_a_small_gain_error_in_exact_data_invents_no_layer(gain):
    assert layer_count(ji.invert(ji.Calibration(gain).apply(paper_slab(k=WIDE)))) == 2


def test_noise_alone_gives_no_layer_and_no_claim():
    noise = noisy(np.ones(101), 1e-3, np.random.default_rng(0)) - 1
    result = ji.invert(ji.Spectrum(WIDE, noise, noise=1e-3))
    assert result.ok
    assert result.contrast == 1
    assert "No layer shows" in repr(result)


def test_stated_noise_sets_the_weights_and_a_floor_for_the_errors():
    clean = paper_slab(k=WIDE, noise=0.001)
    spoiled = np.where(WIDE > 12, 0.5, clean.reflection)
    results = [
        ji.invert(ji.Spectrum(WIDE, spoiled, np.where(WIDE > 12, 100, level)))
        for level in (0.01, 0.02)
    ]
    assert results[0].contrast == approx(4, rel=0.002)
    errors = [result.uncertainty.permittivity[1] for result in results]
    assert errors[1] / errors[0] == approx(2, rel=0.01)


def test_errors_widen_for_understated_or_correlated_noise():
    white = paper_slab(k=WIDE, noise=0.01)
    ripple = paper_slab(k=WIDE).reflection * (1 + 0.01 * np.exp(2j * WIDE))
    errors = [
        ji.invert(data).uncertainty.permittivity[1]
        for data in (white, ji.Spectrum(WIDE, white.reflection, 1e-6), ji.Spectrum(WIDE, ripple))
    ]
    assert errors[1] == approx(errors[0], rel=1e-3)
    assert errors[2] > 3 * errors[0]


def draws(k, count=60):
    exact = np.tile(paper_slab(k=k).reflection, (count, 1))
    return ji.invert(ji.Spectrum(k, noisy(exact, 0.01, np.random.default_rng(1))))


def test_on_a_wide_band_the_error_bars_match_the_scatter():
    result = draws(WIDE)
    low, high = result.contrast_interval
    assert np.mean((low < 4) & (high > 4)) >= 0.88
    assert np.max(high - low) < 0.03 * 4
    assert not result.uncertainty.product_only.any()
    for name in ("permittivity", "thickness"):
        scatter = getattr(result.layers, name)[:, 1].real.std()
        assert np.median(getattr(result.uncertainty, name)[:, 1]) == approx(scatter, rel=0.3)


def test_in_the_papers_band_the_interval_is_wide_and_says_why():
    result = draws(NARROW)
    low, high = result.contrast_interval
    assert np.mean((low < 4) & (high > 4)) >= 0.88
    assert np.median(high / low) > 1.5
    assert np.median((high - result.contrast) / (result.contrast - low)) > 1.5  # not linearised
    assert "only the product of contrast and thickness" in repr(result[0])


@pytest.mark.parametrize(
    ("change", "settings", "status"),
    [
        (np.conj, {}, ji.Status.ACAUSAL),
        (lambda r: 1e7 * r, {}, ji.Status.NOT_PASSIVE),
        (lambda r: r, {"bounds": (1, 3)}, ji.Status.CONFINED),
        (lambda r: r, {"depth": 0.65}, ji.Status.CONFINED),
    ],
)
def test_a_failure_names_its_cause(change, settings, status):
    data = spectrum([1, 4], [0.3, 0.4], WIDE, noise=0.01)
    result = ji.invert(ji.Spectrum(WIDE, change(data.reflection)), **settings)
    assert result.status == status
    assert np.isnan(result.contrast_interval).all()
    assert "FAILED" in result._repr_html_()
