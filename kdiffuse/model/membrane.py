"""The channels, leak and pump that a scenario asks for, segment by segment."""

from collections import defaultdict

import numpy as np

from kdiffuse._util.arrays import Floats
from kdiffuse._util.errors import InputError
from kdiffuse.cells.cell import Channel
from kdiffuse.model.description import Gate, Insert, Membrane, MixedCurrent, by_identity
from kdiffuse.model.resolved_cell import ResolvedCell, spread
from kdiffuse.morphology.locations import Locations
from kdiffuse.morphology.mesh import SHEATHED
from kdiffuse.physics.constants import AXOPLASM, IONS, SIEMENS_PER_MILLISIEMENS
from kdiffuse.physics.setup import Timeline
from kdiffuse.scenario.schema import Scenario

FINEST_TABLE_STEP = 0.2  # mV, as the mechanisms declare their tables
FROZEN = 1e30  # times slower
# Of a [[region]]
DENSITY_KEYS = {"g_na", "g_k", "g_hcn", "g_na_persistent", "g_k_fast", "na_permeability"}


def by_region(scenario: Scenario, places: Locations, key: str, base: float | Floats) -> Floats:
    """A value for each segment: `base`, but where a [[region]] sets `key`."""
    values = np.zeros(places.mesh.size) + base
    for index, region in enumerate(scenario.region):
        if (value := getattr(region, key, None)) is not None:
            values[places.area(region.where, f"region.{index}.where")] = value
    return values


def scheduled(scenario: Scenario, key: str, initial: float) -> Timeline:
    timeline = Timeline(initial)
    for change in scenario.schedule if scenario.ions.mode == "dynamic" else []:
        if (level := getattr(change, key)) is not None:
            timeline.change(change.at, level, change.wash_time)
    return timeline


def pump_name(scenario: Scenario) -> str:
    """The mechanism of the cell's own Na/K pump, or nothing if it has only kdiffuse's."""
    return (scenario.pump.mechanism or "").strip() or max(c.pump for c in scenario.cells)


def make_membrane(
    scenario: Scenario, resolved: ResolvedCell, added: list[Insert], reference: Floats
) -> Membrane:
    """`reference` is the concentrations at rest, [compartment, ion, segment]."""
    places, is_fixed = resolved.places, scenario.ions.mode == "fixed"
    cells, cell_of, zeros = resolved.cells, places.mesh.cell, np.zeros(places.mesh.size)
    for index, region in enumerate(scenario.region):
        named = np.unique(cell_of[places.area(region.where, f"region.{index}.where")])
        for key in DENSITY_KEYS - {c.region_key for n in named for c in cells[n].channels}:
            if getattr(region, key) is not None:
                raise InputError(
                    f"region.{index}.{key}: this cell has no such built-in channel. "
                    "Remove the key. A mechanism's own parameters are set with [[channel]]."
                )
    shifted = np.full(places.mesh.size, np.nan)
    for index, shift in enumerate(scenario.leak_shift if is_fixed else []):
        shifted[places.area(shift.where, f"leak_shift.{index}.where")] = shift.reversal
    inserts, gates, mixed = [], dict[str, Gate](), dict[str, MixedCurrent]()
    for channel in resolved.channels:
        inserts.append(insert := _own_insert(scenario, resolved, channel.mechanism, reference))
        density = insert.values[f"gbar_{channel.mechanism}"]
        has = np.isin(places.mesh.section, insert.sections)
        first = cell_of[np.isfinite(density)][0]
        own = {name: f"{gate}_{channel.mechanism}" for name, gate in channel.slow_gates.items()}
        # A name that an earlier cell has used for another channel begins with the group's.
        group = f"{places.labels[first].partition('[')[0]}:" if first else ""
        for name, variable in own.items():
            gates[group + name if name in gates else name] = Gate(variable, has)
        if (name := channel.component) not in IONS:
            (gate,) = own.values()
            mixed[group + name if name in mixed else name] = MixedCurrent(
                gate, np.nan_to_num(density), channel.constants["na_share"], channel.mechanism
            )
    has_channels = np.array([bool(cell.channels) for cell in cells])[cell_of]
    rest_is_given = np.full(zeros.size, resolved.rest_is_given)
    return Membrane(
        inserts=[*(insert for insert in inserts if insert.sections), *added],
        gates=gates,
        mixed=mixed,
        is_stock=bool(has_channels.all()) and not added,
        leak_may_grow=has_channels & rest_is_given,
        capacitance=by_region(scenario, places, "capacitance", resolved.capacitance),
        axial_resistivity=zeros + resolved.axial_resistivity,
        temperature=resolved.temperature,
        leak_conductance=by_region(scenario, places, "g_leak", resolved.leak),
        cl_leak_fraction=scenario.ions.cl_leak_fraction,
        rest_is_given=rest_is_given,
        potential=zeros + resolved.potential,
        leak_reversal=zeros + resolved.leak_reversal,
        shifted_leak_reversal=shifted,
        local_pump_scale=by_region(scenario, places, "pump_scale", 1),
        pump_scale=scheduled(scenario, "pump_scale", scenario.pump.scale),
        pump_half_na=scenario.pump.half_na,
        pump_half_k=scenario.pump.half_k,
        pump_frozen=scenario.pump.frozen and not is_fixed,
        own_pump=pump_name(scenario),
    )


