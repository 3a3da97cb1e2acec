"""Several groups of a script's cell. Two like groups must do what one of their total count does."""

import numpy as np
import pytest
from support import run

from kdiffuse import InputError

CELL = """create soma, axon
soma { pt3dadd(0, 0, 0, 15)  pt3dadd(15, 0, 0, 12) }
axon { L = 300  nseg = 9  diam(0:1) = 1.2:0.8 }
connect axon(1), soma(1)
forall { insert hh  Ra = 90 }
axon { gnabar_hh(0:1) = 0.15:0.2  cm = 0.9 }
proc init() { axon ek = -80  finitialize(v_init) }
celsius = 16
"""
GROUPS = [{"name": "a", "count": 50}, {"name": "b", "count": 50}]
PULSES = {"start": 2, "count": 2, "frequency": 60, "width": 1, "amplitude": 0.6}


@pytest.fixture
def scenario(tmp_path):
    def make(more="", **tables):
        (tmp_path / "cell.hoc").write_text(CELL + more)
        return {
            "cell": {"model": "neuron", "script": str(tmp_path / "cell.hoc")},
            "fiber": GROUPS,
            "stimulus": [PULSES],
            "run": {"duration": 35},
        } | tables

    return make


@pytest.mark.long
@pytest.mark.parametrize("engine", ["neuron", "fast"])
def test_two_firing_groups_in_tissue_are_one_group(scenario, engine):
    common = {"tissue": {"bundle_radius": 10}, "run.engine": engine}
    whole = run(scenario(fiber=[{"count": 100}]), common | {"record.locations": ["axon(0.5)"]})
    parts = run(
        scenario(stimulus=[PULSES, PULSES | {"fiber": "b"}]),
        common | {"record.locations": ["axon(0.5)", "b:axon(0.5)"]},
    )
    assert parts["fiber_evoked_count"].values.tolist() == [2, 2]
    assert whole["peak_k_outside"] > 4.7
    assert np.allclose(*parts["v"].values.T, atol=1e-3)
    # A group feels the other's K one ion step late, so the whole is not matched to rounding.
    assert np.allclose(parts["concentration"].values, whole["concentration"].values, atol=0.002)


def test_a_silent_copy_feels_its_neighbours(scenario):
    result = run(scenario(), {"record.locations": ["b:axon(0.5)"], "ions.active_fraction": 0.2})
    v = result["v"].values.ravel()
    assert result["fiber_evoked_count"].values.tolist() == [2, 0]
    assert 0.2 < v.max() - v[0] < 20


@pytest.mark.parametrize(
    ("more", "tables", "words"),
    [
        ("objref s\nsoma s = new ExpSyn(0.5)\n", {}, 'cell.synapses = "off"'),
        ("", {"channel": [{"name": "hh", "where": ["b:axon"], "set": {"gl": 0}}]}, "must be alike"),
    ],
)
def test_what_cannot_be_copied_is_refused(scenario, more, tables, words):
    with pytest.raises(InputError, match=words):
        run(scenario(more, **tables), {"tissue.bundle_radius": 10})
