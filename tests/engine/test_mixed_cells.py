"""Groups of fibers with cells of their own, and myelinated fibers in tissue."""

import numpy as np
import pytest

import kdiffuse as kd
from kdiffuse.engine.planning import draft_run, plan_run
from kdiffuse.lab.fit.trains import pulsed

THIN = {"model": "thin_axon", "length": 300}
MOSSY = {"model": "mossy_fiber", "boutons": 2, "temperature": 33}
MYELINATED = {"model": "myelinated", "diameter": 2, "nodes": 7}
BUNDLE = {"bundle_radius": 8, "radius": 30, "rings": 3}
RUN = {"duration": 20, "dt": 0.025, "max_segment_length": 10, "engine": "fast"}
PULSES = {"start": 2, "count": 2, "frequency": 125}


def groups(first, second, **tables):
    return {
        "cell": first,
        "fiber": [{"name": "a", "count": 3}, {"name": "b", "count": 5, "cell": second}],
        "stimulus": [PULSES, PULSES | {"fiber": "b", "start": 3}],
        "tissue": BUNDLE,
        "run": RUN,
    } | tables


def myelinated(**tables):
    stimulus = [PULSES | {"amplitude": 1, "frequency": 250}]
    run = {"duration": 10, "engine": "fast", "dt": 0.005}
    return {"cell": MYELINATED, "stimulus": stimulus, "run": run} | tables


def run(scenario, **keys):
    return kd.run(scenario, {k.replace("__", "."): v for k, v in keys.items()}, progress=False)


def assert_conserved(result):
    assert abs(result.budget_residual).max() < 1e-6 * abs(result.budget).max()
    crossed = result.budget.sel(process=["channels", "pump"]).sum("compartment")
    assert abs(crossed).max() < 1e-6 * abs(result.budget).max()
    assert result.excess_charge.sel(compartment="periaxonal").max() < 0.05


def assert_engines_agree(scenario):
    fast, neuron = run(scenario), run(scenario, run__engine="neuron")
    for result in fast, neuron:
        assert_conserved(result)
    np.testing.assert_allclose(fast.site_spike_time, neuron.site_spike_time, atol=0.01)
    rest = kd.load_scenario(scenario).ions.reference_k
    rises = [result.segment_peak_k - rest for result in (fast, neuron)]
    np.testing.assert_allclose(*rises, atol=0.02 * float(rises[0].max()))
    return fast


def test_a_bundle_of_two_equal_cells_is_the_plain_one():
    mixed, plain = run(groups(THIN, THIN)), run(groups(THIN, None))
    assert mixed.fiber_arrived_count.values.tolist() == [2, 2]
    for name in "v", "concentration", "tissue_concentration":
        np.testing.assert_array_equal(mixed[name], plain[name])


def test_two_cells_share_a_bundle_on_both_engines():
    result = assert_engines_agree(groups(THIN, MOSSY, record={"currents": True}))
    assert result.fiber_arrived_count.values.tolist() == [2, 2]
    gate = result.gate.sel(location="b:bouton2").isel(time=0)
    assert gate.gate_name[gate.notnull()].values.tolist() == ["b:k_inactivation"]


def test_with_fixed_ions_each_cell_does_as_it_does_alone():
    """One has a given rest and the other finds its own, and their resistivities differ."""
    fixed = {"mode": "fixed", "reference_k": 3}
    steps = RUN | {"quiet_step_factor": 1}
    mixed = groups(THIN, MOSSY, ions=fixed, run=steps)
    for group, cell, start in ("a", THIN, 2), ("b", MOSSY, 3):
        alone = {"cell": cell, "stimulus": [PULSES | {"start": start}], "ions": fixed, "run": steps}
        alone, followed = run(alone), run(mixed, record__fiber=group)
        np.testing.assert_allclose(followed.v.sel(location=alone.location), alone.v, atol=1e-4)
        assert followed.conduction_velocity == pytest.approx(float(alone.conduction_velocity))


