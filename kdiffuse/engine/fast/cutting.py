"""Cuts the cable and the RunState of some whole cells out of those of many.

This is for cells that share no pool: those in a box, and any whose ions are fixed.
"""

from collections.abc import Iterable, Iterator
from dataclasses import replace
from typing import Any

import numpy as np

from kdiffuse._util.arrays import Floats, Ints
from kdiffuse._util.compiled import indices
from kdiffuse.engine.circuit import Circuit, make_circuit
from kdiffuse.engine.run_state import KElectrodes, Pipettes, RunState
from kdiffuse.physics.constants import AXOPLASM, PERIAXONAL
from kdiffuse.physics.ion_step import make_ion_state
from kdiffuse.physics.setup import IonSetup
from kdiffuse.physics.tissue import Links, Membrane, Near, Space, Tissue

_BY_NODE = ("glia_scale", "bath_exchange_time", "to_bath", "ground", "kir", "is_covered")
_BY_OPEN_SEGMENT = (
    *("capacity", "along", "steady", "supplies"),
    *("loads_to_cell", "cell_to_electrodes"),
)


def within(segments: Any, part: slice) -> Ints:
    """Which of these lie in the part."""
    return np.flatnonzero((segments >= part.start) & (segments < part.stop))


def cut_circuit(circuit: Circuit, parts: list[slice], roots: Ints) -> Iterator[Circuit]:
    """`roots` are the first segments of all the cells."""
    nodes, parents = circuit.tree.nodes.astype(int), circuit.tree.parents.astype(int)
    joined = np.flatnonzero(circuit.link[nodes] > 0)
    a, b = np.sort([nodes[joined], parents[joined]], axis=0)  # forks come after all segments
    order, resistance = np.argsort(a, kind="stable"), 1 / circuit.link[nodes[joined]]
    for part, own in zip(
        parts, np.split(order, a[order].searchsorted([p.start for p in parts[1:]])), strict=True
    ):
        ends = (a[own] - part.start).tolist(), (b[own] - part.start).tolist()
        resistors = list(zip(*ends, resistance[own].tolist(), strict=True))
        others = roots[within(roots, part)][1:] - part.start
        resistors += [(0, root, np.inf) for root in others.tolist()]
        yield make_circuit(part.stop - part.start, resistors)


class Copies:
    """Arrays of the whole, each with a part's own copy and the place of that on its last axis."""

    def __init__(self, arrays: Iterable[tuple[Floats, Floats, Any]]) -> None:
        self._arrays = [each for each in arrays if each[1].size]

    def take(self) -> None:
        for theirs, ours, index in self._arrays:
            ours[:] = theirs[..., index]

    def give(self) -> None:
        for theirs, ours, index in self._arrays:
            theirs[..., index] = ours


class Cut:
    """A part's own RunState. Of all its `state`, a box's grid touches only `with_voxels`."""

    def __init__(
        self, whole: RunState, tissue: Tissue, setup: IonSetup, part: slice, memory: Floats
    ) -> None:
        outer, first = np.unique(tissue.axolemma.outer[part]), whole.ions.pools.first
        by_space = np.arange(part.start, part.stop), outer, outer
        nodes = np.concatenate([at + own for at, own in zip(first, by_space, strict=False)])
        open_ = np.arange(*tissue.near.segments.searchsorted([part.start, part.stop]))
        self.electrodes = within(whole.pipettes.segments, part)
        loads = [
            replace(load, segments=load.segments[within(load.segments, part)] - part.start)
            for load in setup.loads * whole.dynamic
        ]
        ions = make_ion_state(
            _cut_tissue(tissue, by_space, open_ if whole.dynamic else None),
            replace(setup, loads=loads, gap=setup.gap[part]),
            whole.length,
        )
        link_from = np.full(nodes.size, -1)
        link_from[ions.faces.a] = np.arange(ions.faces.a.size)
        # A location in another part is logged in vain, at the first segment.
        is_own = np.isin(whole.logged.nodes[AXOPLASM], by_space[AXOPLASM])
        logged = np.where(is_own, nodes.searchsorted(whole.logged.nodes), ions.nodes[:, :1])
        self.run = own = whole._replace(
            ions=ions._replace(clamped=whole.ions.clamped),
            v=whole.v[part],
            memory=memory,
            pipettes=_cut_pipettes(whole.pipettes, self.electrodes, part),
            field_gain=np.ascontiguousarray(whole.field_gain[:, part]),
            k_electrodes=KElectrodes._make(each[:0] for each in whole.k_electrodes),
            highest=np.zeros_like(ions.pools.amount),
            swollen=np.zeros(nodes.size * bool(whole.swollen.size)),
            logged=whole.logged._replace(nodes=logged, links=link_from[logged]),
        )
        kinds = nodes, nodes[: own.swollen.size], part, outer, self.electrodes, _run_of(open_)
        self.state = Copies(
            (theirs, ours, index)
            for *arrays, index in zip(_changing(whole), _changing(own), kinds, strict=True)
            for theirs, ours in zip(*arrays, strict=True)
        )
        exchanged = zip(whole.ions.near.voxels, ions.near.voxels, strict=True)
        self.with_voxels = Copies((theirs, ours, _run_of(open_)) for theirs, ours in exchanged)


