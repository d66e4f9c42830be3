"""What a fit takes to lie behind the medium."""

from typing import Any, NamedTuple

import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, ArrayLike, Bool, Float

from jaxinv.methods.base import Problem
from jaxinv.support.arrays import as_array, positive_number

BACKINGS = ("background", "free", "metal", "open")
# The reflection at a wall.
METAL, OPEN = -1.0, 1.0


class Backing(NamedTuple):
    """A backing as numbers. A `permittivity` of 0 is the background's, and a `wall` of 0 none."""

    permittivity: Float[ArrayLike, ""]
    free: Bool[ArrayLike, ""]
    wall: Float[ArrayLike, ""]

    @classmethod
    def of(cls, backing: Any) -> "Backing":
        name, permittivity = (backing, 0.0) if isinstance(backing, str) else ("", backing)
        wall = {"metal": METAL, "open": OPEN}.get(name, 0.0)
        return cls(as_array(permittivity, "backing"), np.asarray(name == "free"), np.asarray(wall))

    def log_range(self, problem: Problem) -> Float[Array, " 2"]:
        """The least and greatest log c that it may have."""
        given = jnp.where(self.permittivity != 0, self.permittivity / problem.background, 1.0)
        return jnp.log(jnp.where(self.free, jnp.stack([problem.lower, problem.upper]), given))


def check_backing(backing: Any) -> None:
    if not isinstance(backing, str):
        positive_number(backing, "backing")
    elif backing not in BACKINGS:
        raise ValueError(f"backing must be a permittivity or one of {BACKINGS}; got {backing!r}.")
