"""Lays the pools out around the fibers: open tissue, a bundle or thin sheaths, and any myelin."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from kdiffuse._util.arrays import Bools, Floats, Ints
from kdiffuse.model.description import KElectrode, Model
from kdiffuse.model.near_field import NEARLY_SHUT, OpenTissue, open_tissue
from kdiffuse.model.node_shells import around_nodes
from kdiffuse.model.radial import Lattice
from kdiffuse.morphology.mesh import cell_of, is_in_line, nearest_of
from kdiffuse.physics import astrocyte
from kdiffuse.physics.constants import (
    AMOL_PER_ELECTRODE_CHARGE,
    AXOPLASM,
    COMPARTMENTS,
    GLIA,
    NANOFARADS_PER_CAPACITANCE,
    PERIAXONAL,
)
from kdiffuse.physics.setup import Bundle, IonSetup, Sheath
from kdiffuse.physics.tissue import (
    Fibers,
    Links,
    Membrane,
    Near,
    Space,
    Tissue,
    along_cable,
    joined,
)

GROUND = 1e3  # µm of area over length from a node of Ranvier to the bath: a million times a seal's


class _Pools(NamedTuple):
    """For each extracellular node, as in `Tissue`."""

    volume: Floats
    glia_scale: Floats | float = 0
    bath_exchange_time: Floats | float = np.inf
    to_bath: Floats | float = 0
    ground: Floats | float = 0
    kir: Floats | float = 0
    is_covered: Bools | bool = False
    is_coupled: Bools | bool = True  # whether its glia pass current to those beside them


class _Outside(NamedTuple):
    """By default, there is nothing."""

    node_of: Ints  # each segment's, outside any myelin; -1 if it has none yet
    pools: _Pools = _Pools(np.zeros(0))
    links: Links = Links(np.zeros(0, int), np.zeros(0, int), np.zeros(0))
    rings: Ints = np.empty((0, 0), dtype=np.int64)
    near: Near = Near()


def build_tissue(
    setup: IonSetup,
    fibers: Fibers,
    electrodes: Sequence[KElectrode] = (),
    lattice: Lattice | None = None,
) -> Tissue:
    """A segment's axoplasm and membrane stand for those of all the fibers in its group."""
    cell = cell_of(fibers.parent)
    count, size = np.array(setup.counts)[cell], cell.size
    if setup.bundle:
        outside = _rings(setup, setup.bundle, count * fibers.area)
    elif setup.surroundings:
        outside = _Outside(np.full(size, -1))
    elif setup.sheath:
        outside = _interstitium(setup, setup.sheath, fibers)
    else:
        outside = _sheaths(setup, fibers, count * fibers.area * setup.gap)
    if setup.surroundings:
        added = open_tissue(setup, fibers, electrodes, outside.pools.volume.size, lattice)
        outside = _with_open_tissue(setup, added, outside)
    faced, myelin = outside.node_of, np.zeros(size)
    if setup.sheath and setup.bundle:
        outside, faced = _with_shells(setup, fibers, count, outside)
    if setup.sheath:
        outside, faced = _with_gaps(setup, setup.sheath, fibers, count, outside, faced)
        myelin = setup.sheath.capacitance / (NANOFARADS_PER_CAPACITANCE * fibers.area)
    pools, links = _together(outside.pools), outside.links
    axoplasm, nodes = count * fibers.volume, np.arange(pools["volume"].size)
    extracellular, is_coupled = pools.pop("volume"), pools.pop("is_coupled")

    def space(index: int, volume: Floats, links: Links) -> Space:
        reference = np.repeat(setup.reference[index, :, :1], volume.size, axis=1)
        if index == AXOPLASM:
            reference = setup.reference[index]
        else:
            reference[:, faced] = setup.reference[index]
        return Space(COMPARTMENTS[index], volume, reference, setup.tortuosity[index], links)

    in_glia = setup.astrocyte.volume_ratio * setup.glial_coupling * links.area_over_length
    in_glia *= is_coupled[links.a] & is_coupled[links.b]
    of_cell = np.unique(faced + nodes.size * cell, return_inverse=True)[1]
    return Tissue(
        spaces=(
            space(AXOPLASM, axoplasm, along_cable(fibers.parent, fibers.length, axoplasm)),
            space(PERIAXONAL, extracellular, links),
            space(
                GLIA,
                setup.astrocyte.volume_ratio * extracellular,
                links._replace(area_over_length=in_glia),
            ),
        ),
        axolemma=Membrane(
            np.arange(size), faced, count * fibers.area, fibers.capacitance, fibers.rest
        ),
        myelin=Membrane(faced, outside.node_of, count * fibers.area, myelin, np.zeros(size)),
        glial_membrane=Membrane(
            inner=nodes,
            outer=nodes,
            area=setup.astrocyte.area_per_volume * extracellular,
            capacitance=np.full(nodes.size, astrocyte.CAPACITANCE),
            rest=np.full(nodes.size, setup.glial_rest),
        ),
        outer_share=fibers.area / np.bincount(of_cell, fibers.area)[of_cell],
        rings=outside.rings,
        near=outside.near,
        **pools,
    )


