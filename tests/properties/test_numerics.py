"""The numerics that kdiffuse chooses give what finer ones do, on random cells, stimuli and tissues.

For a longer search: pytest tests/properties --seeds 100:300
"""

import math

import numpy as np
import pytest
from support import run

SEEDS = *range(8), 302  # the last has a synapse in the middle of a bundle
TOLERANCE, PEAK_TOLERANCE = 0.03, 2.0  # a share, and mV
COUNTS = "evoked_count", "arrived_count", "ectopic_count"
# A measure that is nearly zero may move by this much, in its own unit.
MEASURES = {
    "conduction_velocity": 0,
    "slowing": 0.1,
    "final_amplitude": 0,
    "atp_used": 0,
    "atp_per_spike": 0,
    "atp_cost_per_spike": 0,
    "space_change": 0.001,
    "electrode_k_rise": 1e-4,
}


def between(drawn, low, high):
    return math.exp(drawn.uniform(math.log(low), math.log(high)))


def random_cell(drawn):
    """Its tables, and a pulse that fires it."""
    kind = drawn.choice(["mossy_fiber", "pv_interneuron", "c_fiber", "axon"])
    cell, tables = {"model": kind}, {}
    if kind == "mossy_fiber":
        cell |= {"boutons": drawn.randint(2, 5), "g_na": between(drawn, 50, 200)}
        cell |= {
            "shaft_diameter": between(drawn, 0.15, 0.6),
            "bouton_diameter": drawn.uniform(1, 4),
        }
        pulse = {"width": 2, "amplitude": 0.25}
    elif kind == "pv_interneuron":
        cell |= {"shaft_diameter": between(drawn, 0.15, 0.4), "temperature": drawn.uniform(28, 37)}
        pulse = {"width": 0.5, "amplitude": 2.5}
        # A distance can fall on a bouton in one mesh and beside it in another.
        tables["record"] = {"locations": ["soma", "initial_segment", "axon6", "bouton11"]}
    else:
        diameter = between(drawn, 0.3, 3)
        cell |= {"diameter": diameter, "length": between(drawn, 600, 1200) * diameter**0.5}
        pulse = {"width": drawn.uniform(0.3, 0.8), "amplitude": drawn.uniform(1, 2) * diameter**1.5}
    if kind == "axon":
        cell["temperature"], scale = drawn.uniform(6, 24), between(drawn, 1, 4)
        tables["channel"] = [
            {"name": "hh", "set": {"gnabar": 0.12 * scale, "gkbar": 0.036 * scale}}
        ]
    return {"cell": cell, **tables}, pulse


def random_space(drawn, cell):
    kind = "sheath" if cell["model"] == "c_fiber" else drawn.choice(["sheath", "lone", "bundle"])
    if kind == "sheath":
        ions = {"active_fraction": between(drawn, 0.01, 0.1)}
        ions["bath_exchange_time"] = between(drawn, 10, 1000)
        return {"ions": ions, "water": {"axon_permeability": drawn.choice([0, 5])}}
    if kind == "lone" or cell["model"] == "pv_interneuron":
        tissue = {"cell_density": between(drawn, 1, 20_000)}
        return {"tissue": tissue, "k_electrode": [{"distance": drawn.uniform(5, 20)}]}
    radius = drawn.uniform(20, 60)
    return {
        "fiber": [{"count": round((0.3 * radius / cell.get("diameter", 1)) ** 2)}],
        "tissue": {"bundle_radius": radius, "radius": radius * between(drawn, 1.5, 8)},
        "k_electrode": [{"distance": drawn.choice([0, radius + drawn.uniform(0, 10)])}],
    }


def random_extras(drawn, cell, train, duration):
    """Nothing, a synapse or a step, late enough to leave the train's spikes alone."""
    places = {"mossy_fiber": ["axon1", "bouton2"], "pv_interneuron": ["dendrite", "axon1"]}
    location = drawn.choice(places.get(cell["model"], [f"axon@{cell.get('length', 0) / 2}"]))
    synapse = {"kind": "synapse", "location": location, "times": [duration - 15]}
    synapse |= {"conductance": between(drawn, 5, 100), "reversal": drawn.choice([0, -75])}
    step = {"kind": "step", "start": duration - 15, "duration": drawn.uniform(3, 10)}
    step["amplitude"] = train["amplitude"] * drawn.choice([-0.03, 0.005])
    return drawn.choice([[], [synapse], [step]])


def random_scenario(drawn):
    scenario, pulse = random_cell(drawn)
    count, frequency = drawn.choice([1, 3, 10]), between(drawn, 15, 45)
    train = pulse | {"start": drawn.uniform(1, 3), "count": count, "frequency": frequency}
    duration = round(1000 * count / frequency) + 20
    scenario |= {"stimulus": [train], "run": {"duration": duration, "engine": "fast"}}
    scenario |= random_space(drawn, scenario["cell"])
    scenario["stimulus"] += random_extras(drawn, scenario["cell"], train, duration)
    return scenario


def rise(result, ion, compartment, peak):
    rest = result["resting_concentration"].sel(ion=ion, compartment=compartment).max()
    return float(result[peak] - rest)


@pytest.mark.long
def test_the_chosen_numerics_give_what_finer_ones_do(drawn):
    scenario = random_scenario(drawn)
    chosen, finer = run(scenario), run(scenario, {"run.refinement": 3})
    assert finer["evoked_count"] > 0
    assert [int(chosen[name]) for name in COUNTS] == [int(finer[name]) for name in COUNTS]
    for name, least in MEASURES.items():
        expected = pytest.approx(float(finer[name]), rel=TOLERANCE, abs=least, nan_ok=True)
        assert float(chosen[name]) == expected, name
    for pool in ("K", "periaxonal", "peak_k_outside"), ("Na", "axoplasm", "peak_na_inside"):
        assert rise(chosen, *pool) == pytest.approx(rise(finer, *pool), rel=TOLERANCE), pool
    np.testing.assert_allclose(chosen["spike_peak"], finer["spike_peak"], atol=PEAK_TOLERANCE)
