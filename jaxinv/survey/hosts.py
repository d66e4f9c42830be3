"""Several processes on one survey."""

import os
import re
import sys
from dataclasses import dataclass

import jax
import numpy as np
from jax.experimental import multihost_utils


@dataclass(frozen=True)
class Hosts:
    """Where the processes meet, how many there are, and which this is. By default it is alone."""

    coordinator: str | None = None
    processes: int | None = None
    rank: int | None = None

    def __post_init__(self) -> None:
        if self.coordinator is None and self.processes is None and self.rank is None:
            return
        if self.coordinator is None or self.processes is None or self.rank is None:
            raise ValueError("--coordinator, --processes and --rank go together. Give all three.")
        if self.rank >= self.processes:
            raise ValueError(
                f"--rank counts from 0, so it must be below --processes {self.processes}."
            )
        if not re.fullmatch(r".+:\d{1,5}", self.coordinator):
            raise ValueError(f"--coordinator {self.coordinator} is not of the form HOST:PORT.")

    @property
    def leads(self) -> bool:
        """Whether this process prints and saves."""
        return not self.rank

    def join(self, done: int) -> int:
        """Meet the other processes, before JAX computes anything. Returns the leader's `done`."""
        if self.coordinator is None:
            return done
        # The CPU's transport announces itself on standard output, which --json must keep clean.
        sys.stdout.flush()
        saved = os.dup(1)
        os.dup2(2, 1)
        try:
            jax.distributed.initialize(self.coordinator, self.processes, self.rank)
            return int(multihost_utils.process_allgather(np.array(done))[0])
        except RuntimeError as error:
            raise ValueError(f"--coordinator {self.coordinator} failed: {error}") from None
        finally:
            os.dup2(saved, 1)
            os.close(saved)
