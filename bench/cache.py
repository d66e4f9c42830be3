"""The command's second run, with the compilation cache that the first one left."""

import functools
import os
import subprocess
import sys
import tempfile
from pathlib import Path

from bench.measure import timed


def run():
    if "JAXINV_DATA" not in os.environ:
        yield "Skipped: set JAXINV_DATA to the folder that holds vna/rexolite_PAL.txt."
        return
    file = Path(os.environ["JAXINV_DATA"], "vna", "rexolite_PAL.txt")
    command = [sys.executable, "-m", "jaxinv", "invert", file, "--depth", "200mm"]
    with tempfile.TemporaryDirectory() as folder:
        env = os.environ | {"JAX_COMPILATION_CACHE_DIR": folder}
        invert = functools.partial(subprocess.check_output, command, env=env)
        first, second = (timed(invert)[1] for _ in range(2))
    yield f"Rexolite: {first:.1f} s, then {second:.1f} s: {second / first:.2f} of the first."
