"""The engines agree on random combinations of start, schedule, source and stimulus.

For a longer search: pytest tests/properties --seeds 100:300
"""

import numpy as np
import pytest
from support import run

SEEDS = range(5)
DURATION = 60  # ms
STARTS = "rest", "settled", "wash_in", "bath", "result"
CELLS = [
    {"cell": {"model": "mossy_fiber", "boutons": 1, "soma_diameter": 6, "resting_potential": -80}},
    {
        "cell": {"model": "axon", "length": 150, "resting_potential": -65},
        "channel": [{"name": "hh"}],
    },
]
SPACES = [
    {"ions": {"active_fraction": 0.05, "bath_exchange_time": 100}},
    {"tissue": {"cell_density": 50_000, "depth": 15, "slice_thickness": 40}},
    {"fiber": [{"count": 100}], "tissue": {"bundle_radius": 15, "radius": 25}},
]


def random_stimulus(drawn, rest):
    start = drawn.uniform(1, 10)
    return drawn.choice(
        [
            {"kind": "train", "count": 2, "frequency": drawn.uniform(25, 45), "amplitude": 0.25},
            {"kind": "step", "duration": drawn.uniform(5, 30), "amplitude": -0.005},
            {"kind": "synapse", "count": 3, "frequency": 100, "conductance": drawn.uniform(0.1, 4)},
            {
                "kind": "voltage_clamp",
                "holding": rest,
                "duration": 5,
                "potential": drawn.uniform(-50, 10),
            },
        ]
    ) | {"start": start}


def random_scenario(drawn):
    levels = {"bath_k": (3, 7), "pump_scale": (0, 2), "kir_scale": (0.3, 2), "glia_scale": (0, 2)}
    schedule = [
        {"at": at, "wash_time": drawn.choice([0, 20]), key: drawn.uniform(*levels[key])}
        for at in sorted(drawn.uniform(0, DURATION) for _ in range(drawn.randint(0, 2)))
        for key in [drawn.choice(list(levels))]
    ]
    source = {"where": "all", "start": drawn.uniform(0, 30), "duration": drawn.uniform(5, 40)}
    source |= {"rate": drawn.uniform(-5, 20), "counter_ion": drawn.choice(["Cl", "Na"])}
    return {
        **(cell := drawn.choice(CELLS)),
        **drawn.choice(SPACES),
        "schedule": schedule,
        "source": [source] * drawn.randint(0, 1),
        "stimulus": [random_stimulus(drawn, cell["cell"]["resting_potential"])],
        "pump": {"scale": drawn.uniform(0.9, 1.3)},
        "run": {"duration": DURATION},
    }


@pytest.mark.long
def test_the_engines_agree(drawn, request):
    scenario, start = random_scenario(drawn), STARTS[request.node.callspec.params["drawn"] % 5]
    changes = {
        "settled": {"run.start": "settled"},
        "wash_in": {"run.wash_in": drawn.uniform(50, 200)},
        "bath": {"ions.bath_k": drawn.uniform(4, 5.2)},
    }.get(start, {})

    def on(engine):
        result = run(scenario, changes | {"run.engine": engine})
        return run(result, {"run.start": result}) if start == "result" else result

    reference, fast = on("neuron"), on("fast")
    for name in "regime", "evoked_count", "ectopic_count":
        assert fast[name] == reference[name], name
    np.testing.assert_allclose(fast["spike_time"], reference["spike_time"], atol=0.05)
    np.testing.assert_allclose(fast["v"][[0, -1]], reference["v"][[0, -1]], atol=0.2)
    # Each ion is held against the most that it has moved from rest, in any pool.
    moved = abs(reference["concentration"] - reference["resting_concentration"])
    apart = abs(fast["concentration"] - reference["concentration"])[[0, -1]]
    others = ["time", "location", "compartment"]
    assert (apart.max(others) <= 0.03 * moved.max(others) + 1e-3).all()
