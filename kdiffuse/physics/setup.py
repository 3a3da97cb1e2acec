"""What the ion physics needs to know of a scenario."""

import math
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from kdiffuse._util.arrays import Bools, Floats, Ints
from kdiffuse.physics.astrocyte import Astrocyte


class Timeline:
    """A value that approaches a new level exponentially from each of its times on."""

    def __init__(self, initial: float) -> None:
        self._times = [-math.inf]
        self._pieces = [(initial, initial, 0.0)]  # from, to, time constant

    def change(self, at: float, level: float, wash_time: float) -> None:
        self._pieces.append((self(at), level, wash_time))
        self._times.append(at)

    def __call__(self, time: float) -> float:
        return float(self.at(np.array([time]))[0])

    def at(self, times: Floats) -> Floats:
        if len(self._pieces) == 1:
            return np.full(len(times), float(self._pieces[0][1]))
        index = np.searchsorted(self._times, times, side="right") - 1
        start, level, wash_time = np.array(self._pieces, dtype=float)[index].T
        elapsed = times - np.array(self._times)[index]
        washed = np.divide(elapsed, wash_time, np.full(len(times), np.inf), where=wash_time > 0)
        return level + (start - level) * np.exp(-washed)

    def stays_at(self, value: float) -> bool:
        return all(level == value for _, level, _ in self._pieces)

    @property
    def highest(self) -> float:
        return max(level for _, level, _ in self._pieces)


@dataclass(frozen=True)
class PotassiumLoad:
    key: str  # its place in the scenario, for messages
    segments: Ints
    start: float  # ms
    stop: float  # ms
    rates: Floats  # mM/ms of each ion
    # In open tissue, the µm around those segments that it fills: 0 for their gap, inf for all the
    # tissue in which cells fire. None elsewhere, where it fills the pools that they face.
    radius: float | None = None
    position: list[float] | None = None  # µm, of its middle in a box, in place of any segments

    @property
    def ball(self) -> float:
        """The radius of a local source in open tissue, or else 0."""
        return self.radius if self.radius and math.isfinite(self.radius) else 0.0


class Layers(NamedTuple):
    """The far field, for each µm³ in which cells fire. The cell lies in the first layer."""

    volume: Floats
    is_active: Bools  # whether cells fire there
    parent: Ints  # of each layer but the first
    face: Floats  # /µm²: area over length, to that parent
    to_bath: Floats  # likewise
    radii: Floats  # µm from the cell to each layer and to the bath; none in a slice


@dataclass(frozen=True)
class Surroundings:
    """Open tissue around a cell, and the like cells that fire with it."""

    volume_fraction: float
    density: float  # cells in each µm³; 0 for a lone cell
    layers: Layers | None  # none in a box, whose voxels are the far field
    mirror: float  # µm from a source to the sink that stands for the bath
    holds: Bools  # each segment. The others lie in a bundle.
    is_open: Bools  # those of them that no myelin covers
    body: Ints  # a number that the segments of one soma or node of Ranvier share, or else -1
    centres: Floats  # µm, [segment, axis]

    def middles_of(self, load: PotassiumLoad) -> Floats:
        """µm, [ball, axis], of a local source in a box. One stands for any that nearly coincide."""
        middles = np.array([load.position]) if load.position else self.centres[load.segments]
        return middles[np.unique(middles // (load.ball / 4), axis=0, return_index=True)[1]]


@dataclass(frozen=True)
class Bundle:
    """Tissue in rings around a bundle and slices along them, with the bath around its rim."""

    volume_fraction: float
    ring_edges: Floats  # µm from the axis, from 0. The first ring is the bundle.
    slice_edges: Floats  # µm along the axon
    slice_of: Ints  # each segment's; -1 for one that is not in the bundle

    @property
    def radii(self) -> Floats:
        """Where each ring's mean concentration is found, for a steady source on the axis."""
        inner, outer = self.ring_edges[:-1], self.ring_edges[1:]
        return np.where(inner > 0, np.sqrt(inner * outer), outer * math.exp(-1 / 4))

    @property
    def centres(self) -> Floats:
        return (self.slice_edges[1:] + self.slice_edges[:-1]) / 2


@dataclass(frozen=True)
class Sheath:
    """Myelin, for each segment. Nodes and stripped parts have none."""

    covered: Bools
    conductance: Floats  # µS
    capacitance: Floats  # nF
    resistivity: Floats  # MΩ µm, of the gap under it
    cross_section: Floats  # µm² of that gap; where there is none, of the way into it
    interstitium: Floats  # µm² of the space outside the myelin
    volume: Floats  # µm³ of the pool that the axon's membrane faces
    kir_share: Floats  # of the conductance; the rest is a watery path to the space outside
    tortuosity: float  # of the gap
    axon_share: Floats | float = 1  # of a segment's volume, where its diameter is the fiber's


@dataclass(frozen=True)
class IonSetup:
    """Arrays are per segment unless noted."""

    psi: float  # RT/F, mV
    reference: Floats  # mM at rest, [compartment, ion, segment]
    glial_rest: float  # mV
    gap: Floats  # µm: periaxonal volume per area of active membrane
    tortuosity: Floats  # [compartment]
    bath_exchange_time: Floats  # ms
    neighbour_uptake_time: float  # ms
    drift: bool
    clamped: Bools  # [compartment, ion]
    loads: list[PotassiumLoad]
    local_glia_scale: Floats
    bath_k: Timeline  # mM
    glia_scale: Timeline
    kir_scale: Timeline
    glia_pump_scale: Timeline
    astrocyte: Astrocyte
    glial_coupling: float = 1  # multiplies the faces between glial pools
    kcc2: float = 0  # amol/ms per µm², for each RT of driving force
    axon_permeability: float = 0  # µm/ms, to water
    glia_permeability: float = 0  # µm/ms
    counts: tuple[int, ...] = (1,)  # fibers that each cell of the mesh stands for
    bundle: Bundle | None = None
    sheath: Sheath | None = None
    surroundings: Surroundings | None = None

    def through_myelin(self, membrane: Floats, duration: float = math.inf) -> Floats:
        """The µS of each segment's membrane in series with any myelin, over so many ms."""
        if not self.sheath:
            return membrane
        covered, series = self.sheath.covered, membrane.copy()
        myelin = (self.sheath.conductance + self.sheath.capacitance / duration)[covered]
        series[covered] *= myelin / (myelin + membrane[covered] + 1e-300)
        return series

    @property
    def swells(self) -> bool:
        return bool(self.axon_permeability or self.glia_permeability)