def _own_insert(
    scenario: Scenario, resolved: ResolvedCell, mechanism: str, reference: Floats
) -> Insert:
    """A built-in channel, in each cell that has it."""
    places, mesh = resolved.places, resolved.places.mesh
    values: dict[str, Floats] = defaultdict(lambda: np.full(mesh.size, np.nan))
    constants: dict[str, float] = {}
    for cell, alike in by_identity(resolved.cells):
        own = np.add.outer(mesh.roots[alike], np.arange(cell.places.mesh.size))
        for channel in (each for each in cell.channels if each.mechanism == mechanism):
            for name, value in {"gbar": channel.density, **channel.shares}.items():
                values[name][own] = spread(value, cell.places.mesh)
            local = by_region(scenario, places, channel.region_key, values["gbar"])
            values["gbar"][own] = SIEMENS_PER_MILLISIEMENS * local[own]
            for name, level in _constants(
                scenario, channel, reference[AXOPLASM][:, own[0]]
            ).items():
                if constants.setdefault(name, level) != level:
                    raise InputError(
                        f"{'population' if resolved.placement else 'fiber'}: two entries need "
                        f"different values of {name} in the channel {mechanism}, which has one "
                        "for all cells. Give them the same kinetics, frozen_gates, current_law, "
                        "e_k and e_na. Sizes and densities may differ."
                    )
    # Most of a myelinated fiber has no channels, and neither engine need step them there.
    present = np.where(mesh.of_kind("node", *SHEATHED), values["gbar"] > 0, values["gbar"] >= 0)
    return Insert(
        mechanism=mechanism,
        sections=np.unique(mesh.section[present]).tolist(),
        values={f"{name}_{mechanism}": value for name, value in values.items()},
        constants={f"{name}_{mechanism}": float(value) for name, value in constants.items()},
    )


def _constants(scenario: Scenario, channel: Channel, inside: Floats) -> dict[str, float]:
    constants = channel.constants | {
        f"{gate}_slowing": FROZEN if name in channel.frozen_gates else 1
        for name, gate in channel.slow_gates.items()
    }
    if channel.law:
        constants["table_scale"] = FINEST_TABLE_STEP / scenario.run.rate_table_step
        constants["independence"] = channel.law == "independence"
    if channel.law == "independence":
        constants["inside0"] = inside[IONS.index(channel.component), 0]
        constants["outside0"] = getattr(scenario.ions, f"reference_{channel.component.lower()}")
    return constants
