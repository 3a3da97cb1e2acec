"""What every cell model declares. A model is one file, and one line in registry.py."""

import math
from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from typing import Any, ClassVar, Literal, NamedTuple, Self

from kdiffuse._util.arrays import Floats
from kdiffuse.morphology.mesh import Section
from kdiffuse.scenario.keys import (
    REQUIRED,
    OptionalFile,
    OptionalQuantity,
    Quantity,
    Table,
    quantity,
    setting,
)

# A value for each of "soma", "dendrite" and "axon", or a function of the µm from the soma.
# A "shaft" entry sets the axon apart from its initial segment and boutons. Any other entry names a
# kind of section, or one section, and overrides those.
Spread = Mapping[str, float | Callable[[Floats], Floats]]


@dataclass(frozen=True)
class Channel:
    """The link between a cell model and a file in mechanisms/, whose variables it names."""

    mechanism: str
    component: str  # its label in `membrane_current`; "Na" and "K" sum all channels of that ion
    region_key: str  # the key of [[region]] that overrides its density
    density: Spread  # mS/cm², or µm/s of a permeability, for gbar
    constants: dict[str, float] = field(default_factory=dict)  # GLOBAL variables
    shares: dict[str, Spread] = field(default_factory=dict)  # other RANGE variables
    slow_gates: dict[str, str] = field(default_factory=dict)  # by public name; x has x_slowing
    frozen_gates: tuple[str, ...] = ()  # public names
    law: Literal["ohmic", "independence"] | None = None  # None if the file offers no choice


MODEL = "The cell model."
FROZEN_GATES = "Slow gates held at their resting value."
E_K = "E_K in the reference bath. It sets axoplasmic K."
E_NA = "E_Na in the reference bath. It sets axoplasmic Na."
MOST_STOPS = 12  # default locations along the main path


class Default(NamedTuple):
    """A cell model's own default for a key of another table."""

    table: str
    key: str
    value: Any
    source: str = ""


class Cell(Table):
    heading = "cell"
    defaults: ClassVar[list[Default]] = []
    pulse: ClassVar[dict[str, float]] = {}  # the width and amplitude of a pulse, if not the usual
    electrode: ClassVar[str] = "soma"  # where a stimulus is, unless it says
    library: ClassVar[str] = ""  # its folder in mechanisms/, which is compiled only when it is used
    pump: ClassVar[str] = ""  # the one of its channels' mechanisms that is its Na/K pump, if any
    block_level: ClassVar[float] = -50.0  # mV: a long stay above it is depolarization block
    shape_keys: ClassVar[tuple[str, ...]] = ()  # those that a morphology overrides
    usual_step: ClassVar[float] = 0.025  # ms: the longest that is chosen for run.dt
    scales_with_temperature: ClassVar[bool] = True
    needs: ClassVar[dict[str, str]] = {}  # a key acts only while this other one is not zero

    model: str = setting(REQUIRED, MODEL)

    def own_defaults(self) -> list[Default]:
        """`defaults`, and any that follow this cell's keys."""
        return self.defaults

    def channels(self) -> list[Channel]:
        return []

    def described(self) -> tuple[str, str]:
        """For a methods paragraph: its shape, and its channels if it has its own."""
        return f"the model {self.model}", ""

    def landmarks(self) -> list[str]:
        """Locations to record by default, the probe last. If none, they are found by distance."""
        return []

    def period(self) -> float | None:
        """µm after which the axon's shape repeats, if it does."""
        return None

    def longest_segment(self) -> float | None:
        """µm: the most that is chosen for run.max_segment_length. None keeps a script's mesh."""
        return None


class BuiltCell(Cell):
    """A cell that kdiffuse builds from its keys. A model gives the bare ones their defaults."""

    morphology: OptionalFile = setting(
        None,
        "An SWC or ASC file, relative to the scenario, to use in place of the built-in shape.",
    )
    soma_shape: Literal["auto", "sphere", "cylinders", "outline"] = setting(
        "auto",
        "How a morphology's soma points are read: a sphere of the widest point, a chain of "
        "cylinders, or an outline of its edge. `auto` goes by the file's convention.",
    )
    g_leak: Quantity
    resting_potential: OptionalQuantity
    e_k: Quantity
    e_na: Quantity
    k_inside: OptionalQuantity = quantity(
        None, "mM", "Axoplasmic K at rest. If set, it takes the place of `e_k`.", ge=0.1, le=1000
    )
    na_inside: OptionalQuantity = quantity(
        None, "mM", "Axoplasmic Na at rest. If set, it takes the place of `e_na`.", ge=0.1, le=1000
    )
    capacitance: Quantity
    axial_resistivity: Quantity
    temperature: Quantity

    def completed(self) -> Self:
        """With a value for each key whose default follows another key."""
        return self

    def sections(self) -> list[Section]:
        raise NotImplementedError

    def longest_segment(self) -> float:
        return 12

    def share_of_length_constant(self, share: float, diameter: float) -> float:
        """µm, of the length constant at 100 Hz."""
        slowness = 4 * math.pi * 100 * self.axial_resistivity * self.capacitance
        return share * 1e5 * math.sqrt(diameter / slowness)

    def leak(self) -> Spread:
        """mS/cm²."""
        return dict.fromkeys(("soma", "dendrite", "axon"), self.g_leak)

    def leak_reversals(self) -> Spread:
        """mV, where the resting potential is not given."""
        return {"axon": self.nominal_rest()}

    def spiking_sections(self) -> list[str]:
        """Those at whose middles spikes are followed, if not everywhere."""
        return []

    def capacitances(self) -> Spread:
        """µF/cm²."""
        return dict.fromkeys(("soma", "dendrite", "axon"), self.capacitance)

    def nominal_rest(self) -> float:
        """The resting potential if it is given, and else the leak reversal, which lies near it."""
        assert self.resting_potential is not None
        return self.resting_potential


def density(default: float, meaning: str, source: str) -> Any:
    return quantity(default, "mS/cm²", meaning, source, ge=0, le=1e4)


def size(default: float, meaning: str, source: str) -> Any:
    return quantity(default, "µm", meaning, source, ge=0.05, le=1e5)


def potential(default: float | None, meaning: str, source: str = "") -> Any:
    return quantity(default, "mV", meaning, source, ge=-150, le=100)


def current_law() -> Any:
    return setting(
        "ohmic",
        "How Na and K currents follow the concentrations: g(V − E), or the independence relation "
        "of Hodgkin & Huxley 1952. The two agree in the reference bath.",
    )


def thinned(numbers: range) -> list[int]:
    """Evenly spaced ones, few enough to record by default. The last is always among them."""
    return list(numbers[:: -max(1, -(-len(numbers) // MOST_STOPS))])[::-1]
