"""Build and call march.c."""

import ctypes
import subprocess
import tempfile
from pathlib import Path

import numpy as np

from bench.oracle import Qrm


def build(nodes=101, sweeps=50):
    """A function from ascending wavenumbers and their reflections to the permittivity."""
    with tempfile.TemporaryDirectory() as folder:
        target, source = Path(folder, "march.so"), Path(__file__).with_name("march.c")
        flags = ["-O3", "-march=native", "-shared", "-fPIC"]
        subprocess.run(["gcc", *flags, source, "-o", target, "-lm"], check=True)
        function = ctypes.CDLL(str(target)).march
    array, whole = np.ctypeslib.ndpointer(flags="C"), ctypes.c_int
    function.argtypes = whole, array, whole, array, array, whole, ctypes.c_double, array
    qrm = Qrm(nodes)
    penalty = np.vstack([qrm.bands, qrm.pull]).T.copy()

    def march(k, reflection):
        beta = np.empty(nodes)
        function(nodes, penalty, k.size, k[::-1].copy(), reflection[::-1].copy(), sweeps, 89, beta)
        return 1 + beta

    return march
