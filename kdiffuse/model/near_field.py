"""Lays out a cell in open tissue: the far field's layers, and then a pool around each segment."""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from kdiffuse._util.arrays import Bools, Floats
from kdiffuse.model import radial
from kdiffuse.model.description import KElectrode
from kdiffuse.morphology.mesh import cell_of
from kdiffuse.physics import astrocyte
from kdiffuse.physics.constants import DIFFUSION, GLIA, PERIAXONAL, K
from kdiffuse.physics.setup import IonSetup, PotassiumLoad, Surroundings
from kdiffuse.physics.tissue import PLUME_RATES, STORE_RATES, Fibers, Links, Near, joined

NEARLY_SHUT = 1e-7  # µm of face for each µm³ of pool: it only keeps the nodes connected
MOST_IN_POOLS = 0.5  # share of the extracellular space. Among crowded cells, the pools get thinner.


class OpenTissue(NamedTuple):
    """Arrays are for each of its nodes."""

    volume: Floats
    links: Links
    glia_scale: Floats
    bath_exchange_time: Floats
    near: Near


class _FarField(NamedTuple):
    """The layers' nodes, and the links that join them and the pools. A box has none of either."""

    volume: Floats = np.zeros(0)
    bath_exchange_time: Floats = np.zeros(0)
    links: Links = Links(np.zeros(0, int), np.zeros(0, int), np.zeros(0))
    is_fed: Bools = np.zeros(0, bool)
    shares: Floats = np.zeros(0)


def open_tissue(
    setup: IonSetup,
    fibers: Fibers,
    electrodes: Sequence[KElectrode],
    first: int,
    lattice: radial.Lattice | None,
) -> OpenTissue:
    """Its nodes are numbered from `first`. A box has a `lattice`, and reads its own electrodes."""
    around = setup.surroundings
    assert around
    medium, at = medium_of(setup, around), np.flatnonzero(around.is_open)
    cells = _Cells(setup, around, fibers, medium)
    shapes = cells.radius[at], cells.is_sphere[at], medium
    link = radial.radial_link(*shapes)
    if lattice:
        both = zip(link, radial.link_to_voxels(*shapes, lattice), strict=True)
        link = radial.Link(*(np.where(lattice.is_beyond[at], *either) for either in both))
    area = (cells.count * fibers.area)[at]
    pools = area * (setup.gap[at] + link.depth)
    if lattice:
        far, glia_scale, electrodes = _FarField(), np.zeros(at.size), ()
        puffs = [cells.missed_of_load(load, at, lattice) for load in setup.loads]
    else:
        far, pools = _layered(setup, around, medium, pools, first)
        glia_scale = np.append(np.ones(far.volume.size), setup.local_glia_scale[at])
        puffs = [cells.from_load(load, at, 0 * area) for load in setup.loads]
    is_felt = np.array([not lattice or weights.any() for weights in puffs], bool)
    place = np.append(np.where(around.is_open, around.is_open.cumsum() - 1, -1), -1)
    parent, capacity = place[fibers.parent[at]], area * link.stores / STORE_RATES[:, None]
    near = Near(
        segments=at,
        nodes=first + far.volume.size + np.arange(at.size),
        is_alone=not setup.bundle,
        in_box=bool(lattice),
        home=first,
        fed=first + np.flatnonzero(far.is_fed),
        shares=far.shares,
        parent=parent,
        capacity=capacity,
        along=_along(parent, fibers.length[at], capacity, medium.diffusion),
        steady=area * link.steady,
        escape=radial.glial_escape(medium),
        supplies=_stacked([cells.supplied(load)[at] / pools for load in setup.loads], at.size),
        load_volumes=np.array([cells.filled(load) for load in setup.loads], float) * is_felt,
        loads_to_cell=_stacked(puffs, PLUME_RATES.size, at.size),
        loads_to_electrodes=_stacked(
            [cells.from_load_to(load, electrodes) for load in setup.loads],
            *(PLUME_RATES.size, len(electrodes)),
        ),
        cell_to_electrodes=_stacked(
            [cells.to_electrode(each)[:, at] for each in electrodes], PLUME_RATES.size, at.size
        ),
    )
    time = np.append(far.bath_exchange_time, np.full(at.size, np.inf))
    return OpenTissue(np.append(far.volume, pools), far.links, glia_scale, time, near)


