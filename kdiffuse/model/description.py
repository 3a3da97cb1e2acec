"""A model: plain data that tells an engine what to build, run and record."""

import math
from collections import defaultdict
from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import NamedTuple, TypeVar

import numpy as np

from kdiffuse._util.arrays import Bools, Floats, Ints
from kdiffuse.model.introspection import Code
from kdiffuse.morphology.mesh import Mesh
from kdiffuse.physics.grid_setup import GridSetup
from kdiffuse.physics.setup import IonSetup, Timeline

Arrays = dict[str, np.ndarray]
T = TypeVar("T")

AFTERMATH = 2000.0  # ms simulated by default after the last event
IDENTITY = "#identity of "  # with a mechanism's name: the segment and kinetics of each in turn


@dataclass(frozen=True)
class Insert:
    """A mechanism to put into whole sections. Variables go by NEURON's names, with the suffix."""

    mechanism: str
    sections: list[int]
    values: dict[str, Floats]  # for each segment of the cell; NaN leaves it as it is
    constants: dict[str, float]
    frozen: bool = False


class ScaledDensity(NamedTuple):
    """A parameter of a channel, and the drugs that multiply it."""

    key: str  # of the first of them, for messages
    mechanism: str
    factors: list[Timeline]

    def at(self, times: Floats) -> Floats:
        return np.prod([factor.at(times) for factor in self.factors], axis=0)


class Gate(NamedTuple):
    variable: str  # NEURON's
    where: Bools  # the segments that have it


class MixedCurrent(NamedTuple):
    """A channel with one gate that passes both Na and K, recorded as a component of its own."""

    gate: str
    density: Floats  # S/cm²
    na_share: float
    mechanism: str


@dataclass(frozen=True)
class Membrane:
    """Arrays are per segment, in mS/cm², µF/cm² and mV. NaN leaves a script's own."""

    inserts: list[Insert]
    gates: dict[str, Gate]  # the slow ones
    mixed: dict[str, MixedCurrent]
    is_stock: bool  # a built-in cell with nothing added, whose leaks alone must balance it
    leak_may_grow: Bools  # to hold a given rest against the built-in channels
    capacitance: Floats
    axial_resistivity: Floats  # Ω cm
    temperature: float  # °C
    leak_conductance: Floats
    cl_leak_fraction: float
    rest_is_given: Bools  # whether `potential` is the resting potential, or only near it
    potential: Floats
    leak_reversal: Floats  # where the leak is ours and rest is not given
    shifted_leak_reversal: Floats  # NaN where it is not shifted
    local_pump_scale: Floats
    pump_scale: Timeline
    pump_half_na: float  # mM
    pump_half_k: float  # mM
    pump_frozen: bool
    own_pump: str = ""  # the mechanism that is the cell's Na/K pump, wherever it is inserted
    scaled: dict[str, ScaledDensity] = field(default_factory=dict)  # by NEURON's names

    def channel_scales(self, times: Floats) -> Floats:
        """[time, scaled density]."""
        scales = [density.at(times) for density in self.scaled.values()]
        return np.reshape(scales, (len(scales), times.size)).T.copy()


class Cycle(NamedTuple):
    """The wave that fills a pulse, over and over from its onset. Times are in ms."""

    shape: str  # "monophasic", "biphasic" or "sine"
    phase: float
    interphase: float
    period: float


@dataclass(frozen=True)
class Electrode:
    """Passes its drive less conductance times the potential. Pulses are in order of onset.

    One with a `field` lies outside the cell, and passes nothing into `segment`, which is only the
    place where its field is strongest.
    """

    segment: int
    onset: Floats  # ms
    width: Floats  # ms
    amplitude: Floats  # nA of drive above the baseline
    conductance: float = 0  # µS; one over a voltage clamp's series resistance
    baseline: float = 0  # nA
    waveform: tuple[Floats, Floats] | None = None  # ms and nA, in place of its one pulse's shape
    hold: float = math.nan  # mV that a slowly adjusted current is to hold
    cycle: Cycle | None = None
    field: Floats | None = None  # mV outside each segment for 1 nA
    stimulus: int = 0  # its index in the scenario
    is_eased: bool = False  # whether each change of its drive is shared between two steps


