"""The keys that a user set and that cannot have changed the run."""

import math
from collections.abc import Iterator
from functools import cache
from typing import Any

from kdiffuse.cells.cell import Cell
from kdiffuse.cells.myelinated import Myelinated
from kdiffuse.cells.registry import source_of
from kdiffuse.model.bath import bath_reaches_the_cell, is_sealed_in_its_bath
from kdiffuse.scenario.glia_table import Glia
from kdiffuse.scenario.keys import Table
from kdiffuse.scenario.loading import builtin_names, load_scenario
from kdiffuse.scenario.schema import Scenario
from kdiffuse.scenario.tissue_tables import Tissue

_OF_POOLS = ("periaxonal_width", "active_fraction", "bath_exchange_time")
_OF_SCHEDULE = ("bath_k", "pump_scale", "glia_scale", "kir_scale", "glia_pump_scale")
_DYNAMIC_ONLY = {
    "ions": (
        *_OF_POOLS,
        *("neighbour_uptake_time", "drift", "clamp", "kcc2"),
        *("periaxonal_tortuosity", "axoplasm_tortuosity"),
    ),
    "glia": tuple(Glia.model_fields),
    "water": ("axon_permeability", "glia_permeability"),
    "tissue": tuple(key for key in Tissue.model_fields if key not in ("size", "voxel")),
    "pump": ("half_na", "half_k", "frozen"),
}

Reasons = Iterator[tuple[list[str], str]]  # keys, and why they would do nothing


def idle_keys(scenario: Scenario) -> dict[str, str]:
    """Why each had no effect, by dotted key. Defaults and a built-in's values are left out."""
    idle: dict[str, str] = {}
    for rule in _by_mode, _by_cell, _by_pools, _by_box, _by_timing, _by_recording, _by_electrodes:
        for keys, reason in rule(scenario):
            idle = {key: reason for key in keys if _is_chosen(scenario, key)} | idle
    return dict(sorted(idle.items()))


def _by_mode(scenario: Scenario) -> Reasons:
    if scenario.ions.mode == "dynamic":
        reason = ": a leak shift acts only with ions.mode = \"fixed\", as in 'kdiffuse compare'"
        yield _each(scenario, "leak_shift"), reason
        return
    keys = [f"{table}.{key}" for table, names in _DYNAMIC_ONLY.items() for key in names]
    if scenario.has_many_cells:  # which the box also places
        keys = [key for key in keys if key not in ("tissue.size", "tissue.voxel")]
    if scenario.electrode:  # which tells the places in a bundle apart
        keys = [key for key in keys if key not in ("tissue.bundle_radius", "tissue.radius")]
    keys += _each(scenario, "region", *_OF_POOLS, "glia_scale")
    if isinstance(scenario.cell, Myelinated):  # whose gap is also part of its cable
        keys = [key for key in keys if not key.endswith(".periaxonal_width")]
        keys += ["cell.myelin_kir_share", "cell.interstitial_volume"]
    keys += _each(scenario, "source")
    for entry, change in zip(_each(scenario, "schedule"), scenario.schedule, strict=True):
        levels = [f"{entry}.{key}" for key in _OF_SCHEDULE]
        keys += levels if change.channel_scale else [entry]
    yield keys, ': with ions.mode = "fixed", the concentrations, pump rate and glia stand still'


def _by_cell(scenario: Scenario) -> Reasons:
    cell = scenario.cell
    groups = scenario.fiber or scenario.populations
    if groups and all(isinstance(group.cell, Cell) for group in groups):
        keys = [f"cell.{key}" for key in type(cell).model_fields if key != "model"]
        yield keys, f": every [[{groups[0].heading}]] has a cell of its own"
    if getattr(cell, "morphology", None):
        shape = [f"cell.{key}" for key in cell.shape_keys]
        yield shape, ": cell.morphology gives the shape"
    else:
        yield ["cell.soma_shape"], ": it says how to read cell.morphology, and there is none"
    if not cell.scales_with_temperature:
        reason = (
            " on the speed of this cell's own channels, which do not scale with temperature; "
            "it set only RT/F, so the spike keeps its width"
        )
        yield ["cell.temperature"], reason
    for key, needed in cell.needs.items():
        if not getattr(cell, needed):
            yield [f"cell.{key}"], f": cell.{needed} is 0"
    for key, winner in (
        ("leak_reversal", "resting_potential"),
        ("node_leak_reversal", "resting_potential"),
        ("e_k", "k_inside"),
        ("e_na", "na_inside"),
    ):
        if getattr(cell, winner, None) is not None:
            yield [f"cell.{key}"], f": cell.{winner} is given in its place"


