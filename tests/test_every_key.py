"""Every physical key of a scenario moves the result.

For a new key, add one line to `changes` under a baseline in which it acts: the key, and another
value for it. A key that several tables inherit needs one line in all. A key that is not physical
goes in NOT_PHYSICAL.
"""

from dataclasses import replace
from functools import cache
from typing import NamedTuple

import numpy as np
import pytest
from support import BRANCHED_SWC

from kdiffuse import load_scenario
from kdiffuse.cells.registry import CELLS
from kdiffuse.engine.planning import plan_run
from kdiffuse.results.assembly import empty_traces
from kdiffuse.scenario.schema import LISTED_TABLES, SINGLE_TABLES
from kdiffuse.scenario.stimulus_tables import STIMULUS_TABLES
from kdiffuse.studies.execution import run_in_memory

# By the class that declares them. These name, label, record or choose from a file.
NOT_PHYSICAL = {
    "Record": "*",
    "ScriptedCell": "script mechanisms directory soma axon build_time_limit",
    # `makes_room` only spares a refusal, and tests/studies/test_nerve.py has the keys of a nerve.
    "Fiber": "name makes_room diameters position shift distinct max_segment_length seed",
    "Population": "*",  # see tests/scenario/test_placing.py
    "CFiber": "g_leak",  # which can only be 0
    "Run": "duration engine",
    "AddedChannel": "file",
    "Extracellular": "name length_unit potential_unit",
    "KElectrode": "name",
    "Times": "select channel sweep between",
    "Synaptic": "poisson seed select channel sweep between",
    "Waveform": "channel sweep unit clamp",
    "*": "model kind population",
}


def point_source_table(opposite):
    rows = (f"{x},{3000 / np.hypot(x - opposite, 100)}" for x in range(-100, 301, 10))
    return "\n".join(["x (um),V (mV)", *rows])


FILES = {
    "tree.swc": BRANCHED_SWC,
    "soma.swc": "1 1 0 0 0 4 -1\n2 1 5 0 0 2 1\n3 2 9 0 0 0.3 2\n4 2 60 0 0 0.3 3\n",
    "cell.hoc": "create soma\nsoma { L = 10  diam = 10  insert hh }\n",
    "parts.hoc": "create soma\nsoma { L = 10  diam = 10  insert hh  insert pas  insert other }\n"
    "objref s\nsoma s = new AlphaSynapse(0.5)\ns.gmax = 0.001\nleak = 0\n"
    "proc init() { soma { g_pas = leak  ekx = -80 }  finitialize(v_init) }\n"
    "proc grow() { soma.L = 12 }\n",
    "sheathed.hoc": "create soma, axon\nconnect axon(0), soma(1)\n"
    "forall { L = 10  diam = 10  insert hh }\n"
    "axon { insert extracellular  xg = 0.01  xraxial = 2e4 }\n",
    "other.mod": "NEURON { SUFFIX other  USEION kx READ ekx WRITE ikx VALENCE 1 }\n"
    "ASSIGNED { v ekx ikx }\nBREAKPOINT { ikx = 1e-4*(v - ekx) }\n",
    "pump.mod": "NEURON { SUFFIX swap  USEION na READ nai WRITE ina  USEION k WRITE ik }\n"
    "ASSIGNED { nai ina ik }\nBREAKPOINT { ina = 3e-5*nai  ik = -2e-5*nai }\n",
    "ramp.csv": "time (ms),current (nA)\n0,0\n1,0.1\n2,0\n",
    "fall.csv": "time (ms),current (nA)\n0,0.1\n2,0\n",
    "command.csv": "time (ms),potential (mV)\n0,-80\n1,-20\n2,-80\n",
    "field.csv": point_source_table(50),
    "other.csv": point_source_table(0),
}


class Baseline(NamedTuple):
    scenario: dict
    changes: dict


