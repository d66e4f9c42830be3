"""What the derivative of the contrast by the gain costs, on the paper's workload."""

import functools

import jax

import jaxinv as ji
from bench.measure import peak_megabytes, race
from bench.stacks import PAPER_BAND, paper_slabs


def contrast(gain, sweeps=50):
    spectrum = ji.Calibration(gain).apply(ji.Spectrum(PAPER_BAND, paper_slabs(1)[0]))
    return ji.invert(spectrum, ji.TailMarching(sweeps=sweeps)).contrast


def reverse(sweeps):
    return jax.jit(jax.value_and_grad(functools.partial(contrast, sweeps=sweeps)))


def reverse_once(sweeps):
    return reverse(sweeps)(1.0)


def run():
    modes = {
        "value": jax.jit(contrast),
        "with forward derivative": jax.jit(lambda gain: jax.jvp(contrast, (gain,), (1.0,))),
        "with reverse derivative": reverse(50),
    }
    results = race({name: functools.partial(f, 1.0) for name, f in modes.items()}, rounds=31)
    yield [["", "ms", "cost", "compile (s)"]] + [
        [name, f"{warm * 1e3:.0f}", f"{warm / results['value'][2]:.1f}x", f"{first - warm:.1f}"]
        for name, (_, first, warm) in results.items()
    ]
    rows = [["reverse pass", "XLA's buffers (MB)", "peak of the process (MB)"]]
    for sweeps in (50, 500):
        buffers = reverse(sweeps).lower(1.0).compile().memory_analysis().temp_size_in_bytes / 1e6
        rows.append(
            [f"{sweeps} sweeps", f"{buffers:.2f}", f"{peak_megabytes(reverse_once, sweeps):.0f}"]
        )
    yield rows
