"""Connections on the fast engine, against plain NEURON and the NEURON engine."""

import contextvars

import numpy as np
import pytest
from support import run

from kdiffuse._util.errors import FastEngineRefusal
from kdiffuse._util.resources import limit_cores

# It excites itself from the end of its soma and from a fork, so one pulse starts a lasting train.
AUTAPSES = """
from neuron import h
h.load_file("stdrun.hoc")
h.celsius = 12
soma, left, right = (h.Section(name=name) for name in ("soma", "left", "right"))
soma.L = soma.diam = 20
soma.insert("hh")
for branch, length in (left, 100), (right, 300):
    branch.connect(soma(1))
    branch.L, branch.diam, branch.nseg = length, 1, 3
    branch.insert("pas")
    branch.e_pas = -65
kept = []
def connect(place, synapse, delay, weight):
    kept.extend([synapse, h.NetCon(soma(place)._ref_v, synapse, -10, delay, weight, sec=soma)])
connect(1, h.ExpSyn(soma(0.5)), 13.3, 0.05)
connect(1, h.ExpSyn(soma(0.5)), 12.0125, 0.05)
connect(0, h.Exp2Syn(left(0.5)), 0, 0.002)
kicked = kept[-1]
kick = h.FInitializeHandler(lambda: kicked.event(9))
gids = h.ParallelContext()
gids.set_gid2node(7, 0)
source = h.NetStim()
source.start, source.number = 20, 1
kept.append(h.NetCon(source, None))
gids.cell(7, kept[-1])
kept.append(h.ExpSyn(right(0.5)))
kept.append(gids.gid_connect(7, kept[-1]))
kept[-1].weight[0] = 0.005
"""
FAST = {"run.engine": "fast"}


@pytest.fixture
def lone(tmp_path):
    def make(more=""):
        (tmp_path / "cell.py").write_text(AUTAPSES + more)
        return {
            "cell": {"model": "neuron", "script": str(tmp_path / "cell.py"), "axon": []},
            "stimulus": [{"start": 2, "count": 1, "width": 1, "amplitude": 0.6}],
            "ions": {"mode": "fixed"},
            "run": {"duration": 60, "dt": 0.025, "quiet_step_factor": 1},
        }

    return make


@pytest.mark.long
@pytest.mark.usefixtures("unchecked")
def test_a_cells_own_spikes_come_back_as_in_neuron_and_outlast_a_cut(lone):
    reference, fast = run(lone()), run(lone(), FAST)
    assert reference["spike_time"][0].count() >= 4
    np.testing.assert_allclose(fast["spike_time"], reference["spike_time"], atol=2e-3)
    np.testing.assert_allclose(fast["v"][:120], reference["v"][:120], atol=0.05)
    first = run(lone(), FAST | {"run.duration": 23})
    later = run(lone() | {"stimulus": []}, FAST | {"run.duration": 37, "run.start": first})
    np.testing.assert_allclose(later["v"][-1], fast["v"][-1], atol=1e-4)


@pytest.mark.usefixtures("unchecked")
@pytest.mark.parametrize(
    ("more", "words"),
    [
        ("connect(0.5, h.IntFire1(), 1, 2)", r"artificial cell \(IntFire1\)"),
        ("gate = h.NetCon(soma(0.5)._ref_m_hh, kept[0], sec=soma)", "other than the potential"),
    ],
)
def test_events_that_the_fast_engine_cannot_follow_are_refused_by_name(lone, more, words):
    with pytest.raises(FastEngineRefusal, match=words):
        run(lone(more), FAST)


# Long cells, so that few fill more than one block. Each excites the next two, one of them at once.
RING = """
from neuron import h
h.load_file("stdrun.hoc")
h.celsius = 16
cells, kept = [], []
for number in range(4):
    soma, axon = h.Section(name=f"soma[{number}]"), h.Section(name=f"axon[{number}]")
    for section, ends, diameter in (soma, (-10, 10), 20), (axon, (10, 110), 0.5):
        for x in ends:
            section.pt3dadd(x - 50, 40 * number - 60, 0, diameter)
        section.insert("hh")
    axon.nseg = 301
    axon.connect(soma(1))
    cells.append((soma, axon))
for number, (soma, _) in enumerate(cells):
    for ahead, delay, weight in (1, 3.01, 0.012), (2, 0.4, 0.001), (2, 7, 0.001):
        synapse = h.ExpSyn(cells[(number + ahead) % 4][0](0.5))
        synapse.tau = 1
        kept += [synapse, h.NetCon(soma(1)._ref_v, synapse, -10, delay, weight, sec=soma)]
kept.append(h.IClamp(cells[0][0](1)))
kept[-1].delay, kept[-1].dur, kept[-1].amp = 1, 1, 0.7
"""


@pytest.fixture
def ring(tmp_path):
    (tmp_path / "ring.py").write_text(RING)
    return {
        "cell": {"model": "neuron", "script": str(tmp_path / "ring.py"), "network": True},
        "tissue": {"size": [200, 200, 100], "voxel": 20},
        "source": [{"position": [-50, 0, 0], "radius": 30, "start": 2, "duration": 8, "rate": 200}],
        "stimulus": [{"location": "cells[3]:soma", "start": 10, "count": 1, "amplitude": 0.05}],
        "record": {"locations": ["cells[0]:soma", "cells[3]:soma"]},
        "run": {"duration": 30, "start": "script"},
    }


@pytest.mark.long
@pytest.mark.usefixtures("unchecked")
def test_blocks_in_a_box_are_neurons_network_and_the_same_on_any_number_of_cores(ring):
    def on(cores, scenario=ring, **changes):
        context = contextvars.copy_context()
        context.run(limit_cores, cores)
        return context.run(run, scenario, FAST | {f"run.{k}": v for k, v in changes.items()})

    reference, one = run(ring), on(1)
    assert (reference["cell_spike_time"].count("spike") >= 2).all()
    np.testing.assert_allclose(one["cell_spike_time"], reference["cell_spike_time"], atol=0.03)
    for name in "grid_concentration", "concentration":
        rise, expected = ((each[name] - each[name][0]).values for each in (one, reference))
        np.testing.assert_allclose(rise, expected, atol=0.01 * abs(expected).max())
    assert abs(one["budget_residual"]).max() < 1e-8 * abs(one["budget"]).max()
    assert on(2).equals(one)
    ring["source"] = []
    later = on(2, ring | {"stimulus": []}, duration=15, start=on(2, duration=15))
    np.testing.assert_allclose(later["v"][-1], on(2)["v"][-1], atol=1e-4)
