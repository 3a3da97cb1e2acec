"""Symmetric systems whose band would be too wide, as for many sheaths of myelin in one bundle."""

from typing import Any, NamedTuple

import numpy as np

from kdiffuse._util.arrays import Ints
from kdiffuse._util.compiled import F1, U1, indices, inner

WIDEST_BAND = 32  # nodes. Up to this, a band's vector operations are the quicker way.


class Pattern(NamedTuple):
    """Where the factor of a matrix has entries. By default it is empty."""

    order: U1 = indices([])  # of elimination
    start: U1 = indices([])  # of each node's entries, and the end of the last
    others: U1 = indices([])  # the node that each entry is for. A node's are in `order`.


def band_places(size: int, a: Ints, b: Ints) -> tuple[Ints, int]:
    """Each node's place in a band, and how far its links then reach.

    Numbered outwards from the first node, a bundle has a band no wider than its shorter side.
    """
    beside: list[list[int]] = [[] for _ in range(size)]
    for one, other in zip(a.tolist(), b.tolist(), strict=True):
        beside[one].append(other)
        beside[other].append(one)
    found: dict[int, int] = {}
    for start in range(size):
        waiting = [start]
        for node in waiting:
            if node not in found:
                found[node] = len(found)
                waiting += beside[node]
    choices = np.arange(size), np.array([found[node] for node in range(size)], int)
    reaches = [int(abs(place[a] - place[b]).max(initial=0)) for place in choices]
    return choices[np.argmin(reaches)], min(reaches)


def sparing_order(size: int, a: Ints, b: Ints) -> Ints:
    """An order of elimination that fills in little, for nodes with links from `a` to `b`."""
    from scipy.sparse import coo_array, identity
    from scipy.sparse.linalg import splu

    links = coo_array((np.ones(a.size), (a.astype("i4"), b.astype("i4"))), (size, size))
    matrix = (2 * a.size + 1) * identity(size) - links - links.T
    factors = splu(matrix.tocsc(), "MMD_AT_PLUS_A", 0, options={"SymmetricMode": True})
    return np.argsort(factors.perm_c)


def pattern_of(order: Ints, a: Ints, b: Ints) -> tuple[Pattern, Ints]:
    """Also returns the entry of each link."""
    size, place = order.size, np.argsort(order)
    first, second = np.sort([place[a], place[b]], axis=0)
    later: list[set[int]] = [set() for _ in range(size)]
    for one, other in zip(first.tolist(), second.tolist(), strict=True):
        later[one].add(other)
    for own in filter(None, later):  # the next to go inherits all that a node was linked to
        heir = min(own)
        later[heir] |= own - {heir}
    rows = [sorted(later[at]) for at in place.tolist()]
    counts, others = list(map(len, rows)), np.array([at for row in rows for at in row], int)
    keys = size * np.repeat(np.arange(size), counts) + others
    pattern = Pattern(indices(order), indices(np.cumsum([0, *counts])), indices(order[others]))
    return pattern, np.searchsorted(keys, size * order[first] + second)


@inner
def fill_in(others: U1, entries: F1, row: Any, first: Any, stop: Any, share: float) -> None:
    """Add a share of the entries from `first` up to `stop` to those that begin at `row`."""
    count = stop - first
    if count and others[np.uint64(row + count - 1)] == others[np.uint64(stop - 1)]:
        for k in range(count):  # they are for the same nodes, as in a band
            entries[np.uint64(row + k)] += share * entries[np.uint64(first + k)]
        return
    for k in range(first, stop):
        while others[np.uint64(row)] != others[np.uint64(k)]:
            row += 1
        entries[np.uint64(row)] += share * entries[np.uint64(k)]


@inner
def solve_sparse(pattern: Pattern, matrix: F1, x: F1) -> None:
    """In place, by LDLᵀ. The matrix holds the diagonal, and then the pattern's entries."""
    order, start, others = pattern
    entries, one = matrix[x.size :], np.uint64(1)
    for node in order:
        matrix[node] = inverse = 1 / matrix[node]
        stop = np.int64(start[node + one])
        for k in range(np.int64(start[node]), stop):
            other, share = others[k], -inverse * entries[k]
            x[other] += share * x[node]
            matrix[other] += share * entries[k]
            fill_in(others, entries, np.int64(start[other]), k + 1, stop, share)
    for node in order[::-1]:
        known = 0.0
        for entry in range(start[node], start[node + one]):
            known += entries[entry] * x[others[entry]]
        x[node] = (x[node] - known) * matrix[node]
