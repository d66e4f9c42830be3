"""Data that jaxinv did not produce, and a way to run Python afresh."""

import os
import subprocess
import sys

import numpy as np
import pytest

import jaxinv as ji
from bench.stacks import noisy, reflection

C = 299_792_458.0
NARROW = np.linspace(0.5, 1.5, 51)
WIDE = np.linspace(0.5, 15, 101)
PAPER_THICKNESS = [1 / 4, 1 / 12]


def approx(expected, **tolerance):
    """pytest cannot take a JAX scalar as the expected value."""
    return pytest.approx(float(expected), **tolerance)


def spectrum(permittivity, thickness, k, noise=0.0, seed=0, backing=1.0, background=1.0):
    """By the transmission-line formula."""
    scaled = np.divide(permittivity, background), thickness, k * np.sqrt(background)
    return ji.Spectrum(k, noisy(reflection(*scaled, backing), noise, np.random.default_rng(seed)))


def paper_slab(c=4.0, k=NARROW, **options):
    return spectrum([1, c], PAPER_THICKNESS, k, **options)


def write_table(path, data):
    rows = np.c_[data.wavenumber * C / (2 * np.pi), data.reflection.real, data.reflection.imag]
    np.savetxt(path, rows, delimiter=",", header="frequency (Hz),real,imag", comments="")
    return path


def python(*arguments, cwd=None, **environment):
    done = subprocess.run(
        [sys.executable, *map(str, arguments)],
        capture_output=True,
        text=True,
        cwd=cwd,
        env=os.environ | environment,
        timeout=400,
    )
    assert done.returncode == 0, done.stderr
    return done.stdout
