"""Several processes on one survey."""

import os
import re
import sys
from argparse import Namespace

import jax
import numpy as np
from jax.experimental import multihost_utils


def is_leader(args: Namespace) -> bool:
    """Whether this process prints and saves."""
    given = [value is not None for value in (args.coordinator, args.processes, args.rank)]
    if any(given) and not all(given):
        raise ValueError("--coordinator, --processes and --rank go together. Give all three.")
    if all(given) and args.rank >= args.processes:
        raise ValueError(f"--rank counts from 0, so it must be below --processes {args.processes}.")
    if all(given) and not re.fullmatch(r".+:\d{1,5}", args.coordinator):
        raise ValueError(f"--coordinator {args.coordinator} is not of the form HOST:PORT.")
    return not args.rank


def join(args: Namespace, done: int) -> int:
    """Meet the other processes, before JAX computes anything. Returns the leader's `done`."""
    if args.coordinator is None:
        return done
    # The CPU's transport announces itself on standard output, which --json must keep clean.
    sys.stdout.flush()
    saved = os.dup(1)
    os.dup2(2, 1)
    try:
        jax.distributed.initialize(args.coordinator, args.processes, args.rank)
        return int(multihost_utils.process_allgather(np.array(done))[0])
    except RuntimeError as error:
        raise ValueError(f"--coordinator {args.coordinator} failed: {error}") from None
    finally:
        os.dup2(saved, 1)
        os.close(saved)
