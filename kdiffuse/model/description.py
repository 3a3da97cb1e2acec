"""A model: plain data that tells the engine what to build, run and record."""

from dataclasses import dataclass

import numpy as np

from kdiffuse.arrays import Floats, Ints
from kdiffuse.cells.channels import Channels
from kdiffuse.cells.mesh import Mesh
from kdiffuse.ions.setup import IonSetup, Timeline


@dataclass(frozen=True)
class Membrane:
    """Arrays are per segment, in mS/cm², µF/cm² and mV."""

    channels: Channels
    densities: dict[str, Floats]
    shares: dict[str, Floats]
    constants: dict[str, float]
    capacitance: Floats
    axial_resistivity: float  # Ω cm
    temperature: float  # °C
    leak_conductance: Floats
    cl_leak_fraction: float
    rest_is_given: bool  # whether `potential` is the resting potential, or the leak reversal
    potential: float
    shifted_leak_reversal: Floats  # NaN where it is not shifted
    local_pump_scale: Floats
    pump_scale: Timeline


@dataclass(frozen=True)
class Electrode:
    """Current pulses at one segment, in order of onset."""

    segment: int
    onset: Floats  # ms
    width: Floats  # ms
    amplitude: Floats  # nA

    def charge_curve(self) -> tuple[Floats, Floats]:
        """The corners of the charge delivered against time, in ms and pC."""
        edges = np.concatenate([[0], self.onset, self.onset + self.width])
        jumps = np.concatenate([[0], self.amplitude, -self.amplitude])
        order = np.argsort(edges, kind="stable")
        edges, current = edges[order], jumps[order].cumsum()
        current[abs(current) < 1e-12] = 0
        return edges, np.append(0, (current[:-1] * np.diff(edges)).cumsum())


@dataclass(frozen=True)
class Holding:
    segment: int
    potential: float  # mV


@dataclass(frozen=True)
class Numerics:
    duration: float  # ms
    dt: float  # ms
    backward: bool
    steps_per_tick: int
    quiet_steps_per_tick: int

    @property
    def tick(self) -> float:
        return self.dt * self.steps_per_tick


@dataclass(frozen=True)
class Recording:
    """Sites are where spikes are timed: the locations, the electrodes, and points between."""

    locations: dict[str, int]  # segment by name
    sites: dict[str, int]  # segment by name, parents first
    site_parent: Ints  # the next site towards the soma; -1 for the first
    probe: str  # the site at which spikes count as having arrived
    interval: float  # ms
    samples: int
    spike_threshold: float  # mV
    currents: bool
    fluxes: bool
    calcium: list[int]  # segments
    snapshot_pulses: Ints  # from 1; the response to these is kept at the solver's resolution
    snapshot_onsets: Floats  # ms
    lags: Floats  # ms from the onset

    def site_of(self, segments: list[int]) -> Ints:
        return np.searchsorted(list(self.sites.values()), segments).astype(np.int64)


@dataclass(frozen=True)
class Model:
    mesh: Mesh
    membrane: Membrane
    dynamic: bool
    ions: IonSetup
    initial: Floats  # mM, [compartment, ion, segment]
    electrodes: list[Electrode]
    holdings: list[Holding]
    numerics: Numerics
    recording: Recording
