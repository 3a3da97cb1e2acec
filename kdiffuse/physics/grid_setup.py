"""What the grid needs to know of a scenario, beyond `IonSetup`."""

import math
from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np

from kdiffuse._util.arrays import Floats, Ints
from kdiffuse.physics.setup import PotassiumLoad, Timeline
from kdiffuse.physics.voxels import Voxels

PREFIX = "grid."  # of its rows, in a state that also has those of cells
MARKS = ("is_probe", "is_ground")  # rows that keep those voxels for a run that goes on


@dataclass(frozen=True, kw_only=True)
class VoxelLoad(PotassiumLoad):
    voxels: Ints
    volumes: Floats  # µm³ of extracellular space that it fills in each


class NeuropilSetup(NamedTuple):
    """The neuron that does not spike, of which every voxel has one."""

    volume_fraction: float
    surface: float  # µm² in each µm³ of tissue
    inside: Floats  # mM at rest
    rest: float  # mV
    capacitance: float  # µF/cm²
    permeability: Floats  # µm/ms: persistent Na, delayed rectifier, and transient K
    leak: Floats  # amol/ms/mV per µm², of each ion. That of Na is yet to be solved for.
    pump_half_k: float  # mM
    pump_half_na: float  # mM
    pump_frozen: bool
    scales: tuple[Timeline, ...]  # of the pump, the Na channel and the K channels


@dataclass(frozen=True)
class GridSetup:
    voxels: Voxels
    volume_fraction: float
    step: float  # ms
    loads: list[VoxelLoad] = field(default_factory=list)
    neuropil: NeuropilSetup | None = None
    frame_interval: float = math.inf  # ms
    frames: int = 0
    probe: int = 0  # the voxel whose neuropil is recorded, if there is no other cell
    ground: int = 0  # the voxel that potentials are measured from, if the box has no bath

    def in_sources(self) -> Ints:
        """The voxels that a source fills by over a half, unless it fills the whole box."""
        half = self.volume_fraction * self.voxels.volume / 2
        filled = [load.voxels[load.volumes > half] for load in self.loads]
        local = [voxels for voxels in filled if voxels.size < self.voxels.count]
        return np.concatenate([np.zeros(0, np.int64), *local])

    def way_from(self, voxel: int) -> Ints:
        """The voxels in a row to the farthest face, from the first that no source fills."""
        path = self.voxels.path_from(voxel)
        return path[np.logical_or.accumulate(~np.isin(path, self.in_sources()))]
