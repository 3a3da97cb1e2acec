"""The model of a box that holds only the neuropil. One segment stands for that of one voxel."""

from dataclasses import replace

import numpy as np

from kdiffuse._util.errors import InputError
from kdiffuse.model.description import Model
from kdiffuse.model.grid import first_round_interval
from kdiffuse.model.neuropil import CHANNELS, neuropil_of
from kdiffuse.model.resolved_cell import ResolvedCell
from kdiffuse.morphology.locations import Locations
from kdiffuse.morphology.mesh import Section, make_mesh
from kdiffuse.physics.constants import reversal, thermal_voltage
from kdiffuse.scenario.population_table import NEUROPIL
from kdiffuse.scenario.schema import Scenario

SAMPLES = 5000  # at most, by default
_TABLES_OF_A_CABLE = ("stimulus", "electrode", "channel", "region", "leak_shift")
_RECORDS_OF_A_CABLE = ("currents", "fluxes", "calcium", "electrodes", "axon_attached")


def resolve_neuropil(scenario: Scenario) -> ResolvedCell:
    keys = [name for name in _TABLES_OF_A_CABLE if getattr(scenario, name)]
    keys += [f"record.{key}" for key in _RECORDS_OF_A_CABLE if getattr(scenario.record, key)]
    keys += ["pump.mechanism"] if scenario.pump.mechanism else []
    keys += [f"k_electrode.{n}.distance" for n, k in enumerate(scenario.k_electrode) if k.distance]
    if keys:
        raise InputError(
            f"{keys[0]}: this needs a cell with a shape, and the scenario has only the neuropil. "
            "Take it out, or add a cell. A [[source]] and a [[k_electrode]] take a position."
        )
    for index, source in enumerate(scenario.source):
        if {name.strip().lower() for name in source.where} - {"all", NEUROPIL}:
            raise InputError(
                f'source.{index}.where: the neuropil has no parts. Give "all" for the whole box, '
                "or a position."
            )
        if source.where and source.radius is not None:
            raise InputError(f"source.{index}.radius: a ball needs a position in place of where.")
    for index, change in enumerate(scenario.schedule):
        for name in change.channel_scale:
            if name.strip().lower() not in CHANNELS:
                raise InputError(
                    f'schedule.{index}.channel_scale.{name}: the neuropil has only "na" and "k".'
                )
    found, ions = neuropil_of(scenario), scenario.ions
    assert found
    cell, psi = found[0], thermal_voltage(found[0].temperature)
    inside, outside = [[cell.k_inside], [cell.na_inside]], [[ions.reference_k], [ions.reference_na]]
    point = Section(NEUROPIL, "soma", -1, (0.0, 0.1), (0.1, 0.1), ((0.0, 0.0), (0.1, 0.0)))
    return ResolvedCell(
        places=Locations(make_mesh([point], 1)),
        landmarks=[NEUROPIL],
        probe=NEUROPIL,
        temperature=cell.temperature,
        reversals=reversal(1, np.array(inside), np.array(outside), psi),
        potential=cell.resting_potential,
        leak_reversal=cell.resting_potential,
        rest_is_given=True,
    )


def without_cable(scenario: Scenario, model: Model) -> Model:
    """Nothing in it is as quick as a spike, so it needs few samples."""
    duration = model.numerics.duration
    interval = scenario.record.interval or first_round_interval(duration / SAMPLES)
    samples = int(duration / interval + 1e-9) + 1
    recording = replace(model.recording, interval=interval, samples=samples)
    return replace(model, has_cable=False, recording=recording)
