"""Fiber groups, tissue, K electrodes and swelling. Expected values come from closed forms,
conservation, symmetry and NEURON's own three-dimensional grid."""

import json
import subprocess
import sys

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from support import DEMO, assert_as_stored, run

import kdiffuse
from kdiffuse import analysis
from kdiffuse.analysis.access import stimulation_end
from kdiffuse.engine.planning import plan_run
from kdiffuse.reporting.text.methods import methods_paragraph
from kdiffuse.reporting.text.runs import findings
from kdiffuse.scenario.glia_table import halnes_astrocyte
from kdiffuse.studies import checking
from kdiffuse.validation import tissue, transport

NEIGHBOUR = "mossy-silent-neighbour"
BUNDLE = {
    "cell": {"model": "mossy_fiber"},
    "fiber": [{"name": "firing", "count": 6283}],
    "tissue": {"bundle_radius": 50, "radius": 200},
    "k_electrode": [{"name": "in the bundle"}, {"name": "100 um away", "distance": 100}],
    "stimulus": [{"frequency": 50}],
}
SMALL = {"cell.boutons": 2, "stimulus.start": 5, "stimulus.count": 3, "run.duration": 70}
NEAR = [
    {"name": "in", "location": "axon@150"},
    {"name": "out", "location": "axon@150", "distance": 60},
]
SMALL_BUNDLE = SMALL | {"k_electrode": NEAR, "run.engine": "fast"}
EVERYTHING = {"ions.kcc2": 0.149, "glia.nkcc1": 1e-4}
EVERYTHING |= {"water": {"axon_permeability": 4.64, "glia_permeability": 11.6}}


def protocol(label, **changes):
    scenario, own = tissue.PROTOCOLS[label]
    return run(scenario, own | {"run.engine": "fast"} | changes)


@pytest.mark.parametrize(
    ("label", "exact", "distances", "within"),
    [
        ("line", tissue.line_source, (2, 10, 30), 0.01),
        ("point", tissue.point_source, (10, 30), 0.03),
    ],
)
def test_k_spreads_from_a_source_as_the_closed_form_says(label, exact, distances, within):
    electrodes = [
        {"name": f"{r}", "location": "axon(0)", "distance": r, "response_time": 0}
        for r in distances
    ]
    result = protocol(label, k_electrode=electrodes)
    for r, read in zip(distances, result["electrode_k"][-1].values - 4.6, strict=True):
        assert tissue.rise(result, r) == pytest.approx(exact(r), rel=within)
        assert read == pytest.approx(exact(r), rel=0.03)


def test_the_glia_clear_a_line_source_as_in_an_independent_implementation():
    result = protocol("line-glia")
    assert [tissue.rise(result, r) for r in (10, 30)] == pytest.approx([0.0265, 0.00877], rel=0.03)


def test_the_keys_for_water_and_the_cotransporters_are_in_their_units():
    """A jump of KCl in a large space, too brief for anything to come near its balance."""
    jump = [{"where": "all", "start": 0, "duration": 1, "rate": 4600}]
    changes = {"source": jump, "cell.diameter": 2, "run.duration": 20, "run.slow_step": 1}
    changes |= {"record.interval": 10, "ions.kcc2": 0.149}
    water = {"axon_permeability": 4.64}
    result = protocol("closed", **changes, water=water, **{"glia.scale": 0})
    gain = result[["budget", "water_budget"]].sel(compartment="axoplasm").diff("time").isel(time=-1)
    area_time = 20 * np.pi * 10e-3  # µm² s
    entered = 0.149 * area_time * np.log(2 * 138.6 / 134)
    assert float(gain["budget"].sel(ion="K", process="kcc2")) == pytest.approx(entered, rel=0.01)
    assert float(gain["water_budget"]) == pytest.approx(-4.64 * area_time * 18e-6 * 9.2, rel=0.01)


def test_glia_with_nkcc1_shrink_a_closed_space_as_in_an_independent_implementation():
    last = protocol("closed-nkcc1").isel(time=-1, location=0).sel(compartment="periaxonal")
    assert float(last["concentration"].sel(ion="K")) - 4.6 == pytest.approx(1.287, rel=0.01)
    assert float(last["relative_volume"]) - 1 == pytest.approx(-0.0432, rel=0.01)


