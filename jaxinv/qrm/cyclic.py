"""The normal equations by block cyclic reduction, in log₂(nodes) steps: the route for accelerators.

In blocks of 3 × 3 the normal matrix is tridiagonal. Eliminating every other block leaves such a
system of half the size. This is LDLᴴ in another order, and as stable. A system is an array
`(blocks, 3, 7, *lanes)`, whose columns are the block left of the diagonal, the diagonal block and
the right-hand side. Small products are written as sums, so that they fuse.
"""

import functools
from typing import Any

import jax.numpy as jnp
from jax import lax
from jaxtyping import Array, Complex

from jaxinv.qrm.equation import row
from jaxinv.qrm.grid import Node
from jaxinv.qrm.split import Split, inner

System = Complex[Array, "blocks 3 7 *lanes"]
Vectors = Complex[Array, "blocks 3 *lanes"]
_LEFT, _DIAGONAL, _RIGHT = slice(0, 3), slice(3, 6), slice(6, 7)


def solve(nodes: Node, a: Any, b: Any, right: Split) -> Split:
    """The z with N z = `right`, and z = 0 at the first node."""
    system = _blocks(_bands(nodes, a, b), right.join())
    z = _reduce(lax.optimization_barrier(system))
    z = z.reshape(-1, *z.shape[2:])[: len(right.real) - 1]
    return Split.of(_padded(z, 1, 0))


def _bands(nodes: Node, a: Any, b: Any) -> list[Complex[Array, "nodes *#lanes"]]:
    """N[j + s, j] for s = 0 to 3, where N = AᴴWA + αP."""
    zero = Split.zeros(nodes.x.shape)
    low, mid, up = (zero + entry for entry in row(nodes, a, b))
    w = nodes.weight
    squares = [zero + inner(entry, entry) * w for entry in (low, mid, up)]
    bands = [
        squares[0].shift(-1) + squares[1] + squares[2].shift(1),
        up.conj() * mid * w + (mid.conj() * low * w).shift(-1),
        (up.conj() * low * w).shift(-1),
        zero,
    ]
    return [(band + penalty).join() for band, penalty in zip(bands, nodes.penalty, strict=True)]


def _blocks(bands: list[Array], right: Array) -> System:
    """Leave out the first node, and fill the last block with equations z = 0."""
    size = len(right) - 1
    extra = -size % 3

    def by_row(values: Array, s: int, fill: float = 0.0) -> list[Array]:
        """The entry s places left of the diagonal in each row, for the three rows of a block."""
        rows = _padded(jnp.broadcast_to(values, right.shape)[1 : 1 + size - s], s, 0)
        rows = _padded(rows, 0, extra, fill)
        return [rows[i::3] for i in range(3)]

    below = [by_row(band, s, fill=float(s == 0)) for s, band in enumerate(bands)]
    zero, sides = jnp.zeros_like(below[0][0]), by_row(right, 0)

    def equation(i: int) -> Array:
        left = [below[3 + i - j][i] if j >= i else zero for j in range(3)]
        diagonal = [below[i - j][i] if j <= i else below[j - i][j].conj() for j in range(3)]
        return jnp.stack([*left, *diagonal, sides[i]], axis=1)

    return jnp.stack([equation(i) for i in range(3)], axis=1)


def _reduce(system: System) -> Vectors:
    if len(system) == 1:
        return _divide(system[:, :, _DIAGONAL], system[:, :, _RIGHT])[:, :, 0]
    even, odd = system[0::2], system[1::2]
    # An odd block's equations are [L, U, r]: its neighbours' factors, and its right-hand side.
    above = _adjoint(_padded(even[1:, :, _LEFT], 0, 1)[: len(odd)])
    coupled = jnp.concatenate([odd[:, :, _LEFT], above, odd[:, :, _RIGHT]], axis=2)
    solved = lax.optimization_barrier(_divide(odd[:, :, _DIAGONAL], coupled))

    # Put z = D⁻¹(r − L z₋ − U z₊) into the even equations on either side.
    before, after = _padded(solved, 1, 0)[: len(even)], _padded(solved, 0, 1)[: len(even)]
    upper = _adjoint(_padded(odd[:, :, _LEFT], 0, 1)[: len(even)])
    from_before, from_after = _product(even[:, :, _LEFT], before), _product(upper, after)
    halved = [
        -from_before[:, :, _LEFT],
        even[:, :, _DIAGONAL] - from_before[:, :, _DIAGONAL] - from_after[:, :, _LEFT],
        even[:, :, _RIGHT] - from_before[:, :, _RIGHT] - from_after[:, :, _RIGHT],
    ]
    z = _reduce(lax.optimization_barrier(jnp.concatenate(halved, axis=2)))

    neighbours = jnp.concatenate([z, _padded(z[1:], 0, 1)], axis=1)[: len(odd), :, None]
    between = (solved[:, :, _RIGHT] - _product(solved[:, :, :6], neighbours))[:, :, 0]
    woven = jnp.stack([z, _padded(between, 0, len(even) - len(odd))], axis=1)
    return lax.optimization_barrier(woven.reshape(-1, *z.shape[1:])[: len(system)])


def _divide(diagonal: Array, right: Array) -> Complex[Array, "blocks 3 columns *lanes"]:
    """D⁻¹ times some columns, by the LDLᴴ of each Hermitian 3 × 3 block D."""
    (d00, _, _), (d10, d11, _), (d20, d21, d22) = (
        [diagonal[:, i, j, None] for j in range(3)] for i in range(3)
    )
    p0 = 1 / d00.real
    l10, l20 = d10 * p0, d20 * p0
    p1 = 1 / (d11 - l10 * d10.conj()).real
    e21 = d21 - l20 * d10.conj()
    l21 = e21 * p1
    p2 = 1 / (d22 - l20 * d20.conj() - l21 * e21.conj()).real

    y0 = right[:, 0]
    y1 = right[:, 1] - l10 * y0
    z2 = (right[:, 2] - l20 * y0 - l21 * y1) * p2
    z1 = y1 * p1 - l21.conj() * z2
    z0 = y0 * p0 - l10.conj() * z1 - l20.conj() * z2
    return jnp.stack([z0, z1, z2], axis=1)


def _product(left: Array, right: Array) -> Array:
    terms = (left[:, :, j, None] * right[:, None, j] for j in range(left.shape[2]))
    return functools.reduce(jnp.add, terms)


def _adjoint(blocks: Array) -> Array:
    return blocks.swapaxes(1, 2).conj()


def _padded(values: Array, before: int, after: int, fill: float = 0.0) -> Array:
    widths = [(before, after, 0)] + [(0, 0, 0)] * (values.ndim - 1)
    return lax.pad(values, jnp.asarray(fill, values.dtype), widths)
