"""With fixed ions, each cell of a population must do what it does alone."""

import numpy as np
import pytest
from support import BRANCHED_SWC, run

import kdiffuse as kd

MOSSY = {"model": "mossy_fiber", "boutons": 1, "shaft_length": 40, "temperature": 30}
PV = {"model": "pv_interneuron", "branch_points": 1, "axon_length": 100, "temperature": 30}
SCRIPT = """create soma, axon
soma { L = 15  diam = 15 }
axon { L = 200  nseg = 9  diam = 1 }
connect axon(0), soma(1)
forall { insert hh  Ra = 90 }
celsius = 16
"""
PULSES = {"start": 1, "count": 2, "frequency": 80, "width": 1, "amplitude": 0.8}
ENGINES = ["fast", pytest.param("neuron", marks=pytest.mark.long)]
COMMON = {
    "ions": {"mode": "fixed", "reference_k": 4.6},
    "run": {"duration": 25, "dt": 0.02, "max_segment_length": 15, "quiet_step_factor": 1},
}


def together(cells, **tables):
    """Two cells of each kind, of which the second is stimulated."""
    return COMMON | {
        "population": [
            {"name": name, "cell": cell, "positions": [[0, 50 * n, 0], [0, 50 * n, 50]]}
            for n, (name, cell) in enumerate(cells.items())
        ],
        "stimulus": [PULSES | {"location": f"{name}[1]:soma"} for name in cells],
        **tables,
    }


def assert_as_alone(result, name, cell, **tables):
    alone = run(COMMON | {"cell": cell, "stimulus": [PULSES]} | tables)
    arrivals = alone["site_spike_time"][int(alone["probe_site"])].dropna("spike")
    times = result["cell_spike_time"]
    assert arrivals.size and times.sel(cell=f"{name}[0]").isnull().all()
    np.testing.assert_allclose(times.sel(cell=f"{name}[1]").dropna("spike"), arrivals, atol=1e-3)


@pytest.mark.parametrize("engine", ENGINES)
def test_built_in_cells_of_two_kinds_with_a_region_in_one_cell(engine):
    region = {"where": "m[1]:axon", "g_na": 80}
    result = run(together({"m": MOSSY, "pv": PV}, region=[region]), {"run.engine": engine})
    assert_as_alone(result, "m", MOSSY, region=[region | {"where": "axon"}])
    assert_as_alone(result, "pv", PV)
    assert "regime" not in result and result["population_active_share"].values.tolist() == [0.5] * 2
    assert result["population_rate"].sel(population="m") == 2 / 2 / 0.025


@pytest.mark.long
@pytest.mark.parametrize("engine", ["fast", "neuron"])
def test_a_scripts_cell_beside_built_in_and_reconstructed_ones(engine, tmp_path):
    (tmp_path / "cell.hoc").write_text(SCRIPT)
    (tmp_path / "a.swc").write_text(BRANCHED_SWC)
    cells = {
        "pv": PV | {"temperature": 16},
        "own": {"model": "neuron", "script": tmp_path / "cell.hoc"},
        "tree": MOSSY | {"temperature": 16, "morphology": tmp_path / "a.swc"},
    }
    result = run(together(cells), {"run.engine": engine})
    for name, cell in cells.items():
        assert_as_alone(result, name, cell)
    (tmp_path / "a.swc").unlink()
    assert kd.load_scenario(result).digests.keys() == {"cell.script", "cell.morphology.a.swc"}


def test_a_lift_by_a_pipette_is_no_spike_and_a_held_cell_is_in_block():
    stimuli = [
        PULSES | {"population": "m"},
        {"kind": "step", "location": "m[2]:soma", "start": 60, "duration": 105, "amplitude": 0.5},
    ]
    scenario = COMMON | {
        "population": [{"name": "m", "cell": MOSSY, "positions": 40 * np.eye(3)}],
        "region": [{"where": ["m[1]:all", "m[2]:all"], "g_na": 0, "g_k": 0}],
        "stimulus": stimuli,
        "record": {"arrival": "soma", "locations": "m[1]:soma"},
    }
    result = run(scenario, {"run.duration": 165, "run.engine": "fast", "cell.soma_g_na": 50})
    assert result["v"].max() > 0
    assert result["cell_spike_time"].count("spike").values.tolist() == [2, 0, 0]
    np.testing.assert_allclose(result["cell_block_start"], [np.nan, np.nan, 60], atol=1)
    assert result["population_block_share"] == 1 / 3


@pytest.mark.parametrize("engine", ENGINES)
def test_a_run_goes_on_with_each_cells_own_synapse(engine, tmp_path):
    synapse = {"kind": "synapse", "population": "m", "decay": 20, "conductance": 0.3, "times": [1]}
    stimuli = [synapse, synapse | {"location": "m[1]:soma", "times": [4]}]
    scenario = together({"m": MOSSY}, stimulus=stimuli, record={"locations": "m[*]:soma"})
    changes = {"run.engine": engine, "ions.mode": "dynamic", "tissue.size": [120] * 3}
    whole = run(scenario, changes | {"run.duration": 20})
    run(scenario, changes | {"run.duration": 10}, output=(first := tmp_path / "a.nc")).close()
    changes |= {"run.start": first, "stimulus.0.times": [], "stimulus.1.times": []}
    second = run(scenario, changes | {"run.duration": 10})
    assert np.ptp(whole["v"][-1].values) > 1
    np.testing.assert_allclose(second["v"][-1], whole["v"][-1], atol=0.01)
    with pytest.raises(kd.InputError, match="lay elsewhere"):
        run(scenario, changes | {"population.turn": "z"})