def tiny(cell=None, stimulus=None, **tables):
    """6 ms of one spike in a mossy fiber with one bouton, unless it is told otherwise."""
    return {
        "cell": cell or {"model": "mossy_fiber", "boutons": 1, "shaft_length": 40},
        "stimulus": stimulus or [{"start": 0.5, "count": 1}],
        "record": {"locations": ["proximal_axon", "distal_axon"]},
        **tables,
        "run": {"duration": 6, "engine": "fast"} | tables.get("run", {}),
    }


PULSE = {"start": 0.5, "count": 1, "width": 0.2, "amplitude": 2}
BASELINES = {
    "mossy": Baseline(
        tiny(run={"slow_step": 0.25}),
        {
            "cell.g_leak": 0.2,
            "cell.leak_reversal": -78,
            "cell.resting_potential": -78,
            "cell.e_k": -88,
            "cell.e_na": 55,
            "cell.k_inside": 150,
            "cell.na_inside": 15,
            "cell.capacitance": 0.9,
            "cell.axial_resistivity": 150,
            "cell.temperature": 35,
            "cell.inactivating_fraction": 0.5,
            "cell.g_na": 60,
            "cell.soma_g_na": 20,
            "cell.g_k": 30,
            "cell.boutons": 2,
            "cell.terminal_shaft": False,
            "cell.shaft_length": 50,
            "cell.shaft_diameter": 0.3,
            "cell.bouton_length": 3,
            "cell.bouton_diameter": 3,
            "cell.soma_diameter": 8,
            "cell.current_law": "independence",
            "cell.frozen_gates": ["k_inactivation"],
            "cell.morphology": "tree.swc",
            "ions.mode": "fixed",
            "ions.bath_k": 6,
            "ions.periaxonal_width": 0.02,
            "ions.neighbour_uptake_time": 50,
            "ions.drift": False,
            "ions.clamp": ["K.periaxonal"],
            "ions.reference_k": 4,
            "ions.reference_na": 140,
            "ions.reference_cl": 120,
            "ions.cl_leak_fraction": 0.3,
            "ions.periaxonal_tortuosity": 1,
            "ions.axoplasm_tortuosity": 3,
            "ions.kcc2": 1,
            "pump.scale": 0.5,
            "pump.half_na": 30,
            "pump.half_k": 6,
            "pump.frozen": True,
            "glia.scale": 0.5,
            "glia.kir_scale": 0.5,
            "glia.pump_scale": 0.5,
            "glia.coupling": 0,
            "glia.nkcc1": 1e-4,
            "glia.volume_fraction": 0.2,
            "glia.surface": 3,
            "glia.g_k": 8,
            "glia.leak_share": 0.6,
            "glia.g_na": 0.001,
            "glia.g_cl": 2,
            "glia.pump_maximum": 2,
            "water.axon_permeability": 100,
            "water.glia_permeability": 100,
            "run.dt": 0.002,
            "run.method": "backward_euler",
            "run.max_segment_length": 6,
            "run.end_segment_length": 1,
            "run.rate_table_step": 1,
            "run.slow_step": 0.5,
            "run.refinement": 2,
            "stimulus.location": "bouton1",
            "stimulus.shape": "biphasic",
            "stimulus.width": 1.5,
            "stimulus.amplitude": 0.3,
            "stimulus.start": 1,
        },
    ),
    "sheath": Baseline(  # in tissue, any of these would move the result by asking for a sheath
        tiny(ions={"active_fraction": 0.1}, region=[{"where": "axon"}]),
        {
            "ions.active_fraction": 0.3,
            "ions.bath_exchange_time": 50,
            "region.active_fraction": 0.3,
            "region.bath_exchange_time": 20,
        },
    ),
    "outline": Baseline(
        tiny({"model": "mossy_fiber", "morphology": "soma.swc", "soma_shape": "cylinders"}),
        {"cell.soma_shape": "sphere"},
    ),
    "local": Baseline(
        tiny(
            region=[{"where": "axon", "g_na": 55}],
            source=[{"where": "axon", "start": 1, "duration": 2}],
            schedule=[{"at": 1, "bath_k": 6}],
            channel=[
                {"name": "hh", "where": "bouton1", "set": {"gnabar": 0, "gl": 0, "gkbar": 0.01}}
            ],
        ),
        {
            "region.where": "soma",
            "region.g_na": 70,
            "region.g_k": 20,
            "region.g_leak": 0.2,
            "region.capacitance": 0.8,
            "region.periaxonal_width": 0.01,
            "region.pump_scale": 0.2,
            "region.glia_scale": 0.2,
            "source.where": "soma",
            "source.start": 2,
            "source.duration": 3,
            "source.rate": 50,
            "source.counter_ion": "Na",
            "schedule.at": 3,
            "schedule.wash_time": 5,
            "schedule.bath_k": 9,
            "schedule.pump_scale": 0,
            "schedule.glia_scale": 0.2,
            "schedule.kir_scale": 0.2,
            "schedule.channel_scale": {"k": 0.5},
            "schedule.glia_pump_scale": 0.2,
            "channel.where": "soma",
            "channel.set": {"gnabar": 0, "gl": 0, "gkbar": 0.02},
            "channel.frozen": True,
        },
    ),
    "shifted": Baseline(
        tiny(
            stimulus=[{"kind": "hold", "potential": -85}],
            ions={"mode": "fixed"},
            leak_shift=[{"where": "bouton1", "reversal": -78}],
            region=[{"where": "axon"}],
        ),
        {
            "leak_shift.where": "soma",
            "leak_shift.reversal": -75,
            "region.e_k": -70,
            "run.start": "settled",
            "run.wash_in": 3,
            "run.quiet_step_factor": 10,
            "stimulus.location": "bouton1",
            "stimulus.potential": -90,
        },
    ),
    "pv": Baseline(
        tiny(
            {"model": "pv_interneuron", "branch_points": 2, "axon_length": 150}
            | {"inactivating_fraction": 0.5, "myelinated_fraction": 0.3, "myelin_reach": 100}
            | {"slow_recovery_time": 50},
            [PULSE | {"amplitude": 6}],
            region=[{"where": "axon"}],
        ),
        {
            "cell.g_leak": 0.2,
            "cell.resting_potential": -72,
            "cell.e_k": -100,
            "cell.e_na": 50,
            "cell.capacitance": 0.9,
            "cell.axial_resistivity": 150,
            "cell.temperature": 25,
            "cell.g_na": 120,
            "cell.distal_g_na": 60,
            "cell.soma_g_na": 60,
            "cell.g_k": 15,
            "cell.soma_g_k": 20,
            "cell.dendrite_g_k": 6,
            "cell.g_hcn": 0.5,
            "cell.slow_entry_rate": 20,
            "cell.slow_recovery_time": 1000,
            "cell.slow_recovery_slope": 10,
            "cell.soma_slow_fraction": 1,
            "cell.inactivating_fraction": 1,
            "cell.kv3_entry_rate": 20,
            "cell.kv3_recovery_time": 100,
            "cell.branch_points": 3,
            "cell.axon_length": 170,
            "cell.shaft_diameter": 0.4,
            "cell.bouton_diameter": 1.5,
            "cell.myelinated_fraction": 0.6,
            "cell.myelin_reach": 60,
            "cell.soma_diameter": 15,
            "cell.current_law": "independence",
            "cell.frozen_gates": ["na_slow_inactivation"],
            "region.g_hcn": 0.2,
            "glia.q10": 2,
        },
    ),
    "cable": Baseline(
        tiny(
            {"model": "axon", "length": 100},
            [PULSE | {"amplitude": 0.05}],
            channel=[{"name": "hh"}],
        ),
        {
            "cell.g_leak": 0.3,
            "cell.resting_potential": -67,
            "cell.e_k": -80,
            "cell.e_na": 55,
            "cell.capacitance": 0.9,
            "cell.axial_resistivity": 150,
            "cell.temperature": 16,
            "cell.length": 120,
            "cell.diameter": 0.8,
            "channel.name": "kd_mossy_k",
        },
    ),
    "thin axon": Baseline(
        tiny({"model": "thin_axon", "length": 100}, [PULSE | {"amplitude": 0.1}]),
        {
            "cell.length": 120,
            "cell.diameter": 0.3,
            "cell.g_na": 60,
            "cell.g_k": 30,
            "cell.g_hcn": 0.2,
            "cell.g_leak": 0.1,
            "cell.resting_potential": -76,
            "cell.e_k": -95,
            "cell.e_na": 50,
            "cell.capacitance": 0.9,
            "cell.axial_resistivity": 150,
            "cell.temperature": 25,
            "cell.q10": 2,
            "cell.frozen_gates": ["k_inactivation"],
        },
    ),
    "c-fiber": Baseline(
        tiny({"model": "c_fiber", "length": 100}, [PULSE | {"amplitude": 0.5}]),
        {
            "cell.resting_potential": -57,
            "cell.e_k": -85,
            "cell.e_na": 65,
            "cell.capacitance": 0.9,
            "cell.axial_resistivity": 50,
            "cell.temperature": 33,
            "cell.length": 120,
            "cell.diameter": 0.8,
            "cell.g_nav17": 90,
            "cell.g_nav18": 200,
            "cell.g_nav19": 0.05,
            "cell.g_kdr": 15,
            "cell.g_ka": 10,
            "cell.g_km": 5,
            "cell.g_kna": 0.2,
            "cell.g_hcn": 2,
            "cell.frozen_gates": ["nav17_slow_inactivation"],
        },
    ),
    "human motor": Baseline(
        tiny(
            {"model": "myelinated", "nodes": 5},
            [PULSE | {"location": "node1", "amplitude": 4}],
            region=[{"where": "all"}],
            run={"duration": 1, "engine": "fast", "slow_step": 0.25, "dt": 0.005},
        ),
        {
            "cell.kinetics": "mrg",
            "cell.na_permeability": 140,
            "cell.persistent_share": 0.01,
            "cell.node_g_k_fast": 150,
            "cell.internode_g_k": 0.1,
            "cell.internode_g_k_fast": 0.5,
            "cell.g_hcn": 0.05,
            "cell.frozen_gates": ["hcn_activation"],
            "region.na_permeability": 0,
        },
    ),
    "myelinated": Baseline(
        tiny(
            {"model": "myelinated", "kinetics": "mrg", "nodes": 5},
            [PULSE | {"location": "node1", "amplitude": 4}],
            region=[{"where": "all"}],
            run={"duration": 1, "engine": "neuron", "slow_step": 0.25, "dt": 0.005},
        ),
        {
            "cell.g_leak": 0.2,
            "cell.resting_potential": -79,
            "cell.e_k": -88,
            "cell.e_na": 55,
            "cell.capacitance": 1.8,
            "cell.axial_resistivity": 80,
            "cell.temperature": 33,
            "cell.diameter": 8.7,
            "cell.nodes": 7,
            "cell.passive_ends": False,
            "cell.lamellae": 60,
            "cell.seal_width": 0.004,
            "cell.myelin_kir_share": 1,
            "cell.interstitial_volume": 0.1,
            "cell.g_na": 2500,
            "cell.g_na_persistent": 5,
            "cell.g_k": 60,
            "cell.g_k_fast": 10,
            "cell.paranode_g_leak": 2,
            "cell.node_g_leak": 9,
            "cell.leak_reversal": -82,
            "cell.node_leak_reversal": -85,
            "region.g_na_persistent": 0,
            "region.g_k_fast": 5,
            "region.lamellae": 60,
            "region.seal_width": 0.004,
        },
    ),
    "script": Baseline(
        tiny({"model": "neuron", "script": "cell.hoc"}, record={"locations": ["soma"]}),
        {"cell.temperature": 16},
    ),
    "script's myelin": Baseline(
        tiny({"model": "neuron", "script": "sheathed.hoc"}, record={"locations": ["axon"]}),
        {"cell.gap_width": 0.03},
    ),
    "script's parts": Baseline(
        tiny(
            {"model": "neuron", "script": "parts.hoc", "variables": {"leak": 1e-4}}
            | {"ion_aliases": {"kx": "other"}},
            record={"locations": ["soma"]},
            run={"engine": "neuron"},
        ),
        {
            "cell.variables": {"leak": 2e-4},
            "cell.call": "grow",
            "cell.remove": ["pas"],
            "cell.synapses": "off",
            "cell.balance_at": -70,
            "cell.network": True,
            "cell.ion_aliases": {"kx": "K"},
        },
    ),
    "synapse": Baseline(
        tiny(
            stimulus=[
                {
                    "kind": "synapse",
                    "start": 1,
                    "count": 2,
                    "frequency": 1000,
                    "repeats": 2,
                    "period": 3,
                    "reversal": 0,
                },
                {"kind": "synapse", "times": [0.002]},
            ],
            fiber=[{"name": "a", "count": 1}, {"name": "b", "count": 1}],
            run={"engine": "neuron"},
        ),
        {
            "stimulus.0.location": "bouton1",
            "stimulus.0.fiber": "b",
            "stimulus.0.conductance": 1,
            "stimulus.0.rise": 0.5,
            "stimulus.0.decay": 3,
            "stimulus.0.reversal": -10,
            "stimulus.0.carrier": "Cl",
            "stimulus.0.start": 2,
            "stimulus.0.frequency": 700,
            "stimulus.0.count": 1,
            "stimulus.0.repeats": 1,
            "stimulus.0.period": 2.5,
            "stimulus.1.times": [3],
            "stimulus.1.time_unit": "s",
        },
    ),
    "pump": Baseline(tiny(channel=[{"file": "pump.mod"}]), {"pump.mechanism": "swap"}),
    "slice": Baseline(
        tiny(
            tissue={"cell_density": 1e5, "depth": 12, "slice_thickness": 24},
            source=[{"where": "bouton1", "start": 0, "rate": 100}],
            run={"duration": 30},
        ),
        {
            "tissue.cell_density": 3e5,
            "tissue.depth": 10,
            "tissue.slice_thickness": 100,
            "source.radius": 2,
        },
    ),
    "ball": Baseline(
        tiny(tissue={"cell_density": 3e5, "active_radius": 50}), {"tissue.active_radius": 2}
    ),
    "neuropil": Baseline(
        {
            "cell": {"model": "neuropil"},
            "population": [{}],
            "tissue": {"size": [60, 20, 20], "voxel": 10},
            "source": [{"position": [0, 0, 0], "radius": 20, "start": 0, "rate": 2000}],
            "k_electrode": [{"position": [10, 0, 0]}],
            "run": {"duration": 20, "engine": "neuron"},
        },
        {
            "tissue.size": [60, 30, 20],
            "tissue.voxel": 5,
            "tissue.sealed": ["y"],
            "source.position": [5, 0, 0],
            "k_electrode.position": [20, 0, 0],
            "run.grid_step": 0.1,
            "population.surface": 2,
            "cell.volume_fraction": 0.1,
            "cell.na_permeability": 0.1,
            "cell.k_permeability": 30,
            "cell.transient_k_permeability": 10,
            "cell.g_k_leak": 0.1,
            "cell.g_cl_leak": 0.1,
            "cell.resting_potential": -75,
            "cell.k_inside": 140,
            "cell.na_inside": 12,
            "cell.capacitance": 2,
            "cell.temperature": 30,
        },
    ),
    "tissue": Baseline(
        tiny(
            stimulus=[
                {"start": 2, "count": 1},
                {"kind": "hold", "potential": -85},
                {"kind": "voltage_clamp", "location": "bouton1", "count": 0, "fiber": "b"},
            ],
            fiber=[{"name": "a", "count": 100}, {"name": "b", "count": 50}],
            tissue={"bundle_radius": 10, "radius": 30, "rings": 2},
            k_electrode=[{"location": "bouton1", "response_time": 2}],
        ),
        {
            "fiber.0.count": 150,
            "fiber.0.cell": {"g_k": 10},
            "tissue.volume_fraction": 0.1,
            "tissue.bundle_radius": 12,
            "tissue.radius": 15,
            "tissue.slice_length": 15,
            "tissue.rings": 4,
            "k_electrode.location": "axon@5",
            "k_electrode.distance": 15,
            "k_electrode.response_time": 0,
            "stimulus.0.fiber": "b",
            "stimulus.1.fiber": "b",
            "stimulus.2.fiber": "a",
        },
    ),
    "pulses": Baseline(
        tiny(
            stimulus=[
                {"start": 0, "count": 2, "frequency": 900, "repeats": 2, "period": 3}
                | {"width": 0.2, "shape": "biphasic"},
                {"kind": "step", "start": 0, "duration": 1, "count": 2, "period": 2},
                {"kind": "times", "times": [0.002], "width": 0.2},
                {"kind": "alternating", "start": 1, "duration": 2, "frequency": 1000},
                {"kind": "waveform", "file": "ramp.csv"},
            ]
        ),
        {
            "stimulus.0.interphase": 0.2,
            "stimulus.0.frequency": 800,
            "stimulus.0.count": 1,
            "stimulus.0.repeats": 1,
            "stimulus.0.period": 4,
            "stimulus.1.start": 1,
            "stimulus.1.duration": 1.5,
            "stimulus.1.amplitude": 0.03,
            "stimulus.1.count": 3,
            "stimulus.1.period": 3,
            "stimulus.1.increment": 0.01,
            "stimulus.2.times": [1],
            "stimulus.2.start": 1,
            "stimulus.2.time_unit": "s",
            "stimulus.3.shape": "biphasic",
            "stimulus.3.start": 2,
            "stimulus.3.duration": 3,
            "stimulus.3.frequency": 500,
            "stimulus.3.amplitude": 0.1,
            "stimulus.4.file": "fall.csv",
            "stimulus.4.start": 1,
            "stimulus.4.scale": 2,
        },
    ),
    "synthetic": Baseline(
        tiny(
            stimulus=[
                {"kind": "synthetic", "start": 0, "width": 0.1, "rate": 400, "burst_rate": 800}
                | {"peak_rate": 1000, "burst_duration": 3, "gap_duration": 3}
            ],
            run={"duration": 20},
        ),
        {
            "stimulus.start": 1,
            "stimulus.duration": 5,
            "stimulus.seed": 2,
            "stimulus.rate": 200,
            "stimulus.burst_rate": 450,
            "stimulus.burst_duration": 50,
            "stimulus.gap_duration": 50,
            "stimulus.peak_rate": 850,
        },
    ),
    "clamps": Baseline(
        tiny(
            stimulus=[
                {"kind": "voltage_clamp", "start": 0.5, "duration": 1, "count": 2, "period": 2},
                {"kind": "waveform", "file": "command.csv", "location": "bouton1"},
            ]
        ),
        {
            "stimulus.0.location": "axon@10",
            "stimulus.0.holding": -70,
            "stimulus.0.potential": 20,
            "stimulus.0.series_resistance": 20,
            "stimulus.0.start": 1,
            "stimulus.0.duration": 1.5,
            "stimulus.0.count": 1,
            "stimulus.0.period": 3,
            "stimulus.0.increment": 10,
            "stimulus.1.series_resistance": 20,
        },
    ),
    "electrodes": Baseline(
        tiny(
            stimulus=[
                {"electrode": name, "start": 0.5, "count": 1, "width": 0.2, "amplitude": -5000}
                for name in ("point", "placed", "solved")
            ],
            electrode=[
                {"name": "point", "facing": "bouton1", "distance": 100},
                {"name": "placed", "position": [0, 100, 0]},
                {"name": "solved", "file": "field.csv", "current": "0.1 mA"},
            ],
        ),
        {
            "stimulus.0.electrode": "placed",
            "stimulus.0.returns": ["placed"],
            "electrode.0.facing": "soma",
            "electrode.0.distance": 150,
            "electrode.0.conductivity": 0.4,
            "electrode.1.position": [50, 100, 0],
            "electrode.2.file": "other.csv",
            "electrode.2.current": "0.2 mA",
            "electrode.2.offset": 20,
        },
    ),
}
ENTRIES = [(name, key) for name, baseline in BASELINES.items() for key in baseline.changes]


