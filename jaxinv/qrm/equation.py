"""Problem (3.1) on the grid. Arrays are `(nodes, *lanes)`, with independent systems last."""

from typing import Any, NamedTuple

from jaxinv.qrm.grid import Node
from jaxinv.qrm.split import Split


class Equation(NamedTuple):
    """w'' + a w' + b w = d on (0, 1), with w(0) = p0, w'(0) = p1 and w'(1) = 0.

    Each coefficient is `Split` or real. One without the axis of nodes is the same at all of them.
    """

    a: Any
    b: Any
    d: Any
    p0: Split
    p1: Split


class Solution(NamedTuple):
    """A function and its first two derivatives at the nodes."""

    value: Split
    slope: Split
    curvature: Split


def row(node: Node, a: Any, b: Any) -> tuple[Any, Any, Any]:
    """The operator's three entries at a node."""
    drift = a * node.first
    return -drift + node.second[0], b + node.second[1], drift + node.second[2]


def lift(nodes: Node, p0: Split, p1: Split) -> Solution:
    """p0 + p1 (x − x²/2), which meets all three boundary conditions."""
    return Solution(p0 + p1 * (nodes.x - nodes.x**2 / 2), p1 * (1 - nodes.x), -p1)


def complete(nodes: Node, around: tuple[Split, Split, Split], p0: Split, p1: Split) -> Solution:
    """w = z + lift and its derivatives, from z at the node before, at each, and at the next."""
    known, (before, z, after) = lift(nodes, p0, p1), around
    curvature = before * nodes.second[0] + z * nodes.second[1] + after * nodes.second[2]
    slope = (after - before) * nodes.first
    return Solution(known.value + z, known.slope + slope, known.curvature + curvature)


def residual(nodes: Node, equation: Equation, w: Solution) -> Split:
    """Lw − d, times the weight."""
    a, b, d = equation[:3]
    return (w.curvature + a * w.slope + b * w.value - d) * nodes.weight


def gradient(nodes: Node, equation: Equation, z: Split) -> Split:
    """Half the functional's gradient at `z`: Aᴴ W (Lw − d) + α P w."""
    w = complete(nodes, (z.shift(1), z, z.shift(-1)), equation.p0, equation.p1)
    weighted = residual(nodes, equation, w)
    low, mid, up = (entry.conj() * weighted for entry in row(nodes, equation.a, equation.b))
    total = low.shift(-1) + mid + up.shift(1) + z * nodes.penalty[0]
    for s in (1, 2, 3):
        total += (z * nodes.penalty[s]).shift(s) + z.shift(-s) * nodes.penalty[s]
    return total + equation.p0 * nodes.pull[0] + equation.p1 * nodes.pull[1]
