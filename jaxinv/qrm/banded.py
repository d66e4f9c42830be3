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

from jaxinv.kernel import single_kernel
from jaxinv.qrm.grid import Node, Table, unpack
from jaxinv.qrm.split import Split, inner


class Equation(NamedTuple):
    """w'' + a w' + b w = d on (0, 1), with w(0) = p0, w'(0) = p1 and w'(1) = 0.

    Each coefficient is `Split` or real with a leading axis of nodes, or else `Uniform`.
    """

    a: Any
    b: Any
    d: Any
    p0: Split
    p1: Split


class Uniform(NamedTuple):
    """A coefficient that is the same at every node, and so takes no memory."""

    value: Any


class Solution(NamedTuple):
    """A function and its first two derivatives at the nodes."""

    value: Split
    slope: Split
    curvature: Split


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


def row(node: Node, a: Any, b: Any) -> tuple[Any, Any, Any]:
    """The operator's three entries at a node."""
    drift = a * node.first
    return -drift + node.second[0], b + node.second[1], drift + node.second[2]


def lift(node: Node, p0: Split, p1: Split) -> Solution:
    """p0 + p1 (x − x²/2), which meets all three boundary conditions."""
    return Solution(p0 + p1 * (node.x - node.x**2 / 2), p1 * (1 - node.x), -p1)


@single_kernel
def factor_and_solve(table: Table, equation: Equation) -> tuple[Solution, Factors]:
    """Minimise the QRM functional; return the minimiser and the factors."""
    p0, p1 = equation.p0, equation.p1
    varying = [None if isinstance(c, Uniform) else c for c in equation[:3]]

    def step(carry: Any, inputs: Any) -> Any:
        (s00, s10, s20, s11, s21, s22), (r0, r1, r2) = carry
        node, values = unpack(inputs[0]), inputs[1]
        a, b, d = (c.value if v is None else v for c, v in zip(equation[:3], values, strict=True))
        low, mid, up = row(node, a, b)
        known = lift(node, p0, p1)
        target = (-(known.curvature + a * known.slope + b * known.value) + d) * node.weight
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
    (front, pending), (columns, scaled) = lax.scan(step, start, (table, varying))
    factors = Factors(columns, 1 / (front[0] + final.penalty[0]))
    end = (pending[0] - p0 * final.pull[0] - p1 * final.pull[1]) * factors.last
    return _substitute_back(table, columns, scaled, end, p0, p1), factors


@single_kernel
def substitute(factors: Factors, right: Split) -> Split:
    """Solve the normal equations for z with another right-hand side."""

    def forward(pending: Any, inputs: Any) -> Any:
        (r0, r1, r2), (column, entry) = pending, inputs
        y = r0 + entry
        return _eliminate(column, y, r1, r2), y * column.pivot

    def backward(later: Any, inputs: Any) -> Any:
        return (_unknown(*inputs, *later), *later[:2]), later[0]

    zero = Split.zeros(right.real.shape[1:])
    pending, scaled = lax.scan(forward, (zero, zero, zero), (factors.columns, right.shift(1)))
    end = (pending[0] + right[-1]) * factors.last
    return lax.scan(backward, (end, zero, zero), (factors.columns, scaled), reverse=True)[1]


def complete(
    node: Node, before: Split, here: Split, after: Split, p0: Split, p1: Split
) -> Solution:
    """w and its derivatives, from z at three neighbouring nodes."""
    known = lift(node, p0, p1)
    curvature = before * node.second[0] + here * node.second[1] + after * node.second[2]
    return Solution(
        known.value + here, known.slope + (after - before) * node.first, known.curvature + curvature
    )


def _eliminate(column: Column, y: Split, r1: Split, r2: Split) -> tuple[Split, Split, Split]:
    return r1 - column.l1 * y, r2 - column.l2 * y, y * -column.l3


def _unknown(column: Column, y: Split, here: Split, after: Split, far: Split) -> Split:
    return y - column.l1.conj() * here - column.l2.conj() * after - far * column.l3


def _substitute_back(
    table: Table, columns: Column, scaled: Split, end: Split, p0: Split, p1: Split
) -> Solution:
    """Solve Lᴴ z = scaled from x = 1 downward, differencing z and adding the lift on the way."""

    def step(carry: Any, inputs: Any) -> Any:
        (here, after, far), (constants, column, y) = carry, inputs
        before = _unknown(column, y, here, after, far)
        return (before, here, after), complete(unpack(constants), before, here, after, p0, p1)

    zero = Split.zeros(end.real.shape)
    return lax.scan(step, (end, zero, zero), (table, columns, scaled), reverse=True)[1]