@pytest.fixture(scope="module", autouse=True)
def _beside_the_files(tmp_path_factory):
    folder = tmp_path_factory.mktemp("keys")
    for name, text in FILES.items():
        (folder / name).write_text(text)
    with pytest.MonkeyPatch.context() as patch:
        patch.chdir(folder)
        yield


@cache
def numerics(name):
    """Those of the baseline, so that a key cannot move the result by moving them."""
    run = plan_run(load_scenario(BASELINES[name].scenario)).scenario.run
    return {f"run.{key}": getattr(run, key) for key in ("dt", "max_segment_length", "slow_step")}


def simulated(name, changes, engine=None):
    """The potentials and concentrations in time, at the same places whatever is changed."""
    changes = numerics(name) | changes | ({"run.engine": engine} if engine else {})
    plan = replace(plan_run(load_scenario(BASELINES[name].scenario, changes)), is_point=True)
    traces = empty_traces(plan.model, only=("v", "concentration", "electrode_k"))
    run_in_memory(plan, lambda _: None, traces)
    return np.concatenate([trace[-1].ravel() for trace in traces.values()])


@cache
def unchanged(name, engine=None):
    return simulated(name, {}, engine)


def moves(name, changes):
    """By more than rounding."""
    after = simulated(name, changes)
    assert np.isfinite(after).all()
    return not np.allclose(after, unchanged(name), rtol=1e-8, atol=0)