def test_a_bundle_releases_the_k_of_all_its_fibers(bundle):
    """Its budget is that of one fiber times their number, as long as K outside hardly moves."""
    one = run(BUNDLE, SMALL_BUNDLE | EVERYTHING | {"fiber.count": 1})
    released = [
        float(r["budget"][-1].sel(compartment="periaxonal", ion="K", process="channels"))
        for r in (one, bundle)
    ]
    assert released[1] == pytest.approx(6283 * released[0], rel=0.01)


def test_a_cylinder_clears_at_the_rate_of_its_slowest_mode():
    expected = 50**2 / (2.40483**2 * tissue.SLOWED)
    assert tissue.slowest_decay(protocol("cylinder")) == pytest.approx(expected, rel=0.01)


def test_a_salt_step_spreads_as_one_substance_and_sets_up_a_junction_potential():
    result, (na, cl) = protocol("salt-step"), (1.33, 2.03)
    assert transport.salt_diffusion(result) == pytest.approx(
        2 * na * cl / (na + cl) / 1.6**2, rel=0.01
    )
    potential = 25.693 * (cl - na) / (cl + na) * np.log(150 / 140)
    assert transport.junction_potential(result) == pytest.approx(potential, rel=0.01)


RXD_GRID = """
import json, math
from neuron import h, rxd
h.load_file("stdrun.hoc")
section = h.Section()
# An eighth of the space, as its faces are mirrors. The puff fills a cylinder of 20 by 20 µm.
space = rxd.Extracellular(0, 0, 0, 100, 100, 100, dx=4, volume_fraction=0.2, tortuosity=1.6)
inside = lambda node: float(math.hypot(node.x3d, node.y3d) < 20 and node.z3d < 20)
k = rxd.Species(space, d=1.96, initial=inside)
h.dt = 1
h.finitialize()
scale = math.pi * 20**3 / 4 / (k[space].states3d.sum() * 4**3)
for _ in range(400):
    h.fadvance()
print(json.dumps([scale * k[space].states3d[i, 0, 0] for i in (7, 12)]))
"""


def test_a_puff_spreads_as_it_does_in_neuron_s_three_dimensional_grid():
    grid = subprocess.Popen([sys.executable, "-c", RXD_GRID], stdout=subprocess.PIPE, text=True)
    puff = [{"where": "axon@0:20", "start": 0, "duration": 1, "rate": 1000, "counter_ion": "Na"}]
    changes = {"cell.length": 100, "run.max_segment_length": 4, "run.duration": 400, "source": puff}
    changes |= {"tissue": {"bundle_radius": 20, "radius": 120, "rings": 20, "slice_length": 4}}
    # The bundle is well mixed, so the two are compared where that has long ceased to matter.
    ours = protocol("line", **changes, **{"ions.neighbour_uptake_time": "inf"})
    theirs = json.loads(grid.communicate()[0].splitlines()[-1])
    assert [tissue.rise(ours, r) for r in (30, 50)] == pytest.approx(theirs, rel=0.05)


def test_the_electrode_follows_the_logarithm_of_k_with_its_time_constant():
    step = [{"where": "all", "start": 10, "duration": 1, "rate": 4600}]
    electrodes = [{"name": "slow", "response_time": 80}, {"name": "exact", "response_time": 0}]
    changes = {"source": step, "k_electrode": electrodes, "glia.scale": 0, "run.duration": 100}
    read = protocol("closed", **changes, **{"run.slow_step": 1, "record.interval": 1})[
        "electrode_k"
    ]
    np.testing.assert_allclose(read.sel(time=90), 4.6 * 2 ** np.array([1 - 1 / np.e, 1]), rtol=1e-6)


def test_rest_stays_at_rest_with_everything_on():
    groups = [{"name": "a", "count": 2001}, {"name": "b"}]
    changes = {"fiber": groups, "stimulus": [], "run.duration": 1000}
    result = run(BUNDLE, SMALL_BUNDLE | EVERYTHING | changes)
    assert abs(result["v"] - result["v"][0]).max() < 1e-4
    assert abs(result["relative_volume"] - 1).max() < 1e-6
    for c in result["concentration"], result["tissue_concentration"]:
        assert abs(c / c[0] - 1).max() < 1e-6