class Synapse(NamedTuple):
    """A conductance that events open. Rise and decay are NaN unless it is made of exponentials."""

    name: str  # NEURON's, for its mechanism
    segment: int
    times: Floats  # ms, in order
    weights: Floats  # µS at the peak
    rise: float  # ms; 0 if it opens at once
    decay: float  # ms
    reversal: float  # mV in the reference bath
    shares: Floats  # of its conductance that K, Na and Cl carry
    spread: dict[int, float]  # the share of it that each segment has


def pulse_table(electrodes: list[Electrode]) -> tuple[Floats, Floats, Floats, Ints]:
    """The onset, width, amplitude and electrode of every pulse, in order of onset."""
    columns = [
        np.stack([e.onset, e.width, e.amplitude, np.full(e.onset.size, number)])
        for number, e in enumerate(electrodes)
    ]
    table = np.concatenate([np.empty((4, 0)), *columns], axis=1)
    onset, width, amplitude, electrode = (row[np.argsort(table[0], kind="stable")] for row in table)
    return onset, width, amplitude, electrode.astype(np.int64)


def first_stimulus(electrodes: list[Electrode], synapses: list[Synapse]) -> float | None:
    """ms, of the first pulse or synaptic event."""
    times = [*(electrode.onset for electrode in electrodes), *(each.times for each in synapses)]
    return min((float(each[0]) for each in times if each.size), default=None)


@dataclass(frozen=True)
class Numerics:
    duration: float  # ms
    dt: float  # ms
    backward: bool
    substeps: int
    quiet_substeps: int

    @property
    def ion_dt(self) -> float:
        return self.dt * self.substeps

    @property
    def ion_steps(self) -> int:
        return math.ceil(self.duration / self.ion_dt - 1e-9)


@dataclass(frozen=True)
class LoosePatches:
    """Loose patches on the axon, read beside the soma as an experimenter would."""

    soma: int  # segment
    locations: dict[str, int]
    threshold: float  # mV
    window: float  # ms
    delay: float  # ms
    onset_rate: float | None  # mV/ms


@dataclass(frozen=True)
class Recording:
    """Sites are where spikes are timed. Verdicts rest on the tracked ones alone.

    Those are spread over the cell, whatever is recorded. The other sites are there for a location,
    a patch or an electrode.
    """

    locations: dict[str, int]  # segment by name
    sites: dict[str, int]  # segment by name, parents first
    site_parent: Ints  # the next tracked site towards the soma, or -1
    tracked: Bools  # of each site
    arrival: list[str]  # the sites at which spikes should arrive
    interval: float  # ms
    samples: int
    spike_threshold: float  # mV
    block_level: Floats  # mV at each segment, as in `Cell`
    currents: bool
    fluxes: bool
    calcium: list[int]  # segments
    patches: LoosePatches | None
    snapshot_pulses: Ints  # from 1; the response to these is kept at the solver's resolution
    snapshot_onsets: Floats  # ms
    lags: Floats  # ms from the onset
    electrodes: Arrays = field(default_factory=dict)  # by name, as `Electrode.field`
    compound_window: tuple[float, float] | None = None  # ms from each pulse, if it is given
    keeps_peaks: bool = False  # whether a peak that falls between samples takes the place of one
    # Of many cells, [cell, site]: the site at its soma, and the one where its spikes are counted
    cell_sites: Ints | None = None
    traces: bool = True  # false if only spikes and totals are wanted

    @property
    def probe(self) -> str:
        """The site of arrival that the summary counts."""
        return self.arrival[0]

    def site_of(self, segments: list[int]) -> Ints:
        return np.searchsorted(list(self.sites.values()), segments).astype(np.int64)


class Placement(NamedTuple):
    """The cells of a model that has populations, in the order of its mesh."""

    names: list[str]  # of the populations
    population: Ints  # of each cell, rising
    position: Floats  # µm, [cell, axis]

    @property
    def first(self) -> Ints:
        """Each population's first cell."""
        return np.searchsorted(self.population, np.arange(len(self.names)))

    @property
    def labels(self) -> list[str]:
        """Each cell's, as in "pv[3]"."""
        counts = zip(self.names, np.bincount(self.population).tolist(), strict=True)
        return [f"{name}[{index}]" for name, count in counts for index in range(count)]


