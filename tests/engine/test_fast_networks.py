"""Connections on the fast engine, against plain NEURON and the NEURON engine."""

import numpy as np
import pytest
from support import run

from kdiffuse._util.errors import FastEngineRefusal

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


@pytest.mark.usefixtures("unchecked")
def test_a_cells_own_spikes_come_back_as_in_neuron_and_outlast_a_cut(lone):
    reference, fast = run(lone()), run(lone(), FAST)
    assert reference["spike_time"][0].count() >= 4
    np.testing.assert_allclose(fast["spike_time"], reference["spike_time"], atol=2e-3)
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