@pytest.mark.parametrize("engine", ["neuron", "fast"])
def test_closed_groups_that_swell_conserve_ions_and_water(engine):
    everywhere = {"record.locations": ["segments", "silent:segments"], "record.interval": 10}
    changes = {"ions.bath_exchange_time": "inf", "run.engine": engine}
    result = run(NEIGHBOUR, SMALL | EVERYTHING | everywhere | changes)
    assert result["evoked_count"] == 3 and abs(result["space_change"]) > 1e-3
    volume = result["volume"].sum("location")
    content = (result["resting_concentration"] * result["volume"]).sum("location")
    assert (abs(result["budget_residual"]) < 1e-10 * content).all()
    assert abs(result["water_budget"].sum("compartment")).max() < 1e-10 * volume.sum()
    added = result["budget"][-1].sum(["compartment", "process"])
    firing = kdiffuse.load_scenario(NEIGHBOUR).fiber[0].count
    pipettes = firing * 3 * 2 * 0.2 * 1e6 / 96485.33212331001  # fibers, pulses, ms and nA
    np.testing.assert_allclose(added, pipettes * np.array([1, 0, 1]), atol=1e-10 * content.sum())


@pytest.fixture(scope="module")
def bundle():
    return run(BUNDLE, SMALL_BUNDLE | EVERYTHING)


def test_the_engines_agree_in_a_bundle_and_its_budget_closes(bundle):
    reference = run(BUNDLE, SMALL_BUNDLE | EVERYTHING | {"run.engine": "neuron"})
    np.testing.assert_allclose(bundle["spike_time"], reference["spike_time"], atol=0.01)
    for name in "electrode_k_rise", "space_change", "atp_per_spike":
        assert float(bundle[name]) == pytest.approx(float(reference[name]), rel=0.01)
    in_tissue = 150 * 0.2 * np.pi * 200**2 * float(bundle["slice_length"].sum())
    assert abs(reference["budget_residual"]).max() < 1e-10 * in_tissue
    assert reference["excess_charge"].max() < 1e-6


def test_a_run_in_tissue_goes_on_as_if_it_had_not_been_cut(bundle):
    first = run(BUNDLE, SMALL_BUNDLE | EVERYTHING | {"run.duration": 60})
    going_on = {"run.start": first, "run.duration": 10, "stimulus": []}
    second = run(BUNDLE, SMALL_BUNDLE | EVERYTHING | going_on)
    for name in "electrode_k", "tissue_concentration", "relative_volume":
        np.testing.assert_allclose(second[name][-1], bundle[name][-1], rtol=1e-8)
    with pytest.raises(kdiffuse.InputError, match=r"same \[tissue\]"):
        run(BUNDLE, SMALL_BUNDLE | going_on | {"tissue.rings": 5})


def test_a_wash_in_longer_than_the_run_is_the_start_of_a_longer_run():
    bath = SMALL_BUNDLE | {"ions.bath_k": 7, "stimulus.count": 0}
    whole = run(BUNDLE, bath | {"run.duration": 310})
    washed = run(BUNDLE, bath | {"run.duration": 10, "run.wash_in": 300})
    ends = (result["tissue_concentration"][-1] for result in (washed, whole))
    np.testing.assert_allclose(*ends, rtol=1e-7)


@pytest.mark.parametrize("slice_length", [20, 100])
def test_a_source_adds_as_much_k_to_a_bundle_however_it_is_sliced(slice_length):
    puff = [{"where": "axon@80:120", "start": 0, "duration": 2, "rate": 500}]
    changes = {"cell.length": 210, "run.max_segment_length": 10, "run.duration": 4, "source": puff}
    changes["tissue"] = {"bundle_radius": 20, "slice_length": slice_length}
    result = protocol("line-glia", **changes, **{"record.interval": 1})
    added = result["budget"][-1].sel(ion="K", process="source").sum()
    assert float(added) == pytest.approx(0.2 * np.pi * 20**2 * 40)  # 1 mM in so many µm³


def test_one_group_with_no_tissue_is_the_lone_fiber_whatever_its_count():
    small = SMALL | {"leak_shift": []}
    one, many = run(DEMO, small), run(DEMO, small | {"fiber": [{"count": 1000}]})
    np.testing.assert_allclose(many["concentration"], one["concentration"], rtol=1e-7)