def _layered(
    setup: IonSetup, around: Surroundings, medium: radial.Medium, pools: Floats, first: int
) -> tuple[_FarField, Floats]:
    """Also returns the pools' volumes, as they fit among the cells."""
    layers = around.layers
    assert layers
    if around.density:
        space = around.volume_fraction * sum(setup.counts) / around.density
        pools = pools * min(1, MOST_IN_POOLS * space / pools.sum())
        shared = pools.sum()
    else:  # A lone cell does not change the far field, so a small sample of that will do.
        space, shared = pools.sum(), 0.0
    far = layers.volume * (space - layers.is_active * shared)
    rim, time = layers.to_bath > 0, np.full(far.size, np.inf)
    time[rim] = far[rim] / (medium.diffusion * space * layers.to_bath[rim])
    nodes = first + far.size + np.arange(pools.size)
    smaller = np.minimum(pools, np.append(far[0] / 100, pools[:-1]))
    links = joined(
        Links(first + np.arange(1, far.size), first + layers.parent, space * layers.face),
        Links(nodes, np.append(first, nodes[:-1]), NEARLY_SHUT * smaller),
    )
    shares = layers.volume[layers.is_active] * bool(around.density)
    return _FarField(far, time, links, layers.is_active, shares), pools


def _stacked(arrays: list[Floats], *shape: int) -> Floats:
    return np.reshape(arrays, (len(arrays), *shape))


def medium_of(setup: IonSetup, around: Surroundings) -> radial.Medium:
    """With the glia as they are at the start of the run."""
    glia, psi, c = setup.astrocyte, setup.psi, setup.reference[:, :, 0]
    k = c[PERIAXONAL, K]
    e_k, rest = np.array(psi * math.log(k / c[GLIA, K])), np.array(setup.glial_rest)
    kir = setup.kir_scale(0) * glia.g_kir * astrocyte.kir_factor(rest, e_k, k, psi, np.exp)
    conductance = setup.glia_scale(0) * glia.area_per_volume * (kir + glia.g_k_leak)
    paths = glia.volume_ratio * setup.glial_coupling / setup.tortuosity[GLIA] ** 2
    return radial.Medium(
        volume_fraction=around.volume_fraction,
        diffusion=DIFFUSION[K] / setup.tortuosity[PERIAXONAL] ** 2,
        glial_rate=float(conductance * psi / k),
        glial_spread=paths * (DIFFUSION @ c[GLIA]) / k,
        uptake=1 / setup.neighbour_uptake_time,
        mirror=around.mirror,
    )


def _along(parent: np.ndarray, length: Floats, capacity: Floats, diffusion: float) -> Floats:
    """µm³/ms between each store and its parent's.

    A store forgets within its reach, so only that much of a long segment resists. This is why the
    mesh matters little.
    """
    reach = np.sqrt(diffusion / STORE_RATES)[:, None]
    half = reach * np.tanh(length / 2 / reach) * length / capacity
    return (parent >= 0) * diffusion / (half + half[:, parent])


def shapes_of(
    around: Surroundings, area: Floats, length: Floats, medium: radial.Medium
) -> tuple[Floats, Bools]:
    """Each segment's radius as K leaves it, and whether that is of a sphere or of a cylinder.

    A soma or a node of Ranvier is one sphere of its whole area, unless it is as long as a cable.
    """
    radius, is_sphere = area / length / (2 * np.pi), around.is_open & (around.body >= 0)
    body = np.unique(around.body[is_sphere], return_inverse=True)[1]
    area, length = np.array([np.bincount(body, each[is_sphere])[body] for each in (area, length)])
    sphere, cylinder = np.sqrt(area / (4 * np.pi)), area / length / (2 * np.pi)
    is_sphere[is_sphere.copy()] = is_round = radial.sphere_clears_better(
        sphere, cylinder, medium.diffusion
    )
    radius[is_sphere] = sphere[is_round]
    return radius, is_sphere