def _together(*parts: _Pools) -> dict[str, np.ndarray]:
    """One after another, with a value for every node."""
    rows = zip(*(np.broadcast_arrays(*part) for part in parts), strict=True)
    return {
        name: np.concatenate(row).astype(bool if name.startswith("is_") else float)
        for name, row in zip(_Pools._fields, rows, strict=True)
    }


def _with_open_tissue(setup: IonSetup, added: OpenTissue, bundle: _Outside) -> _Outside:
    """Its nodes follow those of the bundle, if there is one."""
    first, node_of = bundle.pools.volume.size, bundle.node_of.copy()
    near, links = added.near, [bundle.links, added.links]
    node_of[near.segments] = near.nodes
    if first:
        links.append(Links(np.array(first), np.array(first - 1), NEARLY_SHUT * added.volume[0]))
    nodes = first + np.arange(added.volume.size)
    # The near field has no resistance, so a current from under the myelin goes straight on.
    is_grounded = np.isin(nodes, [near.home, *near.nodes]) & bool(setup.sheath and not first)
    pools = _Pools(
        added.volume,
        added.glia_scale,
        added.bath_exchange_time,
        ground=np.where(is_grounded, GROUND * sum(setup.counts), 0.0),
        is_coupled=nodes < near.nodes[0],  # the near field's stores stand for the rest
    )
    both = _Pools(**_together(bundle.pools, pools))
    return _Outside(node_of, both, joined(*links), bundle.rings, near)


def _sheaths(setup: IonSetup, fibers: Fibers, room: Floats) -> _Outside:
    """A pool around each segment, which the matching segments of all the groups share."""
    cell = cell_of(fibers.parent)
    node_of, first = np.arange(cell.size) - np.flatnonzero(fibers.parent < 0)[cell], cell == 0
    volume = np.bincount(node_of, room).astype(float)
    share = room / volume[node_of]
    with np.errstate(divide="ignore"):
        exchange_time = 1 / np.bincount(node_of, share / setup.bath_exchange_time)
    glia_scale = np.bincount(node_of, share * setup.local_glia_scale).astype(float)
    pools = _Pools(volume, glia_scale, exchange_time)
    return _Outside(node_of, pools, along_cable(fibers.parent[first], fibers.length[first], volume))


def _interstitium(setup: IonSetup, sheath: Sheath, fiber: Fibers) -> _Outside:
    """With no tissue, each bare part of a myelinated fiber has a pool that the bath reaches."""
    bare = ~sheath.covered
    node_of = np.where(bare, bare.cumsum() - 1, -1)
    a, b, size = along_cable(fiber.parent, fiber.length, fiber.length * sheath.interstitium)
    kept = bare[a] & bare[b]
    own = sheath.volume[bare], setup.local_glia_scale[bare], setup.bath_exchange_time[bare]
    links = Links(node_of[a[kept]], node_of[b[kept]], size[kept])
    return _Outside(node_of, _Pools(*own, ground=GROUND), links)


def _with_shells(
    setup: IonSetup, fibers: Fibers, count: Ints, outside: _Outside
) -> tuple[_Outside, Ints]:
    """Adds those around each node of Ranvier. Also returns the node that each segment faces."""
    shells = around_nodes(setup, fibers, count, outside.node_of, outside.pools.volume)
    own = _Pools(shells.volume, setup.local_glia_scale[shells.segment])
    pools = _Pools(**_together(outside.pools._replace(volume=shells.left), own))
    return outside._replace(pools=pools, links=joined(outside.links, shells.links)), shells.faced


