"""The myelinated fiber: a double cable, with a human motor axon's membrane or that of MRG."""

import math
from typing import Any, ClassVar, Literal, Self

from pydantic import ValidationInfo, field_validator

from kdiffuse.cells import human_motor
from kdiffuse.cells.cell import (
    E_K,
    E_NA,
    FROZEN_GATES,
    MODEL,
    BuiltCell,
    Channel,
    Default,
    Spread,
    potential,
    thinned,
)
from kdiffuse.cells.human_motor import HOWELLS
from kdiffuse.cells.myelin_geometry import NODE_LENGTH, PUBLISHED, Geometry, geometry_of
from kdiffuse.morphology.mesh import Section
from kdiffuse.scenario.keys import ASSUMED, OptionalQuantity, Quantity, quantity, setting

MRG = "McIntyre et al. 2002"
USUAL_STEP, LONGEST_STEP = 0.001, 0.005  # ms
GAP_TORTUOSITY = 1.1  # which matches the gap's resistivity
LAMELLA_CONDUCTANCE = 1.0  # mS/cm² of each of its two membranes, over the fiber's outer area; MRG
MRG_VALUES = {
    "g_na": 3000,
    "g_na_persistent": 10,
    "g_k": 80,
    "g_k_fast": 20,
    "g_leak": 0.1,
    "paranode_g_leak": 1,
    "node_g_leak": 7,
    "leak_reversal": -80,
    "node_leak_reversal": -90,
    "e_k": -90,
    "e_na": 50,
}
# The keys that only one membrane has. Each of MRG's comes with what takes its place in the other.
ONLY_MRG = {
    "g_na": "na_permeability",
    "g_na_persistent": "persistent_share",
    "g_k_fast": "internode_g_k_fast",
    "paranode_g_leak": "g_leak",
    "leak_reversal": "resting_potential",
    "node_leak_reversal": "resting_potential",
}
ONLY_HUMAN_MOTOR = (
    *("na_permeability", "persistent_share", "node_g_k_fast"),
    *("internode_g_k", "internode_g_k_fast", "g_hcn", "frozen_gates"),
)
CALIBRATED = "calibrated to human threshold tracking"
BY_DIAMETER = "Default: by the diameter"


def only_mrg(instead: str) -> str:
    """Why a key is refused, and what to do."""
    return (
        f'only kinetics = "mrg" has this key, and the default is "human_motor". Add kinetics = '
        f'"mrg" to [cell] for the model of {MRG}, or else use {instead}.'
    )


def _density(meaning: str, source: str) -> Any:
    return quantity(None, "mS/cm²", meaning, source, ge=0, le=1e4)


def _leak(meaning: str, source: str) -> Any:
    return quantity(None, "mS/cm²", f"Leak conductance {meaning}", source, gt=0, le=100)


