"""Time and memory."""

import multiprocessing
import resource
import sys
import time
from concurrent.futures import ProcessPoolExecutor

import jax


def timed(function):
    start = time.perf_counter()
    value = jax.block_until_ready(function())
    return value, time.perf_counter() - start


def race(contenders, rounds):
    """Each one's value, first time and median warm time. They take turns, to share any drift."""
    first = {name: timed(function) for name, function in contenders.items()}
    times = {name: [] for name in contenders}
    for _ in range(rounds):
        for name, function in contenders.items():
            times[name].append(timed(function)[1])
    return {name: (*first[name], sorted(times[name])[rounds // 2]) for name in contenders}


def peak_megabytes(function, *args):
    """The peak resident memory of a new process that calls `function`."""
    with ProcessPoolExecutor(1, multiprocessing.get_context("spawn")) as pool:
        return pool.submit(_peak, function, *args).result()


def _peak(function, *args):
    jax.config.update("jax_enable_x64", True)
    jax.block_until_ready(function(*args))
    if sys.platform == "darwin":
        return resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1e6
    # On Linux, getrusage would include the parent's peak.
    with open("/proc/self/status") as status:
        return next(int(line.split()[1]) for line in status if line.startswith("VmHWM")) * 1024e-6