def _by_pools(scenario: Scenario) -> Reasons:
    ions, pump, schedule = scenario.ions, scenario.pump, scenario.schedule
    if not (scenario.glia.scale or any(change.glia_scale for change in schedule)):
        # Their volume still takes room from the neurons.
        keys = [
            f"glia.{key}" for key in Glia.model_fields if key not in ("scale", "volume_fraction")
        ]
        keys += ["water.glia_permeability", *_each(scenario, "region", "glia_scale")]
        keys += _each(scenario, "schedule", "kir_scale", "glia_pump_scale")
        yield keys, ": glia.scale is 0, which removes the glia"
    tissue, is_counted = scenario.tissue, any(group.count > 1 for group in scenario.fiber)
    in_bundle = tissue and (tissue.bundle_radius or (is_counted and not tissue.cell_density))
    if scenario.tissue:
        yield ["cell.interstitial_volume"], ": [tissue] gives the space outside the myelin"
    if not in_bundle:
        yield ["tissue.rings", "tissue.slice_length"], ": only a bundle has rings and slices"
    elif not isinstance(scenario.cell, Myelinated):
        keys = ["ions.periaxonal_width", *_each(scenario, "region", "periaxonal_width")]
        reason = " on the axons: in a bundle, tissue.volume_fraction gives the room around them"
        yield keys, reason
    if not scenario.tissue:
        yield _each(scenario, "source", "radius"), ": a thin sheath has no tissue around it"
    if len(scenario.fiber) == 1 and not in_bundle:
        reason = " but on the totals: outside a bundle, each fiber brings its own room with it"
        yield ["fiber.0.count"], reason
    affinities = ["pump.half_na", "pump.half_k"]
    if not (pump.scale or any(change.pump_scale for change in schedule)):
        keys = [*affinities, "pump.frozen", *_each(scenario, "region", "pump_scale")]
        yield keys, ": pump.scale is 0, which stops the pump"
    if all(cell.pump for cell in scenario.cells):
        yield affinities, ": this cell has a pump of its own"
    if pump.frozen:
        yield affinities, ": pump.frozen keeps the pump at its resting rate"
    if ions.mode == "dynamic" and not bath_reaches_the_cell(scenario):
        is_new = ions.bath_k not in (None, ions.reference_k)
        bath = ["ions.bath_k"] * (is_new and not is_sealed_in_its_bath(scenario))
        cause = "tissue.sealed has every axis" if scenario.box else "ions.bath_exchange_time is inf"
        reason = f": {cause}, so the bath never reaches the cell"
        yield bath + _each(scenario, "schedule", "bath_k"), reason


def _by_box(scenario: Scenario) -> Reasons:
    if not (scenario.tissue and scenario.tissue.size):
        yield ["run.grid_step", "record.grid_interval"], ": only a box has a grid. Give tissue.size"
    if scenario.is_all_neuropil:
        keys = ["ions.periaxonal_width", "ions.axoplasm_tortuosity", "ions.cl_leak_fraction"]
        keys += ["run.method", "run.max_segment_length", "run.quiet_step_factor"]
        yield keys, ": the neuropil is one compartment, with no cable and no gap around it"


def _by_timing(scenario: Scenario) -> Reasons:
    run = scenario.run
    if isinstance(scenario.cell, Myelinated):
        yield ["run.method"], ": a double cable is always stepped by backward Euler"
        yield ["run.rate_table_step"], ": this fiber's rates are always tabulated every 0.2 mV"
    if run.method == "backward_euler" or isinstance(scenario.cell, Myelinated):
        yield ["run.quiet_step_factor"], ": backward Euler takes every step at run.dt"
    end = run.duration or math.inf
    late = [f"source.{n}" for n, source in enumerate(scenario.source) if source.start >= end]
    late += [f"schedule.{n}" for n, change in enumerate(scenario.schedule) if change.at >= end]
    yield late, f": the run ends first, at {end:g} ms. Lengthen run.duration"
    for index, stimulus in enumerate(scenario.stimulus):
        how_many = "repeats" if hasattr(stimulus, "repeats") else "count"
        if getattr(stimulus, how_many, None) == 1:
            keys = [f"stimulus.{index}.{key}" for key in ("period", "increment")]
            yield keys, f": stimulus.{index}.{how_many} is 1"


def _by_recording(scenario: Scenario) -> Reasons:
    if not scenario.record.axon_attached:
        keys = [f"record.{key}" for key in ("soma_threshold", "axon_window", "axon_delay")]
        yield keys, ": record.axon_attached names no location"


def _by_electrodes(scenario: Scenario) -> Reasons:
    used = list(scenario.record.electrodes)
    for stimulus in scenario.stimulus:
        used += [getattr(stimulus, "electrode", None) or "", *getattr(stimulus, "returns", [])]
    for index, electrode in enumerate(scenario.electrode):
        key = f"electrode.{index}"
        if electrode.name.strip().lower() not in (name.strip().lower() for name in used):
            yield [key], ": no stimulus goes through it, and record.electrodes does not name it"
        if electrode.file:
            yield [f"{key}.conductivity"], ": the file gives the potentials"
        else:
            of_file = ("current", "offset", "length_unit", "potential_unit")
            yield [f"{key}.{name}" for name in of_file], ": a point source has no file to read"


def _each(scenario: Scenario, name: str, *keys: str) -> list[str]:
    """Those keys of every entry of a list of tables, or with none, the entries themselves."""
    entries = [f"{name}.{index}" for index in range(len(getattr(scenario, name)))]
    return [f"{entry}.{key}" for entry in entries for key in keys] if keys else entries


def _is_chosen(scenario: Scenario, key: str) -> bool:
    value = _look_up(scenario, key)
    if value is None:
        return False
    if not isinstance(value, Table):
        path, _, name = key.rpartition(".")
        field = type(_look_up(scenario, path)).model_fields[name]
        is_tissues = scenario.tissue and name == "periaxonal_tortuosity"  # and not the cell's
        if value == (
            field.default if is_tissues else source_of(scenario.cell, path, name, field)[0]
        ):
            return False
    builtin = _builtin(scenario.builtin)
    return builtin is None or value != _look_up(builtin, key)


def _look_up(scenario: Scenario, key: str) -> Any:
    found: Any = scenario
    for part in key.split("."):
        if part.isdecimal():
            found = found[int(part)] if int(part) < len(found) else None
        else:
            found = getattr(found, part, None)
    return found


@cache
def _builtin(name: str) -> Scenario | None:
    return load_scenario({"extends": name}) if name in builtin_names() else None
