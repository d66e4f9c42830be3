"""The command's start on the Rexolite file, beside that of the first release."""

import functools
import io
import os
import statistics
import subprocess
import sys
import tarfile
import tempfile
from pathlib import Path

from bench.measure import timed

RELEASE = "fd45128"
ROOT = Path(__file__).parents[1]


def seconds(tree, cache, *words):
    environment = os.environ | {"JAX_COMPILATION_CACHE_DIR": str(cache)}
    line = [sys.executable, "-m", "jaxinv", *words]
    options = {"cwd": tree, "env": environment, "check": True, "capture_output": True}
    return timed(functools.partial(subprocess.run, line, **options))[1]


def run():
    archive = subprocess.run(["git", "archive", RELEASE], cwd=ROOT, capture_output=True)
    if "JAXINV_DATA" not in os.environ or archive.returncode:
        yield "Skipped: it needs a full clone, and JAXINV_DATA set to the folder of measured files."
        return
    file = Path(os.environ["JAXINV_DATA"], "vna", "rexolite_PAL.txt").resolve()
    invert = "invert", file, "--depth", "200mm"
    cases = {"first run": invert, "later runs": invert, "--help": ["--help"]}
    times = {case: ([], []) for case in cases}
    with tempfile.TemporaryDirectory() as folder:
        with tarfile.open(fileobj=io.BytesIO(archive.stdout)) as files:
            files.extractall(folder, filter="data")
        for turn in range(3):
            for case, words in cases.items():
                for which, tree in enumerate((folder, ROOT)):
                    times[case][which].append(seconds(tree, Path(folder, f"{turn}{which}"), *words))
    rows = [["median of 3", f"{RELEASE} (s)", "now (s)", "ratio"]]
    for case, both in times.items():
        then, now = map(statistics.median, both)
        rows.append([case, f"{then:.2f}", f"{now:.2f}", f"{now / then:.2f}"])
    yield rows
