"""Linear systems on a branched cable, and in a bundle, whose matrix is a band."""

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np
from llvmlite import ir
from numba import types
from numba.extending import intrinsic

from kdiffuse._util.arrays import Ints
from kdiffuse._util.compiled import F1, U1, indices, inner, kernel

# Nodes, along two chains, after which a fraction is divided out, before its parts can overflow.
_LONGEST_WAIT = 32
_CHUNK = 8


class Tree(NamedTuple):
    """Every node but the root, each before its parent."""

    nodes: U1
    parents: U1
    waits: U1  # whether what a node passes to its parent waits for it, two places on
    root: int


def tree_in_order(nodes: Sequence[int], parents: Sequence[int], root: int) -> Tree:
    waits = np.zeros(len(nodes), dtype=bool)
    waits[:-2] = np.equal(parents[:-2], nodes[2:])
    waits[::_LONGEST_WAIT] = waits[1::_LONGEST_WAIT] = False
    return Tree(indices(nodes), indices(parents), indices(waits), root)


def tree_of(parent: Ints) -> Tree:
    """For nodes that come after their parents, the root first."""
    return tree_in_order(range(len(parent) - 1, 0, -1), parent[:0:-1].tolist(), 0)


@inner
def eliminate(tree: Tree, link: F1, diagonal: F1, x: F1) -> None:
    """Hines's elimination, in place: `x` holds the right-hand side, and then the solution.

    `link` is minus the matrix entry between each node and its parent. `diagonal` is used up.
    """
    nodes, parents, waits, root = tree
    # An unbranched cable is peeled from both ends in turn, so a node's parent comes two places on.
    # What it is owed then waits in a register, which is much quicker than in memory. Its loss waits
    # as a fraction, so that no node is held up by the division of the one before.
    loss = gain = next_loss = next_gain = 0.0
    under = next_under = 1.0
    for k in range(np.uint64(nodes.size)):
        node = nodes[k]
        pivot, own, joined = diagonal[node] * under - loss, x[node] + gain, link[node]
        inverse, owed = under / pivot, joined * joined * under
        share = joined * inverse
        diagonal[node], x[node] = share, own * inverse
        loss, under, gain = next_loss, next_under, next_gain
        if waits[k]:
            next_loss, next_under, next_gain = owed, pivot, share * own
        else:
            diagonal[parents[k]] -= share * joined
            x[parents[k]] += share * own
            next_loss, next_under, next_gain = 0.0, 1.0, 0.0
    x[root] /= diagonal[root]
    solved = solved_before = 0.0
    for back in range(nodes.size - 1, -1, -1):
        j = np.uint64(back)
        node = nodes[j]
        if not waits[j]:
            solved_before = x[parents[j]]
        solved, solved_before = x[node] + diagonal[node] * solved_before, solved
        x[node] = solved


@kernel
def solve(tree: Tree, link: F1, own: F1, x: F1) -> None:
    """As `eliminate`, for conductances `link` between nodes and `own` to ground."""
    for k in range(tree.nodes.size):
        own[tree.nodes[k]] += link[tree.nodes[k]]
        own[tree.parents[k]] += link[tree.nodes[k]]
    eliminate(tree, link, own, x)


@intrinsic
def _add_multiple(_: Any, values: Any, target: Any, source: Any, share: Any) -> Any:
    """values[target:][:_CHUNK] += share * values[source:][:_CHUNK], as one vector operation.

    As a loop, it would spend longer ruling out an overlap than adding.
    """
    vector = ir.VectorType(ir.DoubleType(), _CHUNK)

    def emit(context: Any, builder: Any, _: Any, given: Any) -> None:
        data = context.make_array(values)(context, builder, given[0]).data
        to, of = (
            builder.bitcast(builder.gep(data, [at]), vector.as_pointer()) for at in given[1:3]
        )
        shares = vector(ir.Undefined)
        for lane in range(_CHUNK):
            shares = builder.insert_element(shares, given[3], ir.IntType(32)(lane))
        added = builder.fmul(shares, builder.load(of, align=8))
        builder.store(builder.fadd(builder.load(to, align=8), added), to, align=8)

    return types.void(values, types.int64, types.int64, types.float64), emit


def band_stride(reach: int) -> int:
    """The length of a row that holds a diagonal entry, the `reach` to its right, and padding."""
    return (reach // _CHUNK + 2) * _CHUNK


@inner
def solve_band(band: F1, reach: int, x: F1) -> None:
    """Solve a symmetric system in place, by LDLᵀ. The rows of `band` follow one another.

    LAPACK's own would be reached through a pointer, which compiled code cannot be cached with.
    """
    stride = band.size // x.size
    for i in range(x.size):
        row, last = i * stride, min(reach, x.size - 1 - i)
        band[np.uint64(row)] = inverse = 1 / band[np.uint64(row)]
        own = x[i]
        for k in range(1, last + 1):
            share = -inverse * band[np.uint64(row + k)]
            x[np.uint64(i + k)] += share * own
            for done in range(0, last + 1 - k, _CHUNK):
                _add_multiple(band, row + k * stride + done, row + k + done, share)
    for i in range(x.size - 1, -1, -1):
        entries, later, known = band[i * stride + 1 :], x[i + 1 :], 0.0
        for k in range(min(reach, later.size)):
            known += entries[k] * later[k]
        x[np.uint64(i)] = (x[np.uint64(i)] - known) * band[np.uint64(i * stride)]