class KElectrode(NamedTuple):
    name: str
    segment: int
    distance: float  # µm from the axis
    response_time: float  # ms
    position: list[float] | None = None  # µm, in a box; the two above then mean nothing


class LikeFiber(NamedTuple):
    """One that has a model's cell, but lies in other fields."""

    electrodes: list[Electrode]
    arrival: str  # one of the model's sites


class Search(NamedTuple):
    """Trials of one electrode at several amplitudes, in place of a run."""

    blocks: bool  # whether the outcome is that no spike arrives, or else that one does
    low: float  # nA, or the scale of a played waveform
    high: float  # likewise; 0 for one trial of the electrode as it is
    tolerance: float
    electrode: int = 0
    whole: bool = False  # whether that one trial is a whole run
    fibers: tuple[LikeFiber, ...] = ()  # each is searched, in place of the model's own
    known: tuple[tuple[float, float], ...] = ()  # of other fibers, from which to guess
    then: tuple["Model", ...] = ()  # other cells, whose `fibers` the same process searches next


@dataclass(frozen=True)
class Model:
    engine: str
    code: Code
    mesh: Mesh
    membrane: Membrane
    dynamic: bool
    ions: IonSetup
    initial: Floats  # mM, [compartment, ion, segment]
    settles: bool  # whether it is first brought to its steady state
    bath_wait: float  # ms; if not 0 it is settled too, or if it cannot be, left alone this long
    wash_in: float  # ms for which it is then left alone
    last_state: Arrays | None  # of the result that it goes on from
    electrodes: list[Electrode]
    numerics: Numerics
    recording: Recording
    k_electrodes: tuple[KElectrode, ...] = ()
    synapses: tuple[Synapse, ...] = ()  # the scenario's; the engine finds a script's own
    grid: GridSetup | None = None  # of a box
    has_cable: bool = True  # or else its one segment stands for the neuropil at `grid.probe`
    placement: Placement | None = None  # of the cells of populations
    starts_by_script: bool = False
    balance_at: float | None = None  # mV at which the cell is held while its pump is sized
    is_trial: bool = False  # whether to balance it as the script starts it, and seek no rest
    checkpoint: Arrays | None = None  # of this same run, which was cut short
    elapsed: float = 0  # ms that the runs which it goes on from have simulated, in all
    checkpoint_interval: float = math.inf  # s of the clock on the wall
    search: Search | None = None
    tracked_segment: int | None = None  # if its threshold is tracked, in place of a run

    @property
    def fibers(self) -> Ints:
        """How many each segment stands for."""
        return np.array(self.ions.counts)[self.mesh.cell]

    @property
    def prefers_firing(self) -> bool:
        """Whether a cell that can both rest and fire by itself is balanced over its firing."""
        return self.starts_by_script or bool(self.last_state and self.last_state.get("own_rate"))

    @property
    def fields(self) -> dict[int, Floats]:
        """That of each extracellular stimulus, by its index among the electrodes."""
        return {n: e.field for n, e in enumerate(self.electrodes) if e.field is not None}

    @property
    def whole_fields(self) -> dict[int, Floats]:
        """Likewise, with the groups' parts of one stimulus summed, under the index of the first."""
        first: dict[int, int] = {}
        whole: dict[int, Floats] = {}
        for number, part in self.fields.items():
            own = first.setdefault(self.electrodes[number].stimulus, number)
            whole[own] = whole.get(own, 0) + part
        return whole


def by_identity(items: Sequence[T]) -> list[tuple[T, list[int]]]:
    """Each distinct object, and where it stands. Like cells are one, to be worked on once."""
    found: dict[int, tuple[T, list[int]]] = {}
    for number, item in enumerate(items):
        found.setdefault(id(item), (item, []))[1].append(number)
    return list(found.values())


def script_synapses(model: Model, synapses: list[Synapse]) -> Arrays:
    """Rows by which a later run knows a script's point processes, which come first in the list."""
    size = (model.mesh.cell == 0).sum()  # all are copies of the script's cell
    found: dict[str, list[float]] = defaultdict(list)
    for each in synapses[: len(synapses) - len(model.synapses)]:
        found[IDENTITY + each.name] += [each.segment % size, each.rise, each.decay, each.reversal]
    return {name: np.nan_to_num(values) for name, values in found.items()}