def _with_gaps(
    setup: IonSetup, sheath: Sheath, fibers: Fibers, count: Ints, outside: _Outside, faced: Ints
) -> tuple[_Outside, Ints]:
    """Adds a pool under the myelin of each segment. Also returns the node that each one faces."""
    covered = np.flatnonzero(sheath.covered)
    node_of, first = outside.node_of, outside.pools.volume.size
    # Outside a bundle, the space beside the myelin is that of the nearest bare part.
    nearest = nearest_of(~sheath.covered, fibers.parent)
    beyond = np.where(node_of < 0, node_of[nearest], node_of)
    faced = np.where(sheath.covered, first + sheath.covered.cumsum() - 1, faced)

    # Faces are slowed by the tortuosity of the space outside, and these are to have the gap's.
    faces = count * (setup.tortuosity[PERIAXONAL] / sheath.tortuosity) ** 2
    volume = faces * fibers.length * sheath.cross_section
    a, b, size = along_cable(fibers.parent, fibers.length, volume)
    kept = sheath.covered[a] | sheath.covered[b]
    links = [outside.links, Links(faced[a[kept]], faced[b[kept]], size[kept])]
    watery = (faces * (1 - sheath.kir_share) * sheath.conductance * sheath.resistivity)[covered]
    kir = AMOL_PER_ELECTRODE_CHARGE * (count * sheath.kir_share * sheath.conductance)[covered]
    gaps = _Pools((count * sheath.volume)[covered], kir=kir, is_covered=True, is_coupled=False)
    if setup.bundle or setup.surroundings:
        links.append(Links(faced[covered], beyond[covered], watery))
    else:
        gaps = gaps._replace(to_bath=watery)

    # Each gap goes after the node that it lies beside, which keeps the matrices banded.
    beside = np.where(node_of < 0, np.maximum.accumulate(node_of), node_of)[covered]
    order = np.argsort(np.append(np.arange(first), beside), kind="stable")
    if not is_in_line(fibers.parent):
        order = _in_a_narrow_band(joined(*links), order.size)
    new, near = np.argsort(order), outside.near
    return _Outside(
        node_of=new[beyond],
        pools=_Pools(**{name: row[order] for name, row in _together(outside.pools, gaps).items()}),
        links=joined(*(Links(new[a], new[b], size) for a, b, size in links)),
        rings=new[outside.rings],
        near=near._replace(nodes=new[near.nodes], home=int(new[near.home]), fed=new[near.fed]),
    ), new[faced]


def _in_a_narrow_band(links: Links, size: int) -> Ints:
    """An order of the nodes in which linked ones lie close together."""
    from scipy.sparse import csgraph, csr_array

    graph = csr_array((np.ones(links.a.size), (links.a, links.b)), shape=(size, size))
    return csgraph.reverse_cuthill_mckee(graph).astype(int)


def _rings(setup: IonSetup, bundle: Bundle, area: Floats) -> _Outside:
    """Rings by slices, around a bundle of axons. `area` is the membrane of each segment's group."""
    radii, lengths, within = bundle.radii, np.diff(bundle.slice_edges), bundle.slice_of >= 0
    # Numbered slice by slice, linked nodes lie close together, which keeps the matrices banded.
    rings = np.arange(radii.size * lengths.size).reshape(lengths.size, radii.size).T
    node_of = np.where(within, rings[0, bundle.slice_of], -1)

    open_area = bundle.volume_fraction * np.pi * np.diff(bundle.ring_edges**2)
    around = 2 * np.pi * bundle.volume_fraction
    outward = around * np.outer(1 / np.diff(np.log([*radii, bundle.ring_edges[-1]])), lengths)
    volume, to_bath = np.zeros((2, rings.size))
    volume[rings], to_bath[rings[-1]] = np.outer(open_area, lengths), outward[-1]
    links = joined(
        Links(rings[1:], rings[:-1], outward[:-1]),
        Links(rings[:, 1:], rings[:, :-1], np.outer(open_area, 1 / np.diff(bundle.centres))),
    )
    glia_scale = np.ones(rings.size)
    faced, place = np.unique(node_of[within], return_inverse=True)
    weighted = np.bincount(place, (area * setup.local_glia_scale)[within])
    glia_scale[faced] = weighted / np.bincount(place, area[within])
    return _Outside(node_of, _Pools(volume, glia_scale, to_bath=to_bath), links, rings)


def electrode_weights(model: Model, tissue: Tissue, electrode: KElectrode) -> tuple[Ints, Floats]:
    """Four extracellular nodes and their weights. In open tissue, a plume is added to them.

    Beyond the last ring or layer, the weights fall short of 1 by the share of the bath.
    """
    bundle, around, segment = model.ions.bundle, model.ions.surroundings, electrode.segment
    if bundle and bundle.slice_of[segment] >= 0:
        radii = np.append(bundle.radii, bundle.ring_edges[-1])
        rings, radial = _between(np.log(max(electrode.distance, radii[0])), np.log(radii))
        slices, axial = _between(model.mesh.distance[segment], bundle.centres)
        radial[rings >= bundle.radii.size] = 0
        beside = np.ix_(
            rings.clip(max=bundle.radii.size - 1), slices.clip(max=bundle.centres.size - 1)
        )
        return tissue.rings[beside].ravel(), np.outer(radial, axial).ravel()
    if not (around and around.layers and electrode.distance):
        return np.full(4, tissue.axolemma.outer[segment]), np.full(4, 1 / 4)
    if not (radii := around.layers.radii).size:  # in a slice, it lies as deep as the cell
        return np.full(4, tissue.near.home), np.full(4, 1 / 4)
    layers, weights = _between(electrode.distance, radii)
    weights[layers >= radii.size - 1] = 0
    return np.tile(tissue.near.home + layers.clip(max=radii.size - 2), 2), np.tile(weights / 2, 2)


def _between(value: float, points: Floats) -> tuple[Ints, Floats]:
    position = float(np.interp(value, points, np.arange(points.size)))
    low = int(position)
    return np.array([low, low + 1]), np.array([low + 1 - position, position - low])
