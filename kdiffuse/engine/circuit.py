"""The cable's axial conductances, as a tree of its segments and of the forks between them."""

from collections import defaultdict, deque
from typing import NamedTuple

import numpy as np

from kdiffuse._util.arrays import Floats, Ints
from kdiffuse.morphology.mesh import Mesh
from kdiffuse.physics.setup import Sheath
from kdiffuse.physics.tree import Tree, solve, tree_in_order

GROUNDED = 1e12  # µS
FORK_PASSES = 30


class Circuit(NamedTuple):
    """The nodes after the segments are forks, which have no membrane."""

    tree: Tree
    link: Floats  # µS from each node to its parent
    segments: int

    def inflow(self, v: Floats) -> Floats:
        """nA that flow along the cable into each segment."""
        nodes, parents = self.tree.nodes.astype(int), self.tree.parents.astype(int)
        here, there = np.append(nodes, parents), np.append(parents, nodes)
        link, size = np.tile(self.link[nodes], 2), self.link.size
        v = np.append(v, np.zeros(size - self.segments))
        # No two forks are neighbours, so each lies at the weighted mean of the segments around it.
        pull, total = np.bincount(here, link * v[there], size), np.bincount(here, link, size)
        v[self.segments :] = pull[self.segments :] / total[self.segments :]
        return np.bincount(here, link * (v[there] - v[here]), size)[: self.segments].astype(float)

    def attenuation(self, membrane: Floats, source: int) -> Floats:
        """The share of a steady potential at one segment that reaches each, given their µS."""
        v = self.response(membrane, 1.0 * (np.arange(self.segments) == source))
        return v / v[source]

    def response(self, membrane: Floats, current: Floats) -> Floats:
        """The steady mV that some nA into each segment give."""
        own, v = np.zeros((2, self.link.size))
        own[: self.segments], v[: self.segments] = np.maximum(membrane, 1e-12), current
        solve(self.tree, self.link, own, v)
        return v[: self.segments]


def gap_circuit(sheath: Sheath, mesh: Mesh, axoplasm: Circuit) -> Circuit:
    """The cable under the myelin. There is none between two bare segments, or two cells."""
    nodes, parents = axoplasm.tree.nodes.astype(int), axoplasm.tree.parents.astype(int)
    half, link = np.zeros((2, axoplasm.link.size))
    half[: mesh.size] = sheath.resistivity * mesh.length / 2 / sheath.cross_section
    may_pass = np.append(sheath.covered, np.ones(link.size - mesh.size, bool))  # as a fork does
    link[nodes] = (may_pass[nodes] | may_pass[parents]) / (half[nodes] + half[parents])
    return axoplasm._replace(link=link * (axoplasm.link > 0))


def in_line(circuit: Circuit) -> Floats:
    """µS from each segment of an unbranched cable to the one before it."""
    nodes, parents = circuit.tree.nodes.astype(int), circuit.tree.parents.astype(int)
    return np.bincount(np.maximum(nodes, parents), circuit.link[nodes]).astype(float)


def steady_sheath(sheath: Sheath, mesh: Mesh, axoplasm: Circuit, v: Floats) -> Floats:
    """The mV across the myelin that go with a steady membrane potential."""
    gap = gap_circuit(sheath, mesh, axoplasm)
    both = axoplasm._replace(link=axoplasm.link + gap.link)
    myelin, across = np.where(sheath.covered, sheath.conductance, GROUNDED), np.zeros(v.size)
    # One pass is exact, unless the two cables have to meet at a fork.
    for _ in range(1 if axoplasm.link.size == v.size else FORK_PASSES):
        left_over = axoplasm.inflow(v + across) + gap.inflow(across) - myelin * across
        across = (across + both.response(myelin, left_over * sheath.covered)) * sheath.covered
    return across


def copied_circuit(few: Circuit, cell: Ints, twin: Ints, roots: Ints) -> Circuit:
    """Of cells that begin at `roots`. `twin` is each segment's in `few`, whose cells are `cell`."""
    nodes, parents = few.tree.nodes.astype(int), few.tree.parents.astype(int)
    nodes, parents = nodes[few.link[nodes] > 0], parents[few.link[nodes] > 0]
    cell = np.append(cell, np.zeros(few.link.size - few.segments, int))
    cell[np.maximum(nodes, parents)] = cell[np.minimum(nodes, parents)]  # a fork touches segments
    is_top = ~np.isin(np.arange(cell.size), nodes)
    kinds = {}
    for kind in np.unique(cell).tolist():
        own, within = np.flatnonzero(cell == kind), cell[nodes] == kind
        order = np.append(nodes[within], own[is_top[own]])
        kinds[kind] = own, np.searchsorted(own, order), np.searchsorted(own, parents[within])
    ends, filled = np.append(roots[1:], twin.size), twin.size
    children, above, links = [], [], []
    for first, end in zip(roots.tolist(), ends.tolist(), strict=True):
        own, order, towards = kinds[cell[twin[first]]]
        forks = np.arange(filled, filled := filled + own.size - (end - first))
        numbers = np.append(np.arange(first, end), forks)
        children.append(numbers[order])
        above.append(np.append(numbers[towards], -1))
        links.append(np.append(few.link[own[order[:-1]]], 0))
    nodes, parents, link = np.concatenate(children), np.concatenate(above), np.zeros(filled)
    link[nodes], parents[parents < 0] = np.concatenate(links), nodes[-1]
    return Circuit(
        tree_in_order(nodes[:-1].tolist(), parents[:-1].tolist(), int(nodes[-1])), link, twin.size
    )


def make_circuit(segments: int, resistors: list[tuple[int, int, float]]) -> Circuit:
    """From MΩ between nodes. Those numbered from `segments` on are the ends of sections."""
    touching: dict[int, dict[int, float]] = defaultdict(dict)
    for a, b, resistance in resistors:
        touching[a][b] = touching[b][a] = resistance
    for end in [node for node in touching if node >= segments and len(touching[node]) < 3]:
        beside = touching.pop(end)
        for node in beside:
            del touching[node][end]
            touching[node] |= {other: sum(beside.values()) for other in beside if other != node}
    forks = [node for node in touching if node >= segments]
    number = {node: index for index, node in enumerate([*range(segments), *forks])}

    # Peeled from all the tips at once, the tree is solved along several chains side by side.
    link, nodes, parents = np.zeros(len(number)), [], []
    tips = deque(node for node in number if len(touching[node]) <= 1)
    while touching[tip := tips.popleft()]:
        ((parent, resistance),) = touching[tip].items()
        del touching[parent][tip]
        nodes.append(number[tip])
        parents.append(number[parent])
        link[number[tip]] = 1 / resistance
        if len(touching[parent]) == 1:
            tips.append(parent)
    return Circuit(tree_in_order(nodes, parents, number[tip]), link, segments)
