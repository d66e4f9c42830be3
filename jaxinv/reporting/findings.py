"""What a method noticed, kept as numbers so that it can pass through `jit` and `vmap`.

Each finding has a name, under which `sentences` has a sentence for it.
"""

from typing import Any

import jax.numpy as jnp
from jaxtyping import Array, Float

SIZE = 4

Findings = dict[str, Float[Array, "*batch 4"]]


def finding(raised: Any, *numbers: Any) -> Float[Array, " 4"]:
    """1 and up to three numbers for the sentence, or zeros if there is nothing to say."""
    entries = [1.0, *numbers] + [0.0] * (SIZE - 1 - len(numbers))
    return jnp.where(raised, jnp.array(entries, float), 0.0)
