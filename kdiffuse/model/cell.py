"""The shape and membrane that a scenario asks for."""

from functools import lru_cache

import numpy as np

from kdiffuse.arrays import Floats
from kdiffuse.cells.locations import Locations
from kdiffuse.cells.mossy_fiber import mossy_channels, mossy_sections
from kdiffuse.cells.pv_interneuron import pv_channels, pv_sections
from kdiffuse.cells.section import Section
from kdiffuse.errors import InputError
from kdiffuse.ions.setup import Timeline
from kdiffuse.model.description import Membrane
from kdiffuse.scenario.cell_tables import MossyFiber
from kdiffuse.scenario.schema import Scenario

FINEST_TABLE_STEP = 0.2  # mV, as the mechanisms declare their tables


def cell_shape(scenario: Scenario) -> tuple[list[Section], list[str]]:
    """The cell's sections, and notes on anything in its file that was left out."""
    cell = scenario.cell
    if cell.morphology:
        return _reconstructed(scenario.morphology_text, cell.morphology)
    return mossy_sections(cell) if isinstance(cell, MossyFiber) else pv_sections(cell), []


@lru_cache(maxsize=2)
def _reconstructed(text: str, name: str) -> tuple[list[Section], list[str]]:
    from kdiffuse.cells.reconstruction import parse_reconstruction

    cell = parse_reconstruction(text, name)
    fragments = cell.fragment_lengths
    note = (
        f"{name}: left out {sum(fragments):.0f} µm in {len(fragments)} fragment(s) not attached "
        "to the soma."
    )
    return cell.sections, [note] if fragments else []


def by_region(scenario: Scenario, places: Locations, key: str, base: float | Floats) -> Floats:
    """A value for each segment: `base`, but where a [[region]] sets `key`."""
    values = np.zeros(places.mesh.size) + base
    for index, region in enumerate(scenario.region):
        if (value := getattr(region, key)) is not None:
            values[places.area(region.where, f"region.{index}.where")] = value
    return values


def scheduled(scenario: Scenario, key: str, initial: float) -> Timeline:
    timeline = Timeline(initial)
    for change in scenario.schedule if scenario.ions.mode == "dynamic" else []:
        if (level := getattr(change, key)) is not None:
            timeline.change(change.at, level, change.wash_time)
    return timeline


def make_membrane(scenario: Scenario, places: Locations) -> Membrane:
    cell, mesh = scenario.cell, places.mesh
    channels = mossy_channels(cell) if isinstance(cell, MossyFiber) else pv_channels(cell)
    for index, region in enumerate(scenario.region):
        places.area(region.where, f"region.{index}.where")
        if region.g_hcn is not None and "g_hcn" not in channels.densities:
            raise InputError(f"region.{index}.g_hcn: {cell.model} has no HCN. Remove the key.")

    def spread(by_part: dict[str, float]) -> Floats:
        inner = np.where(mesh.of_kind("soma"), by_part["soma"], by_part["dendrite"])
        return np.where(mesh.is_axon, by_part["axon"], inner)

    densities = {
        n: by_region(scenario, places, n, spread(d)) for n, d in channels.densities.items()
    }
    shifted = np.full(mesh.size, np.nan)
    for index, shift in enumerate(scenario.leak_shift):
        segments = places.area(shift.where, f"leak_shift.{index}.where")
        if scenario.ions.mode == "fixed":
            shifted[segments] = shift.reversal
    constants = channels.constants | {
        "pump_half_na": scenario.pump.half_na,
        "pump_half_k": scenario.pump.half_k,
        "table_scale": FINEST_TABLE_STEP / scenario.run.rate_table_step,
        "pump_frozen": scenario.pump.frozen or scenario.ions.mode == "fixed",
        **{f"{channels.slow_gates[gate]}_moves": 0 for gate in cell.frozen_gates},
    }
    return Membrane(
        channels=channels,
        densities=densities,
        shares={name: spread(by_part) for name, by_part in channels.shares.items()},
        constants=constants,
        capacitance=by_region(scenario, places, "capacitance", cell.capacitance),
        axial_resistivity=cell.axial_resistivity,
        temperature=cell.temperature,
        leak_conductance=by_region(scenario, places, "g_leak", cell.g_leak),
        cl_leak_fraction=scenario.ions.cl_leak_fraction,
        rest_is_given=cell.resting_potential is not None,
        potential=nominal_rest(scenario),
        shifted_leak_reversal=shifted,
        local_pump_scale=by_region(scenario, places, "pump_scale", 1),
        pump_scale=scheduled(scenario, "pump_scale", scenario.pump.scale),
    )


def nominal_rest(scenario: Scenario) -> float:
    """The resting potential if it is given, and else the leak reversal, which lies near it."""
    cell = scenario.cell
    if cell.resting_potential is not None:
        return cell.resting_potential
    assert isinstance(cell, MossyFiber)
    return cell.leak_reversal