def test_following_another_group_or_electrode_changes_nothing_that_happens():
    electrodes = [{"name": "near"}, {"name": "far", "distance": 15}]
    scenario = groups(THIN, MOSSY, k_electrode=electrodes, stimulus=[PULSES])
    first, other = run(scenario), run(scenario, record__fiber="b", record__k_electrode="far")
    assert (first.evoked_count, other.evoked_count) == (2, 0)
    np.testing.assert_allclose(other.tissue_concentration, first.tissue_concentration, rtol=1e-9)
    far = first.electrode_k_amplitude.sel(k_electrode="far")
    assert other.electrode_k_rise == pytest.approx(float(far), rel=1e-4)
    assert far < first.electrode_k_rise


def test_a_sweep_varies_a_group_s_cell_and_follows_that_group():
    """A cable's speed goes as the root of its diameter."""
    scenario = groups(THIN | {"length": 900}, None, record={"fiber": "b"}, run=RUN)
    vary = {"fiber.1.cell.diameter": ["0.1 um", "0.144 um"]}
    slow, quick = kd.sweep(scenario, vary, jobs=1, progress=False).conduction_velocity.values
    assert quick / slow == pytest.approx(1.2, rel=0.04)


def test_a_fit_s_data_drive_the_group_that_is_followed():
    scenario = kd.load_scenario(groups(THIN, MOSSY, record={"fiber": "b"}))
    (pulses,) = pulsed(scenario, np.array([0.0, 10.0]), "bouton1").stimulus
    assert (pulses.fiber, pulses.location) == ("b", "soma")


def test_a_group_s_cell_is_the_same_from_python_and_from_a_file(tmp_path):
    scenario = kd.Scenario(
        cell=kd.cells.MossyFiber(temperature=33),
        fiber=[kd.Fiber(name="a", cell={"g_k": 30}), kd.Fiber(name="b", cell=kd.cells.ThinAxon())],
        stimulus=[kd.Train(fiber="b")],
    )
    scenario.save(tmp_path / "mixed.toml")
    assert kd.load_scenario(tmp_path / "mixed.toml") == scenario
    assert scenario.stimulus[0].location == "axon(0)"
    a, b = scenario.replace({"cell.boutons": 3, "fiber.1.cell.diameter": "1 um"}).cells
    assert (a.boutons, a.g_k, b.diameter) == (3, 30, 1)


@pytest.mark.long
def test_the_numerics_suit_every_cell():
    open_run = {"duration": 20}
    mixed = plan_run(kd.load_scenario(groups(MOSSY, THIN, run=open_run))).scenario.run
    for cell in MOSSY, THIN:
        alone = plan_run(kd.load_scenario({"cell": cell, "run": open_run})).scenario.run
        assert mixed.dt <= alone.dt and mixed.max_segment_length <= alone.max_segment_length


def test_a_thin_sheath_holds_the_k_of_fibers_of_two_diameters():
    """Closed, the rise of K is what was released over the room of both groups."""
    ions = {"active_fraction": 1, "bath_exchange_time": "inf"}
    scenario = groups(THIN, {"diameter": 0.4}, ions=ions, tissue=None, glia={"scale": 0})
    result = run(scenario, record__locations=["segments"], run__duration=40)
    released = result.budget.sel(ion="K", compartment="periaxonal").isel(time=-1).sum()
    room = 0.03 * np.pi * 300 * (3 * 0.2 + 5 * 0.4)
    k = result.concentration.sel(ion="K", compartment="periaxonal").isel(time=-1)
    assert k.mean() - 3 == pytest.approx(float(released) / room, rel=1e-4)
    assert released > 0


def test_a_source_fills_every_slice_alike_between_two_meshes():
    source = [{"where": "axon", "start": 0, "duration": 20, "rate": 10}]
    scenario = groups(THIN, THIN | {"length": 437}, source=source, stimulus=[])
    added = run(scenario).budget.sel(ion="K", process="source").isel(time=-1).sum()
    assert added == pytest.approx(0.2 * 0.2 * np.pi * 8**2 * 437, rel=1e-5)