def test_dividing_a_group_in_two_changes_nothing(bundle):
    """But for the error of the ion step, within which a group feels only its own K."""
    halves = {"fiber": [{"name": "a", "count": 3000}, {"name": "b", "count": 3283}]}
    train = {"start": 5, "count": 3}
    halves["stimulus"] = [train, train | {"fiber": "b"}]
    changes = {key: value for key, value in SMALL_BUNDLE.items() if "stimulus" not in key}
    divided = run(BUNDLE, changes | EVERYTHING | halves)
    for name in "electrode_k_rise", "atp_per_spike", "peak_na_inside":
        assert float(divided[name]) == pytest.approx(float(bundle[name]), rel=0.01)
    assert divided["fiber_arrived_count"].values.tolist() == [3, 3]
    assert divided["pulse_count"] == 3


def test_each_group_has_its_own_stimuli_and_verdict():
    stimuli = [{"start": 5, "count": 3}, {"start": 12, "count": 1, "location": "silent:soma"}]
    stopped = [{"where": ["firing:axon2", "firing:bouton1"], "g_na": 0}]
    changes = {"cell.boutons": 2, "stimulus": stimuli, "region": stopped, "run.duration": 70}
    result = run(NEIGHBOUR, changes | {"run.engine": "fast"})
    assert result["fiber_regime"].values.tolist() == ["conduction failure", "quiet"]
    assert result["fiber_evoked_count"].values.tolist() == [3, 1]
    assert analysis.summarize(result)["propagation_failures"] == 3
    (spike,) = analysis.spike_table(result, "silent:bouton2").itertuples()
    assert spike.evoked and spike.latency_ms == pytest.approx(spike.time_ms - 12)


def test_a_synapse_or_a_clamp_in_one_group_is_not_taken_for_another_s():
    events = {"kind": "synapse", "fiber": "silent", "conductance": 10, "start": 5, "count": 2}
    clamp = {"kind": "voltage_clamp", "start": 5, "duration": 2, "potential": -70}
    changes = {"cell.boutons": 2, "run.duration": 50, "run.engine": "fast"}
    result = run(NEIGHBOUR, changes | {"stimulus": [events, clamp]})
    assert result["fiber_evoked_count"].values.tolist() == [0, 2]
    text = " ".join(findings(result).lines)
    assert "synaptic" not in text and "In the group silent, the outcome is evoked" in text
    assert text.startswith("Outcome in the group firing: ") and stimulation_end(result) == 7
    other = kdiffuse.load_scenario(NEIGHBOUR, {"stimulus": [clamp | {"fiber": "silent"}]})
    assert "name that group in record.fiber" in " ".join(plan_run(other).cautions)


def test_a_sweep_s_table_gives_the_reading_and_the_swelling(bundle):
    swept = kdiffuse.sweep(bundle, {"fiber.count": [6283]}, jobs=1, progress=False)
    expected = [f"{float(bundle[name]):.3g}" for name in ("electrode_k_rise", "space_change")]
    assert [cell.lstrip("+") for cell in findings(swept).table[1][-2:]] == expected


def test_the_findings_place_a_bundle_s_peak_and_say_if_a_reading_is_unfinished(bundle):
    text = " ".join(findings(bundle).lines)
    assert "highest in the bundle, 0 to 104 µm" in text and "still rising" in text


def test_a_check_covers_the_grid_every_electrode_and_every_group(bundle):
    checks = checking.checking_scenarios(kdiffuse.load_scenario(bundle))
    assert [(s.run.engine, s.run.refinement) for s, _ in checks] == [("fast", 2), ("neuron", 1)]
    groups = {"fiber": ["a", "b"], "fiber_regime": ["quiet", "quiet"]}
    groups |= {f"fiber_{name}_count": [3, 0] for name in ("evoked", "arrived", "afterdischarge")}
    first = {**bundle.variables, **groups}
    assert checking.agreement(first, first, "again").holds
    for name, value, words in (
        ("electrode_k_amplitude", bundle["electrode_k_amplitude"] + [0, 0.002], "electrode 'out'"),
        ("space_change", bundle["space_change"] - 0.01, "the space outside"),
        ("fiber_regime", ["quiet", "block"], "group b moved from quiet to block"),
    ):
        found = checking.agreement(first, first | {name: value}, "again")
        assert not found.holds and words in found.lines[0]


def test_explain_freezes_the_water_and_the_glial_current(bundle):
    """With the glia of Halnes et al., whose current is strong enough to show in so short a run."""
    strong = kdiffuse.load_scenario(bundle, {"glia": halnes_astrocyte()})
    explained = kdiffuse.explain(strong, progress=False)
    assert np.isnan(explained["space_change"].sel(frozen="water"))
    rise = explained["electrode_k_rise"]
    assert rise.sel(frozen="glial_current") > 1.1 * rise.sel(frozen="nothing")