class _Cells:
    """One cell of each group. They lie apart, so what is local to one does not reach another."""

    def __init__(
        self, setup: IonSetup, around: Surroundings, fibers: Fibers, medium: radial.Medium
    ) -> None:
        self._setup, self._around, self._fibers, self._medium = setup, around, fibers, medium
        self._group = cell_of(fibers.parent)
        self.count = np.array(setup.counts)[self._group]
        self.radius, self.is_sphere = shapes_of(around, fibers.area, fibers.length, medium)

    def _bodies(self, among: Bools) -> list[Bools]:
        """The segments of each soma and node of Ranvier."""
        body = self._around.body
        return [body == number for number in np.unique(body[among & (body >= 0)])]

    def supplied(self, load: PotassiumLoad) -> Floats:
        """The amol/ms of K that a source puts straight into the gap around each segment."""
        supplied = np.zeros(self.count.size)
        if load.radius == 0:
            gaps = self.count * self._fibers.area * self._setup.gap
            supplied[load.segments] = load.rates[K] * gaps[load.segments]
        return supplied

    def filled(self, load: PotassiumLoad) -> float:
        """The µm³ of extracellular space in a local source's ball."""
        return self._around.volume_fraction * 4 / 3 * np.pi * load.ball**3

    def from_load(self, load: PotassiumLoad, segments: np.ndarray, across: Floats) -> Floats:
        """At these distances from these segments. Each feels a ball about the nearest one named."""
        if not load.ball:
            return np.zeros((PLUME_RATES.size, segments.size))
        centres, nearest = self._around.centres, np.full(segments.size, np.inf)
        for named in load.segments:
            apart = np.linalg.norm(centres[segments] - centres[named], axis=1)
            is_same_cell = self._group[segments] == self._group[named]
            nearest = np.where(is_same_cell, np.minimum(nearest, apart), nearest)
        is_felt = np.isfinite(nearest)
        distance = np.hypot(np.where(is_felt, nearest, 0), across)
        return is_felt * radial.from_ball(self._medium, distance, load.ball)

    def missed_of_load(
        self, load: PotassiumLoad, segments: np.ndarray, lattice: radial.Lattice
    ) -> Floats:
        """As `from_load`, but only the part that the voxels of a box blur away."""
        if not load.ball:
            return np.zeros((PLUME_RATES.size, segments.size))
        middles, centres = self._around.middles_of(load), self._around.centres

        def at(points: Floats) -> Floats:
            return lattice.missed_of_ball(self._medium, middles, load.ball, points, lattice.reach)

        missed = at(centres)
        if (own := self.is_sphere).any():  # each reads the voxels over its whole surface
            body, area = (
                np.unique(self._around.body[own], return_inverse=True)[1],
                self._fibers.area,
            )
            summed = [np.bincount(body, area[own] * places) for places in centres[own].T]
            middle = np.transpose(summed / np.bincount(body, area[own]))[body]
            poles = self.radius[own, None] * np.vstack([np.eye(3), -np.eye(3)])[:, None]
            missed[:, own] = np.mean([at(middle + pole) for pole in poles], axis=0)
        return (missed * ~lattice.is_beyond)[:, segments]

    def from_load_to(self, load: PotassiumLoad, electrodes: Sequence[KElectrode]) -> Floats:
        segments = np.array([each.segment for each in electrodes], int)
        distances = np.array([each.distance for each in electrodes], float)
        is_away = self._around.holds[segments] & (distances > 0)
        return is_away * self.from_load(load, segments, distances)

    def to_electrode(self, electrode: KElectrode) -> Floats:
        """From every segment, each as if it lay on the axis that the electrode is measured from."""
        weights, at = np.zeros((PLUME_RATES.size, self.count.size)), electrode.segment
        if not (electrode.distance and self._around.holds[at]):
            return weights
        own, centres = self._group == self._group[at], self._around.centres
        cable = own & self._around.is_open & ~self.is_sphere
        if cable.any():
            weights[:, cable] = radial.from_cylinders(
                self._medium,
                across=np.maximum(electrode.distance, self.radius[cable]),
                along=np.linalg.norm(centres[cable] - centres[at], axis=1),
                length=self._fibers.length[cable],
                radius=self.radius[cable],
            )
        for body in self._bodies(own & self.is_sphere):
            middle = np.average(centres[body], axis=0, weights=self._fibers.area[body])
            radius, along = self.radius[body][:1], np.linalg.norm(middle - centres[at])
            distance = np.maximum(radius, math.hypot(electrode.distance, along))
            weights[:, body] = radial.from_spheres(self._medium, distance, radius)
        return weights / self.count[at]
