"""The entry point: parse, set JAX up, run a subcommand, and turn errors into messages."""

import contextlib
import os
import sys
from collections.abc import Sequence
from pathlib import Path
from typing import NoReturn

import jax

from jaxinv.cli import calibrate, demo, invert
from jaxinv.cli.request import Calibrate, Demo, Invert, parse

_UNUSABLE, _INTERRUPTED, _CLOSED_PIPE = 2, 130, 141


def run() -> NoReturn:
    """Run as a program, which owns JAX's settings."""
    jax.config.update("jax_enable_x64", True)
    _keep_compilations()
    sys.exit(main(sys.argv[1:]))


def main(argv: Sequence[str]) -> int:
    """Run one command line, and return its exit status."""
    try:
        with jax.enable_x64(True):
            return _dispatch(parse(argv))
    except BrokenPipeError:
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())  # or exit would flush again
        return _CLOSED_PIPE
    except (ValueError, OSError) as error:
        print(f"jaxinv: {error}", file=sys.stderr)
        return _UNUSABLE
    except KeyboardInterrupt:
        print("jaxinv: interrupted. With --output, the same command resumes.", file=sys.stderr)
        return _INTERRUPTED


def _dispatch(command: Demo | Invert | Calibrate) -> int:
    if isinstance(command, Demo):
        return demo.run(command)
    return invert.run(command) if isinstance(command, Invert) else calibrate.run(command)


def _keep_compilations() -> None:
    """Use JAX's own cache folder if one is set. With no folder to write to, go without."""
    with contextlib.suppress(OSError, RuntimeError):
        base = Path(os.environ.get("XDG_CACHE_HOME") or Path.home() / ".cache")
        folder = Path(os.environ.get("JAX_COMPILATION_CACHE_DIR") or base / "jaxinv")
        folder.mkdir(mode=0o700, parents=True, exist_ok=True)
        if os.access(folder, os.W_OK):
            jax.config.update("jax_compilation_cache_dir", str(folder))
            jax.config.update("jax_persistent_cache_min_compile_time_secs", 0)
