from pathlib import Path

import matplotlib.pyplot as plt
import numpy as np
import pytest
from numpy.testing import assert_allclose

import jaxinv as ji
from tests.helpers import WIDE, paper_slab

STORED = Path(__file__).with_name("stored")
RESULT = ji.load(STORED / "result-1.json")


@pytest.fixture(autouse=True)
def _draw_and_close():
    yield
    for number in plt.get_fignums():
        plt.figure(number).canvas.draw()
    plt.close("all")


def legend(ax):
    return [text.get_text() for text in ax.get_legend().get_texts()]


def test_a_profile_on_given_axes_in_millimetres():
    ax = plt.figure().add_subplot()
    assert ji.plot.profile(RESULT[0], ji.Layers([1, 4], [0.25, 0.1]), ax=ax, unit="mm") is ax
    x, c = ax.lines[0].get_data()
    assert x[np.argmax(c)] == pytest.approx(250, abs=2)
    assert (ax.get_xlabel(), legend(ax)) == ("depth (mm)", ["LayerFit", "95% range", "truth"])


def test_failures_are_marked():
    assert "FAILED: invalid-data" in legend(ji.plot.profile(RESULT[1]))[0]
    ax = ji.plot.section(RESULT, [0.0, 0.5])
    assert legend(ax) == ["failed (1)"]
    assert ax.collections[0].get_array().mask.all(axis=0).tolist() == [False, True]


def test_the_fitted_curve_runs_through_the_data():
    points, curve = ji.plot.fit(RESULT[0], paper_slab(k=WIDE)).lines[:2]
    assert_allclose(np.interp(points.get_xdata(), *curve.get_data()), points.get_ydata(), atol=0.01)


def test_a_trace_with_its_gate_and_band():
    time = np.arange(200) * 1e-10
    left, right = ji.plot.trace(
        ji.Trace(time, np.sin(2e9 * np.pi * time)), gate=(2e-9, 9e-9), band=(5e8, 2e9)
    )
    frequency, level = right.lines[0].get_data()
    assert frequency[np.argmax(level)] == pytest.approx(1)
    assert (legend(left), legend(right)) == (["gate"], ["band"])


def test_a_history_and_a_loss():
    assert len(ji.plot.history(ji.load(STORED / "march-1.json")).lines) == 2
    fit = ji.load(STORED / "calibration-1.json")
    assert_allclose(ji.plot.calibration(fit).lines[0].get_ydata(), fit.loss)
    with pytest.raises(ValueError, match="history=True"):
        ji.plot.history(RESULT[0])


def test_short_summaries():
    assert repr(paper_slab()) == "Spectrum(51 points, wavenumber 0.5 to 1.5)"
    assert (
        repr(ji.Trace(np.arange(9) * 1e-9, np.ones((2, 9))))
        == "Trace(batch (2,), 9 samples, 0 to 8 ns)"
    )
    assert "1 ok\n1 invalid-data" in repr(RESULT)
    assert RESULT[0]._repr_html_().count("<tr>") == 3