@pytest.mark.parametrize(
    ("scenario", "words"),
    [
        (groups(THIN, {"temperature": 37}), "33 and 37 °C"),
        (groups(THIN, {"q10": 2}), "different values of q10"),
        (groups(THIN, {"diamter": 2}), "fiber.1.cell.diamter: unknown key"),
        (groups(THIN, "mossy_fiber"), "fiber.1.cell: this is a table"),
        (groups(THIN, {"morphology": "a.swc"}), "only .cell. can have a morphology"),
        (groups(THIN, MOSSY, ions={"active_fraction": 1}, tissue=None), "cannot share a thin"),
        (groups(THIN, None, record={"fiber": "c"}), "record.fiber: no"),
        (groups(THIN, MOSSY, region=[{"where": "b:axon", "g_hcn": 1}]), "no such built-in"),
        (myelinated(fiber=[{"count": 60}], tissue=BUNDLE), "overfull"),
        (myelinated(tissue={}, run={"max_segment_length": 1}), "from one node to the next"),
    ],
)
def test_what_cannot_be_mixed_is_refused(scenario, words):
    with pytest.raises(kd.InputError, match=words):
        draft_run(kd.load_scenario(scenario))


@pytest.mark.parametrize(
    "tissue", [{}, pytest.param({"cell_density": 2e4}, marks=pytest.mark.long), BUNDLE]
)
def test_a_myelinated_fiber_lies_in_tissue_on_both_engines(tissue):
    """So soon, the gap hardly feels the outside: tissue is as a sheath, and a crowd as none."""
    mrg = MYELINATED | {"kinetics": "mrg"}  # whose conductances do not follow the K outside a node
    result = assert_engines_agree(myelinated(cell=mrg, tissue=tissue))
    usual = run(myelinated(cell=mrg, **({"tissue": {}} if tissue else {})))
    assert result.arrived_count == 2
    np.testing.assert_allclose(result.site_spike_time, usual.site_spike_time, atol=0.02)
    gap = usual.segment_kind == "juxtaparanode"
    rises = [each.segment_peak_k[gap] - 4.6 for each in (result, usual)]
    np.testing.assert_allclose(*rises, atol=0.03 * float(rises[1].max()))


def test_in_a_bundle_what_leaves_the_gap_stays_in_the_tissue():
    tissue = BUNDLE | {"radius": 200}
    result = run(myelinated(tissue=tissue, fiber=[{"count": 10}], glia={"scale": 0}))
    budget = result.budget.sel(ion="K", compartment="periaxonal").isel(time=-1)
    assert abs(budget.sel(process="bath")) < 0.01 * budget.sel(process="channels")


def test_a_node_of_ranvier_clears_its_k_as_a_small_sphere():
    """A steady source q on a sphere of radius r raises K there by q / (4π α D r)."""
    source = [{"where": "node3", "start": 0, "duration": 50, "rate": 1e4, "radius": 0}]
    scenario = myelinated(tissue={}, source=source, stimulus=[], glia={"scale": 0})
    result = run(scenario, run__duration=50, record__locations=["node3"])
    area = float(result.area[0])
    expected = 10 * 0.004 * area / (4 * np.pi * 0.2 * 1.96 / 1.6**2 * np.sqrt(area / 4 / np.pi))
    k = result.concentration.sel(ion="K", compartment="periaxonal")[-2, 0]
    assert k - 4.5 == pytest.approx(expected, rel=0.15)


@pytest.mark.long
def test_myelinated_and_bare_fibers_share_a_bundle():
    scenario = groups(MYELINATED, THIN | {"temperature": 37}, run={"duration": 8, "engine": "fast"})
    scenario["stimulus"] = [
        {"start": 1, "count": 1, "amplitude": 1},
        {"start": 1, "count": 1, "fiber": "b"},
    ]
    assert assert_engines_agree(scenario).fiber_arrived_count.values.tolist() == [1, 1]


def test_a_bundle_of_default_myelinated_fibers_has_room_for_the_finer_grid_of_a_check():
    scenario = kd.Scenario(
        cell=kd.cells.Myelinated(),
        fiber=[kd.Fiber(count=20)],
        tissue=kd.Tissue(bundle_radius=35),
        stimulus=[kd.Train(count=1)],
    )
    usual, finer = (draft_run(scenario.replace({"run.refinement": n})).model for n in (1, 2))
    assert finer.mesh.size > usual.mesh.size