def _run_of(consecutive: Ints) -> slice:
    return slice(consecutive[0], consecutive[-1] + 1) if consecutive.size else slice(0)


def _changing(run: RunState) -> list[list[Floats]]:
    """By node, twice; by segment; by node outside; by pipette; and by segment in open tissue."""
    pools, axolemma, budget = run.ions.pools, run.ions.axolemma, run.ions.budget
    in_pools = pools.amount, pools.volume, pools.concentration, pools.untracked_charge
    return [
        [*in_pools, budget.origin, budget.origin_volume, run.highest],
        [run.swollen],
        [axolemma.concentration, axolemma.filling, axolemma.metered, axolemma.booked],
        [run.ions.glia.potential],
        [run.pipettes.charge, run.pipettes.booked, run.pipettes.bias],
        [run.ions.near.states, run.ions.plumes.cell_modes, run.ions.plumes.at_cell],
    ]


def _cut_pipettes(whole: Pipettes, own: Ints, part: slice) -> Pipettes:
    fills = np.isin(whole.filled_by, own)
    return Pipettes(
        segments=whole.segments[own] - np.uint64(part.start),
        conductance=whole.conductance[own],
        charge=whole.charge[own],
        booked=whole.booked[own],
        filled=whole.filled[fills] - np.uint64(part.start),
        filled_by=indices(np.searchsorted(own, whole.filled_by[fills])),
        amol=whole.amol[fills],
        injected=whole.injected[fills],
        hold=whole.hold[own],
        bias=whole.bias[own],
        gain=whole.gain[own],
    )


def _cut_tissue(tissue: Tissue, by_space: tuple[Ints, ...], open_: Ints | None) -> Tissue:
    """`by_space` has the nodes to keep, in order, and `open_` the segments of the near field."""
    segments, outer = by_space[: PERIAXONAL + 1]

    def cut(membrane: Membrane, patches: Ints, inner: Ints) -> Membrane:
        own = Membrane._make(values[patches] for values in membrane)
        return own._replace(
            inner=inner.searchsorted(own.inner), outer=outer.searchsorted(own.outer)
        )

    near = Near()
    if open_ is not None:
        whole = tissue.near
        near = whole._replace(
            segments=whole.segments[open_] - segments[0],
            nodes=np.searchsorted(outer, whole.nodes[open_]),
            parent=np.maximum(-1, whole.parent[open_] - open_[0]),
            **{name: getattr(whole, name).take(open_, axis=-1) for name in _BY_OPEN_SEGMENT},
        )
    return replace(
        tissue,
        spaces=tuple(map(_cut_space, tissue.spaces, by_space)),
        axolemma=cut(tissue.axolemma, segments, segments),
        myelin=cut(tissue.myelin, segments, outer),
        glial_membrane=cut(tissue.glial_membrane, outer, outer),
        outer_share=tissue.outer_share[segments],
        near=near,
        **{name: getattr(tissue, name)[outer] for name in _BY_NODE},
    )


def _cut_space(space: Space, nodes: Ints) -> Space:
    reached = slice(*space.links.a.searchsorted([nodes[0], nodes[-1] + 1]))
    a, b, size = Links._make(values[reached] for values in space.links)
    own = np.isin(a, nodes) & np.isin(b, nodes)
    return space._replace(
        volume=space.volume[nodes],
        reference=space.reference[:, nodes],
        links=Links(nodes.searchsorted(a[own]), nodes.searchsorted(b[own]), size[own]),
    )
