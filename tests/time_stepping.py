"""Finite differences in time for c u_tt = u_xx. Nothing here uses a spectrum."""

import numpy as np

import jaxinv as ji
from tests.helpers import C


def radar(permittivity, thickness, backing, frequency, window, height=0.4):
    """A Ricker pulse above layers, recorded at the antenna. An infinite backing is metal."""
    dx = C / frequency / 500
    dt, antenna, surface = dx / C, 5, 5 + round(height / dx)
    x = (np.arange(surface + round(window * C / 2 / dx)) - surface) * dx
    c = _cells(x, dx, permittivity, thickness, backing)
    time = np.arange(round(window / dt)) * dt
    square = (np.pi * (frequency * time - 1.5)) ** 2
    pulse = (1 - 2 * square) * np.exp(-square)
    drive = np.append(pulse[1:], 0) - np.append(0, pulse[:-1])
    old, u, record = np.zeros_like(x), np.zeros_like(x), []
    for push in drive:
        record.append(u[antenna])
        old, u = u, _step(old, u, 1 / c)
        u[0] = old[1]  # exact absorption, at a Courant number of 1
        u[antenna] += push
    return ji.Trace(time[::15], np.array(record[::15]))


def scattered(contrast, front, width, duration=12.0):
    """The paper's time model (section 2.3) with x0 = −1: u at x = 0, less the incident wave."""
    dx = 0.002
    dt, x = dx / 2, np.arange(-round(7 / dx), round(7 / dx)) * dx
    delta = np.exp(-(((x + 1) / (4 * dx)) ** 2))
    courant = np.stack([0.25 / _cells(x, dx, [1, c], [front, width], 1) for c in (contrast, 1)])
    old, u, record = np.zeros_like(courant), np.tile(dt * delta / delta.sum() / dx, (2, 1)), [0.0]
    for _ in range(round(duration / dt)):
        record.append(u[0, x.size // 2] - u[1, x.size // 2])
        old, u = u, _step(old, u, courant)
    return ji.Trace(np.arange(len(record))[::10] * dt / C, np.array(record[::10]))


def _step(old, u, courant):
    new = 2 * u - old
    new[..., 1:-1] += courant[..., 1:-1] * (u[..., 2:] - 2 * u[..., 1:-1] + u[..., :-2])
    return new


def _cells(x, dx, permittivity, thickness, backing):
    """The mean permittivity around each node."""
    points = x[:, None] + dx * np.linspace(-0.45, 0.45, 10)
    edges = np.cumsum([0, *thickness])
    return np.r_[1, permittivity, backing][np.searchsorted(edges, points)].mean(axis=1)
