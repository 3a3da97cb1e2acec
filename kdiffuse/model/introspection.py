"""What NEURON makes of the user's code: its mechanisms, and the cell that its script builds."""

from dataclasses import dataclass, field
from pathlib import Path
from typing import Literal, NamedTuple

from kdiffuse.model.nmodl import Declared
from kdiffuse.morphology.script_mesh import BARE, ScriptSection

NEURONS_DT = 0.025  # ms
# Comments that mark a .mod file which was adapted before it was compiled
SILENCED, RECHARGED = "kdiffuse: an electrode, turned off", "kdiffuse: the valence was 1"

# With an ion's name, a GLOBAL that is added to a mechanism to stop it from setting that ion's pools
LEAVES = "kd_leaves_"


class Parameter(NamedTuple):
    unit: str
    is_local: bool  # RANGE, and not GLOBAL


class Mechanism(NamedTuple):
    declared: Declared
    parameters: dict[str, Parameter]  # without the suffix
    states: tuple[str, ...]  # as NEURON names them, with the suffix and any index
    source: str  # as it was compiled
    is_random: bool


Role = Literal["electrode", "synapse", "current", "spike source", "no current"]


class Point(NamedTuple):
    """One of a script's point processes."""

    name: str
    role: Role
    place: str  # empty for an artificial cell
    reversal: float  # mV, or NaN if it has no parameter by such a name


class NetworkCell(NamedTuple):
    population: str
    sections: slice  # of the network's, and their parents are counted from the first of these
    is_placed: bool  # whether the script gave it any 3-D points
    source: tuple[int, float] | None  # the section and place that a NetCon watches


@dataclass(frozen=True)
class Introspection:
    mechanisms: dict[str, Mechanism]
    sections: list[ScriptSection] = field(default_factory=list)  # parents first
    points: list[Point] = field(default_factory=list)
    celsius: float = 6.3
    potential: float = 0  # mV from which the script starts
    dt: float | None = None  # ms that the script set; None for NEURON's default, and under CVode
    is_backward_euler: bool = True  # and not Crank–Nicolson
    has_circuit: bool = False  # a LinearMechanism, which NEURON steps only by backward Euler
    has_code_at_each_step: bool = False  # which may count on the step's length
    charges: dict[str, float] = field(default_factory=dict)  # of each of its ions
    others: list[str] = field(default_factory=list)  # what else it has, and what becomes of that
    notes: list[str] = field(default_factory=list)  # what was taken out or turned off
    # For each mechanism that uses K, Na or Cl, the variables of ions on which its step depends
    feels: dict[str, set[str]] = field(default_factory=dict)
    # mM of ko, ki, nao and the rest, in each segment with that ion. NaN if the script left it unset
    concentrations: dict[str, list[float]] = field(default_factory=dict)
    inputs: str = ""  # the files that it read, for `are_unchanged`
    is_placed: bool = True  # whether the script gave every section its 3-D points
    duration: float | None = None  # ms from the end of its init() to any `tstop` that it sets
    has_field: bool = False  # whether the script sets `e_extracellular`, or has code that may
    drive: list[str] = field(default_factory=list)  # notes on a network's background and stimuli
    is_adaptive: bool = False  # whether it uses CVode
    cells: list[NetworkCell] = field(default_factory=list)  # of a network, population by population

    @property
    def has_myelin(self) -> bool:
        return any(layer.xg < BARE for section in self.sections for layer in section.layers)

    @property
    def is_double_cable(self) -> bool:
        return self.has_myelin or self.has_field


class Library(NamedTuple):
    key: str
    path: Path
    files: dict[str, str]  # the .mod file of each mechanism


@dataclass(frozen=True)
class Code:
    libraries: tuple[Library, ...] = ()
    script: Path | None = None  # for a function alone, a file that is not there
    source: str = ""  # the key and the name by which messages call it
    time_limit: float = 0  # s for the script
    celsius: float | None = None  # to set once the script has run
    identity: tuple[str, ...] = ()  # digests of the files that the scenario names
    files: tuple[Path, ...] = ()  # those of them that belong to the script
    inputs: str = ""  # the other files that it reads
    directory: Path | None = None
    variables: tuple[tuple[str, bool | int | float | str], ...] = ()
    call: str = ""
    function: bytes = field(default=b"", repr=False)  # pickled
    soma: str = ""
    network: bool = False  # whether every cell is kept, with the script's electrodes
    remove: tuple[str, ...] = ()
    synapses: bool = True
    aliases: tuple[tuple[str, str], ...] = ()  # the model's name for an ion, and NEURON's
    alias_library: Path | None = None
    # A mechanism, one of its nonspecific currents, and NEURON's name for the ion that it is given
    carriers: tuple[tuple[str, str, str], ...] = ()
    suffixes: dict[str, str] = field(default_factory=dict)  # of each [[channel]]'s file, by its key