class Myelinated(BuiltCell):
    """A myelinated fiber with no soma, with a second cable in the gap under its myelin."""

    defaults: ClassVar = [
        Default("run", "method", "backward_euler"),
        Default("ions", "active_fraction", 0.1, ASSUMED),
        Default("ions", "periaxonal_width", 0.004, MRG),
        Default("ions", "periaxonal_tortuosity", GAP_TORTUOSITY, "matches the gap's resistivity"),
        Default("record", "spike_threshold", -30),
    ]
    pulse: ClassVar = {"width": 0.1, "amplitude": 4}
    electrode = "node1"
    usual_step = USUAL_STEP
    library = "myelinated"

    model: Literal["myelinated"] = setting("myelinated", MODEL)
    kinetics: Literal["human_motor", "mrg"] = setting(
        "human_motor",
        f"The membrane: the rates of {HOWELLS} with calibrated densities, or the model of {MRG} "
        "on its published mesh.",
    )
    diameter: Quantity = quantity(
        10,
        "µm",
        "Of the fiber with its myelin. Its geometry is interpolated between the published ones.",
        MRG,
        ge=min(PUBLISHED),
        le=max(PUBLISHED),
    )
    nodes: int = quantity(21, "", "Nodes of Ranvier, numbered from 0.", ASSUMED, ge=5, le=1001)
    passive_ends: bool = setting(True, "Give the first and last node the membrane of an internode.")
    lamellae: int | None = quantity(
        None, "", "Layers of myelin. Default: those of the diameter's geometry.", ge=0, le=1000
    )
    seal_width: Quantity = quantity(
        0.002, "µm", "Width of the gap at the paranodes.", MRG, ge=1e-4, le=10
    )
    myelin_kir_share: Quantity = quantity(
        0, "", "Share of the sheath's conductance that is Kir4.1.", "off", ge=0, le=1
    )
    interstitial_volume: Quantity = quantity(
        0.25,
        "",
        "Space outside the myelin, over the fiber's volume. [tissue] takes its place.",
        ASSUMED,
        gt=0,
        le=100,
    )
    g_k: OptionalQuantity = _density(
        "Slow K conductance of the nodes. Default: 164, or 80 for `mrg`.", f"{CALIBRATED}; {MRG}"
    )
    node_g_leak: OptionalQuantity = _leak(
        "of the nodes. Default: 4.75, or 7 for `mrg`.", f"{HOWELLS}; {MRG}"
    )
    g_leak: OptionalQuantity = _leak(  # type: ignore[assignment]
        f"under the myelin. {BY_DIAMETER}, or 0.1 for `mrg`.", f"{CALIBRATED}; {MRG}"
    )
    resting_potential: OptionalQuantity = potential(
        None,
        "The leak reversals are solved for the whole fiber to rest here. Default: -84.4, and for "
        "`mrg` wherever its leaks put it.",
        HOWELLS,
    )
    e_k: OptionalQuantity = potential(  # type: ignore[assignment]
        None, f"{E_K} Default: that of 155 mM, or -90 for `mrg`.", f"{HOWELLS}; {MRG}"
    )
    e_na: OptionalQuantity = potential(  # type: ignore[assignment]
        None, f"{E_NA} Default: that of 9 mM, or 50 for `mrg`.", f"{HOWELLS}; {MRG}"
    )
    na_permeability: OptionalQuantity = quantity(
        None,
        "µm/s",
        "`human_motor` only. Of the nodes' Na channels. Default: 164.",
        CALIBRATED,
        ge=0,
        le=1e4,
    )
    persistent_share: OptionalQuantity = quantity(
        None,
        "",
        "`human_motor` only. Persistent Na permeability, over the transient. Default: 0.014.",
        CALIBRATED,
        ge=0,
        le=1,
    )
    node_g_k_fast: OptionalQuantity = _density(
        "`human_motor` only. Fast K conductance of the nodes. Default: 203.", CALIBRATED
    )
    internode_g_k: OptionalQuantity = _density(
        f"`human_motor` only. Slow K conductance under the myelin. {BY_DIAMETER}.", HOWELLS
    )
    internode_g_k_fast: OptionalQuantity = _density(
        f"`human_motor` only. Fast K conductance under the myelin. {BY_DIAMETER}.", CALIBRATED
    )
    g_hcn: OptionalQuantity = _density(
        f"`human_motor` only. HCN conductance under the myelin. {BY_DIAMETER}.", HOWELLS
    )
    frozen_gates: list[Literal["hcn_activation"]] = setting(
        [], f"`human_motor` only. {FROZEN_GATES}"
    )
    g_na: OptionalQuantity = _density(
        "`mrg` only. Transient Na conductance of the nodes. Default: 3000.", MRG
    )
    g_na_persistent: OptionalQuantity = _density(
        "`mrg` only. Persistent Na conductance of the nodes. Default: 10.", MRG
    )
    g_k_fast: OptionalQuantity = _density(
        "`mrg` only. Fast K conductance of the juxtaparanodes. Default: 20; as published, 0.",
        ASSUMED,
    )
    paranode_g_leak: OptionalQuantity = _leak("of the paranodes, for `mrg` only. Default: 1.", MRG)
    leak_reversal: OptionalQuantity = potential(
        None, "`mrg` only. Of the leaks and pump together, under myelin. Default: -80.", MRG
    )
    node_leak_reversal: OptionalQuantity = potential(
        None, "`mrg` only. The same at the nodes. Default: -90.", MRG
    )
    capacitance: Quantity = quantity(
        2,
        "µF/cm²",
        "Of the nodes, and for `mrg` of the axon's membrane under the myelin too.",
        MRG,
        ge=0.01,
        le=100,
    )
    axial_resistivity: Quantity = quantity(
        70, "Ω cm", "Of the axoplasm, and of the gap under the myelin.", MRG, ge=1, le=1e5
    )
    temperature: Quantity = quantity(
        37, "°C", "Sets RT/F and the speed of the channels.", ASSUMED, ge=0, le=45
    )

    @field_validator(*ONLY_MRG, *ONLY_HUMAN_MOTOR)
    @classmethod
    def _is_of_these_kinetics(cls, value: Any, info: ValidationInfo) -> Any:
        key, kinetics = str(info.field_name), info.data.get("kinetics")
        if value in (None, []):
            return value
        if key in ONLY_MRG and kinetics == "human_motor":
            raise ValueError(only_mrg(f"cell.{ONLY_MRG[key]}"))
        if key in ONLY_HUMAN_MOTOR and kinetics == "mrg":
            raise ValueError('only kinetics = "human_motor" has this key. Remove one of the two.')
        return value

    @field_validator("morphology")
    @classmethod
    def _is_straight(cls, morphology: str | None) -> None:
        if morphology:
            raise ValueError("this fiber takes its shape from cell.diameter. Remove the key.")

    @property
    def is_mrg(self) -> bool:
        return self.kinetics == "mrg"

    @property
    def geometry(self) -> Geometry:
        return geometry_of(self.diameter)

    @property
    def layers(self) -> float:
        return self.geometry.lamellae if self.lamellae is None else self.lamellae

    @property
    def lamella_conductance(self) -> float:
        """mS/cm² of each of a lamella's two membranes, over the fiber's outer area."""
        if self.is_mrg:
            return LAMELLA_CONDUCTANCE
        shape = self.geometry
        area = math.pi * self.diameter * (shape.period - NODE_LENGTH) / (2 * shape.lamellae)
        return human_motor.spread_over(area, human_motor.SHEATH_CONDUCTANCE, shape)

    @property
    def seal_tightness(self) -> float:
        """Times the axial resistance that its width gives a seal."""
        return 1 if self.is_mrg else human_motor.SEAL_TIGHTNESS

    @property
    def active_nodes(self) -> range:
        return range(self.passive_ends, self.nodes - self.passive_ends)

    def own_defaults(self) -> list[Default]:
        bath = {"reference_k": human_motor.K_OUTSIDE, "reference_na": human_motor.NA_OUTSIDE}
        own = [Default("ions", key, value, HOWELLS) for key, value in bath.items()]
        published = [Default("cell", key, None, MRG) for key in ("g_k", "g_leak")]
        return [*self.defaults, *(published if self.is_mrg else own)]

    def completed(self) -> Self:
        return self.model_copy(update=self._values)

    @property
    def _values(self) -> dict[str, float]:
        """Of the membrane's keys: as given, or else those of the kinetics."""
        usual: dict[str, float] = {**MRG_VALUES}
        if not self.is_mrg:
            usual = human_motor.membrane_values(self.geometry)
            usual |= {"k_inside": human_motor.K_INSIDE} if self.e_k is None else {}
            usual |= {"na_inside": human_motor.NA_INSIDE} if self.e_na is None else {}
        return usual | {key: given for key in usual if (given := getattr(self, key)) is not None}

    def sections(self) -> list[Section]:
        parts, sections, start = self.geometry.parts(), list[Section](), 0.0
        for index in range(len(parts) * (self.nodes - 1) + 1):
            kind, letter, whole, diameter = part = parts[index % len(parts)]
            name = f"{kind}{index // len(parts)}{letter}"
            for length in [whole] if self.is_mrg else part.pieces():
                shape = (0, length), (diameter,) * 2, ((start, 0), (start + length, 0))
                parent = len(sections) - 1
                sections.append(Section(name, kind, parent, *shape, fiber_diameter=self.diameter))
                start += length
        return sections

    def spiking_sections(self) -> list[str]:
        return [f"node{number}" for number in self.active_nodes]

    def _at_nodes(self, value: float, elsewhere: float) -> dict[str, float]:
        return {"axon": elsewhere} | dict.fromkeys(self.spiking_sections(), value)

    def channels(self) -> list[Channel]:
        own = self._values
        if self.is_mrg:
            persistent = self._at_nodes(own["g_na_persistent"], 0)
            return [
                Channel("kd_node_na", "Na", "g_na", self._at_nodes(own["g_na"], 0)),
                Channel("kd_node_nap", "Na", "g_na_persistent", persistent),
                Channel("kd_node_k", "K", "g_k", self._at_nodes(own["g_k"], 0)),
                Channel(
                    "kd_juxta_k", "K", "g_k_fast", {"axon": 0, "juxtaparanode": own["g_k_fast"]}
                ),
            ]
        fast = self._at_nodes(own["node_g_k_fast"], own["internode_g_k_fast"])
        return [
            Channel(
                "kd_motor_na",
                "Na",
                "na_permeability",
                self._at_nodes(own["na_permeability"], 0),
                shares={"persistent": {"axon": own["persistent_share"]}},
            ),
            Channel("kd_motor_ks", "K", "g_k", self._at_nodes(own["g_k"], own["internode_g_k"])),
            Channel("kd_motor_kf", "K", "g_k_fast", fast),
            Channel(
                "kd_motor_hcn",
                "HCN",
                "g_hcn",
                self._at_nodes(0, own["g_hcn"]),
                {"na_share": human_motor.HCN_NA_SHARE},
                slow_gates={"hcn_activation": "q"},
                frozen_gates=tuple(self.frozen_gates),
            ),
        ]

    def leak(self) -> Spread:
        own = self._values
        paranode = {"paranode": own["paranode_g_leak"]} if self.is_mrg else {}
        return self._at_nodes(own["node_g_leak"], own["g_leak"]) | paranode

    def leak_reversals(self) -> Spread:
        return self._at_nodes(self._values["node_leak_reversal"], self._values["leak_reversal"])

    def capacitances(self) -> Spread:
        if self.is_mrg:
            return super().capacitances()
        shape, total = self.geometry, human_motor.AXOLEMMA_CAPACITANCE
        sheathed = human_motor.spread_over(shape.sheathed_area, total, shape)
        return self._at_nodes(self.capacitance, sheathed)

    def nominal_rest(self) -> float:
        if self.resting_potential is not None:
            return self.resting_potential
        return self._values["leak_reversal" if self.is_mrg else "resting_potential"]

    def longest_segment(self) -> float:
        """Each part of the published mesh, or each piece of the converged one, is one segment."""
        return self.geometry.period

    def landmarks(self) -> list[str]:
        middle, probe = self.nodes // 2, max(3, self.nodes - 3)
        names = [f"node{number}" for number in sorted({1, middle, *thinned(range(1, probe + 1))})]
        names.insert(names.index(f"node{middle}") + 1, f"juxtaparanode{middle}a")
        return names

    def described(self) -> tuple[str, str]:
        ends = ", of which the first and last were passive" * self.passive_ends
        shape = (
            f"a myelinated fiber {self.diameter:g} µm across, as a double cable with {self.nodes} "
            f"nodes{ends} ({MRG})"
        )
        if not self.is_mrg:
            return shape, (
                f"the Na, K and HCN channels of the human motor axon ({HOWELLS}), at densities "
                "calibrated to human threshold tracking, with K conductances that grow with the K "
                "outside"
            )
        density = self._values["g_k_fast"]
        fast = (
            f", and {density:g} mS/cm² of the fast K channel of Bellinger et al. 2008 at the "
            "juxtaparanodes"
        )
        return shape, f"that model's nodal Na and K channels{fast * bool(density)}"