def test_a_bundle_is_stored_exported_and_described(cli, tmp_path, bundle):
    kdiffuse.save_result(bundle, tmp_path / "a.nc")
    assert_as_stored(xr.load_dataset(tmp_path / "a.nc"), bundle)
    assert cli("export", "a.nc")[0] == 0
    table = pd.read_csv(tmp_path / "outputs" / "a-k-electrodes.csv")
    np.testing.assert_allclose(table["in (mM)"], bundle["electrode_k"][:, 0])
    methods = methods_paragraph(kdiffuse.load_scenario(bundle), bundle)
    assert all(words in methods for words in ("6,283 fibers", "radius 50 µm", "NKCC1", "80 ms"))


def test_a_check_refines_the_rings_but_not_the_slices_that_span_a_bouton():
    coarse, fine = (
        plan_run(kdiffuse.load_scenario(BUNDLE, {"run.refinement": n})).model.ions.bundle
        for n in (1, 2)
    )
    np.testing.assert_allclose(fine.ring_edges[1::2], coarse.ring_edges[1:])
    np.testing.assert_allclose(fine.slice_edges, [*range(0, 1100, 104), 1140], atol=1e-9)


def test_show_says_what_packing_a_thin_sheath_implies(cli, tmp_path):
    """A cable 1 µm across has 0.25 µm³ for each µm², and its 0.03/f µm of space are 0.2 of all."""
    (tmp_path / "s.toml").write_text('[cell]\nmodel = "axon"\n')
    for fraction, filled, verdict in (0.6, 100, "not possible"), (0.06, 10, "possible"):
        text = cli("show", "s.toml", "--set", f"ions.active_fraction={fraction}")[2]
        assert f"would fill {filled}% of the volume" in text and f"That is {verdict}" in text


def test_adding_tissue_leaves_an_inherited_mean_field_behind():
    for scenario in (
        kdiffuse.load_scenario({"extends": DEMO, "tissue": {}}),
        kdiffuse.load_scenario(DEMO, {"tissue.radius": 100}),
    ):
        assert scenario.ions.active_fraction is scenario.ions.bath_exchange_time is None


@pytest.mark.parametrize(
    ("scenario", "changes", "words"),
    [
        # 72% of the bundle's 7,854 µm² is free, and a fiber's mean cross-section is 0.4712 µm².
        (BUNDLE, {"fiber.count": 12_100}, "overfull.*at most (12,000|11,999)"),
        (BUNDLE, {"tissue.bundle_radius": 200}, "Raise tissue.radius"),
        (BUNDLE, {"k_electrode.1.distance": 201}, "k_electrode.1.distance.*outside the tissue"),
        (BUNDLE, {"k_electrode.1.name": "In the bundle"}, "k_electrode.1.name"),
        (BUNDLE, {"stimulus.fiber": "fring"}, "stimulus.0.fiber.*Did you mean 'firing'"),
        (BUNDLE, {"record.locations": ["other:soma"]}, "no group of fibers named 'other'"),
        (BUNDLE, {"ions.active_fraction": 1}, r"ions.active_fraction: \[tissue\] replaces"),
        (BUNDLE, {"ions.bath_exchange_time": "inf"}, r"bath_exchange_time: \[tissue\] replaces"),
        (BUNDLE, {"region": [{"where": "axon", "active_fraction": 1}]}, "region.0.active_fraction"),
        (
            BUNDLE,
            {"tissue.rings": 64, "cell.boutons": 400, "fiber.count": 9},
            "the bundle has.*The limit is",
        ),
        (BUNDLE, {"cell": {"model": "pv_interneuron"}}, "one unbranched path.*branches at"),
        (
            DEMO,
            {"tissue": {}, "k_electrode": [{"location": "bouton1", "distance": 1}]},
            "inside the fiber, whose radius there is 2 µm",
        ),
        (NEIGHBOUR, {"stimulus.location": "silent:soma"}, "different cells"),
        (DEMO, {"stimulus.fiber": "a"}, r"Add a \[\[fiber\]\]"),
        (DEMO, {"k_electrode": [{"distance": 10}]}, "a thin sheath has no space away"),
    ],
)
def test_bad_input_is_refused_before_anything_runs(scenario, changes, words):
    with pytest.raises(kdiffuse.InputError, match=words):
        plan_run(kdiffuse.load_scenario(scenario, changes))
