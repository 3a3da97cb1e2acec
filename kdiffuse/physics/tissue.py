"""The tissue as data: named spaces, the links within them, and the membranes between them.

A space is a run of well-mixed pools, called nodes. The ion step knows no other geometry, so a
sheath around one fiber, a bundle and the tissue around it differ only in these arrays.
"""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from kdiffuse._util.arrays import Bools, Floats, Ints

STORE_RATES = 10 / 10.0 ** np.arange(5)  # /ms, of the near field, as in kd_near.mod
PLUME_RATES = np.geomspace(1e2, 1e-6, 25)  # /ms


class Fibers(NamedTuple):
    """The segments of one fiber from each group, in µm, µF/cm² and mV."""

    parent: Ints
    length: Floats
    area: Floats
    volume: Floats
    capacitance: Floats
    rest: Floats


class Links(NamedTuple):
    """The faces between the nodes of one space. Each `a` comes after its `b`, in order of `a`."""

    a: Ints
    b: Ints
    area_over_length: Floats  # µm


class Space(NamedTuple):
    name: str
    volume: Floats  # µm³ at rest
    reference: Floats  # mM at rest, [ion, node]
    tortuosity: float
    links: Links


class Membrane(NamedTuple):
    """Patches that each lie between a node of one space and a node of another."""

    inner: Ints
    outer: Ints
    area: Floats  # µm²
    capacitance: Floats  # µF/cm²
    rest: Floats  # mV


class Near(NamedTuple):
    """The segments that lie in open tissue, with their links to the far field. By default, none."""

    segments: Ints = np.zeros(0, int)
    nodes: Ints = np.zeros(0, int)  # the extracellular node of each
    is_alone: bool = False  # whether no part of the cell lies in a bundle
    in_box: bool = False  # whether the far field is a box's voxels, and has no nodes here
    home: int = 0  # the node of the far field that the cell lies in
    fed: Ints = np.zeros(0, int)  # the nodes in which like cells fire, that one first
    shares: Floats = np.zeros(0)  # of the cell's K that each gets; all 0 for a lone cell
    parent: Ints = np.zeros(0, int)  # among these segments, or -1
    capacity: Floats = np.zeros((STORE_RATES.size, 0))  # µm³ of each store
    along: Floats = np.zeros((STORE_RATES.size, 0))  # µm³/ms from each store to its parent's
    steady: Floats = np.zeros(0)  # µm³/ms straight to the far field
    escape: Floats = np.zeros(0)  # for each store, the share of the glia that drains it
    supplies: Floats = np.zeros((0, 0))  # mM/ms of K into the pools, [load, segment]
    # The plumes. Their weights are in mM for each mM/ms of a load, or each amol/ms of a segment.
    load_volumes: Floats = np.zeros(0)  # µm³ of extracellular space in each local source
    loads_to_cell: Floats = np.zeros((0, PLUME_RATES.size, 0))
    loads_to_electrodes: Floats = np.zeros((0, PLUME_RATES.size, 0))
    cell_to_electrodes: Floats = np.zeros((0, PLUME_RATES.size, 0))


@dataclass(frozen=True)
class Tissue:
    """The glia have a node beside each extracellular one, and links of the same pattern."""

    spaces: tuple[Space, ...]  # in the order of COMPARTMENTS
    axolemma: Membrane  # a patch for each segment, in order, standing for all its group's fibers
    # Likewise. It lies between two extracellular nodes, which are one where there is no myelin.
    myelin: Membrane
    glial_membrane: Membrane  # a patch for each extracellular node, in order
    # For each extracellular node:
    glia_scale: Floats
    bath_exchange_time: Floats  # ms
    to_bath: Floats  # µm: area over length of a face that opens on the bath
    ground: Floats  # likewise, of one that passes current but no diffusion
    kir: Floats  # amol/ms/mV through the myelin, to a sink that has the bath's K
    is_covered: Bools  # whether it lies under myelin, out of the reach of other cells
    # For each segment, the share of its extracellular node that it has within its own group
    outer_share: Floats
    rings: Ints  # the extracellular node of each [ring, slice], if there is tissue
    near: Near

    @property
    def is_tree(self) -> bool:
        """Whether a current outside has only one way to go, which then needs no field solved."""
        a = self.spaces[1].links.a
        return not (self.ground.any() or self.to_bath.any() or (np.diff(a) == 0).any())


def along_cable(parent: Ints, length: Floats, volume: Floats) -> Links:
    """From each segment's pool to its parent's, through half of each. Roots have no link."""
    a = np.flatnonzero(parent >= 0)
    half = length / 2 / (volume / length)
    return Links(a, parent[a], 1 / (half[a] + half[parent[a]]))


def joined(*parts: Links) -> Links:
    """Links in any order and direction, put in order."""
    a, b, size = (
        np.concatenate([np.ravel(array) for array in column]) for column in zip(*parts, strict=True)
    )
    a, b = np.maximum(a, b), np.minimum(a, b)
    order = np.argsort(a, kind="stable")
    return Links(a[order], b[order], size[order])
