"""The normal equations by a banded LDLᴴ factorisation, assembled as it is eliminated.

Row i of the least-squares problem touches unknowns i − 1, i and i + 1, and the penalty
reaches one further. Once row i has been added, nothing more touches unknown i − 1, so one
pass adds a row and eliminates a column at each node, carrying a 3 × 3 front. The normal matrix
is never stored. Arrays are `(nodes, *lanes)`: independent systems lie along the last axes,
where the arithmetic vectorises.
"""

from typing import Any, NamedTuple

import jax.numpy as jnp
from jax import lax
from jaxtyping import Array, Float

from jaxinv.qrm.equation import row
from jaxinv.qrm.grid import Table, unpack
from jaxinv.qrm.split import Split, inner
from jaxinv.support.kernel import single_kernel


class Column(NamedTuple):
    """One column of the factors: 1/D and the three entries of L below the diagonal."""

    pivot: Float[Array, "*lanes"]
    l1: Split
    l2: Split
    l3: Float[Array, "*lanes"]


class Factors(NamedTuple):
    """Entry i of `columns` belongs to unknown i − 1; `last` is 1/D of the final unknown."""

    columns: Column
    last: Float[Array, "*lanes"]


@single_kernel
def factor_and_solve(
    table: Table, a: Any, b: Any, target: Split, p0: Split, p1: Split
) -> tuple[Split, Factors]:
    """The z that minimises the functional, and the factors. `target` is W (d − L lift)."""
    # A coefficient that is the same at every node stays out of the scan, and takes no memory.
    varying = [c if c.real.ndim == target.real.ndim else None for c in (a, b)]

    def step(carry: Any, inputs: Any) -> Any:
        (s00, s10, s20, s11, s21, s22), (r0, r1, r2) = carry
        constants, (a_here, b_here), target = inputs
        node = unpack(constants)
        low, mid, up = row(node, a if a_here is None else a_here, b if b_here is None else b_here)
        weighted = low * node.weight

        c0 = s00 + inner(low, weighted) + node.lagged_penalty[0]
        c1 = s10 + mid.conj() * weighted + node.lagged_penalty[1]
        c2 = s20 + up.conj() * weighted + node.lagged_penalty[2]
        c3 = node.lagged_penalty[3]
        pivot = node.lagged_free / (c0 + (1 - node.lagged_free))  # zero holds z at 0
        column = Column(pivot, c1 * pivot, c2 * pivot, c3 * pivot)
        front = (
            s11 + inner(mid, mid) * node.weight - inner(c1, column.l1),
            s21 + up.conj() * mid * node.weight - c2 * column.l1.conj(),
            column.l1.conj() * -c3,
            s22 + inner(up, up) * node.weight - inner(c2, column.l2),
            column.l2.conj() * -c3,
            column.l3 * -c3,
        )
        y = r0 + low.conj() * target - p0 * node.lagged_pull[0] - p1 * node.lagged_pull[1]
        pending = _eliminate(column, y, r1 + mid.conj() * target, r2 + up.conj() * target)
        return (front, pending), (column, y * pivot)

    real, zero = jnp.zeros_like(p0.real), Split.zeros(p0.real.shape)
    start = (real, zero, zero, real, zero, real), (zero, zero, zero)
    final = unpack(table[-1])
    (front, pending), (columns, scaled) = lax.scan(step, start, (table, varying, target))
    factors = Factors(columns, 1 / (front[0] + final.penalty[0]))
    end = (pending[0] - p0 * final.pull[0] - p1 * final.pull[1]) * factors.last
    return _substitute_back(columns, scaled, end), factors


@single_kernel
def substitute(factors: Factors, right: Split) -> Split:
    """Solve the normal equations for z with another right-hand side."""

    def step(pending: Any, inputs: Any) -> Any:
        (r0, r1, r2), (column, entry) = pending, inputs
        y = r0 + entry
        return _eliminate(column, y, r1, r2), y * column.pivot

    zero = Split.zeros(right.real.shape[1:])
    pending, scaled = lax.scan(step, (zero, zero, zero), (factors.columns, right.shift(1)))
    end = (pending[0] + right[-1]) * factors.last
    return _substitute_back(factors.columns, scaled, end)


def _eliminate(column: Column, y: Split, r1: Split, r2: Split) -> tuple[Split, Split, Split]:
    return r1 - column.l1 * y, r2 - column.l2 * y, y * -column.l3


def _substitute_back(columns: Column, scaled: Split, end: Split) -> Split:
    """Solve Lᴴ z = scaled from x = 1 downward."""

    def step(carry: Any, inputs: Any) -> Any:
        (here, after, far), (column, y) = carry, inputs
        before = y - column.l1.conj() * here - column.l2.conj() * after - far * column.l3
        return (before, here, after), here

    zero = Split.zeros(end.real.shape)
    return lax.scan(step, (end, zero, zero), (columns, scaled), reverse=True)[1]