@pytest.mark.parametrize(("name", "key"), ENTRIES)
def test_the_key_moves_the_result(name, key):
    assert moves(name, {key: BASELINES[name].changes[key]})


@pytest.mark.long
@pytest.mark.parametrize(
    ("name", "key"),
    [(name, key) for name, key in ENTRIES if BASELINES[name].scenario["run"]["engine"] == "fast"],
)
def test_the_key_moves_the_result_alike_on_both_engines(name, key):
    changes = {key: BASELINES[name].changes[key]}
    reference, fast = (
        simulated(name, changes, engine) - unchanged(name, engine) for engine in ("neuron", "fast")
    )
    assert abs(reference).max() > 1e-8
    # The engines diffuse by unlike schemes, and so part by up to 0.001 mV or mM by themselves.
    assert abs(fast - reference).max() <= 0.05 * abs(reference).max() + 0.001


def test_a_key_that_is_idle_does_not():
    assert not moves(
        "mossy", {"stimulus.repeats": 1, "stimulus.period": 100, "record.spike_threshold": 0}
    )


def declared(table, key):
    owner = next(base for base in table.__mro__ if key in vars(base).get("__annotations__", {}))
    return owner.__name__, key


def test_every_physical_key_has_an_entry():
    tables = CELLS | SINGLE_TABLES | LISTED_TABLES | STIMULUS_TABLES
    missing = {declared(table, key) for table in tables.values() for key in table.model_fields}
    for name, baseline in BASELINES.items():
        scenario = load_scenario(baseline.scenario)
        for path in baseline.changes:
            head, *index, key = path.split(".")
            table = getattr(scenario, head)
            table = table[int(index[0]) if index else 0] if isinstance(table, list) else table
            assert key in type(table).model_fields, f"{name}: {path}"
            missing.discard(declared(type(table), key))
    assert not sorted(
        f"{owner}.{key}"
        for owner, key in missing
        if not {key, "*"} & {*NOT_PHYSICAL.get(owner, "").split(), *NOT_PHYSICAL["*"].split()}
    )
