"""A cell in open tissue. Expected values are closed forms of diffusion (Carslaw & Jaeger 1959),
conservation laws, and a bundle of the same density."""

from dataclasses import replace

import numpy as np
import pytest
from closed_forms import ALPHA, LINE, REST, SPHERE, SPIKES, TIMES, D
from scipy import signal, special
from support import PLAIN, run

import kdiffuse
from kdiffuse.engine.planning import plan_run
from kdiffuse.engine.process.pool import carry_out
from kdiffuse.reporting.text.methods import methods_paragraph
from kdiffuse.reporting.text.runs import findings

ENGINES = ["neuron", "fast"]
DEEP = {"depth": 1e4, "slice_thickness": 2e4}
SMALL = {"cell.boutons": 2, "tissue": {}, "run.engine": "fast", "run.dt": 0.05, "run.slow_step": 1}
EVERYTHING = {"ions.kcc2": 0.149, "water": {"axon_permeability": 4.64, "glia_permeability": 11.6}}


def passive(length, diameter, engine="fast", duration=1000, **changes):
    """A cable that passes no current, with no glia."""
    scenario = {
        "cell": {"model": "axon", "length": length, "diameter": diameter, "g_leak": 0},
        "tissue": DEEP,
        "ions": {"reference_k": REST},
        "glia": {"scale": 0},
        "run": {"duration": duration, "engine": engine, "max_segment_length": 200},
        "record": {"locations": ["axon(0.5)"], "interval": 1},
    }
    return run(scenario, {"run.dt": 0.025, "run.slow_step": 1} | changes)


@pytest.fixture
def ball(tmp_path):
    """A soma of radius 8 µm, likewise."""
    (tmp_path / "ball.swc").write_text("1 1 0 0 0 8 -1\n2 2 9 0 0 0.05 1\n3 2 10 0 0 0.05 2\n")
    return {"cell.morphology": str(tmp_path / "ball.swc"), "record.locations": ["soma"]}


def into_the_gap(flux):
    rate = 1000 * flux / 0.03
    return [{"where": "all", "start": 0, "duration": 1e5, "rate": rate, "radius": 0}]


def traded(flux):
    return [into_the_gap(flux)[0] | {"counter_ion": "Na"}]


def rise(result):
    """µM."""
    k = result["concentration"].sel(ion="K", compartment="periaxonal").isel(location=0)
    return 1000 * (k - REST)


def electrodes(*distances, location="axon(0.5)"):
    return [
        {"name": f"{r}", "location": location, "distance": r, "response_time": 0} for r in distances
    ]


def readings(result):
    return 1000 * (result["electrode_k"][-1].values - REST)


@pytest.mark.parametrize("engine", ENGINES)
def test_k_leaves_a_line_and_a_sphere_as_the_closed_forms_say(engine, ball):
    far = np.array([2, 10, 30])
    line = passive(2000, 1, engine, source=traded(0.001), k_electrode=electrodes(*far))
    np.testing.assert_allclose(rise(line).sel(time=TIMES), LINE, rtol=0.02)
    exact = special.exp1(far**2 / (4000 * D)) / (4 * ALPHA * D)
    np.testing.assert_allclose(readings(line), exact, rtol=0.03)

    beside = electrodes(20, location="soma")
    sphere = passive(1, 1, engine, source=traded(0.001), k_electrode=beside, **ball)
    np.testing.assert_allclose(rise(sphere).sel(time=TIMES), SPHERE, rtol=0.02)
    front, late = 12 / np.sqrt(4000 * D), np.sqrt(1000 * D) / 8
    shape = special.erfc(front) - np.exp(-(front**2)) * special.erfcx(front + late)
    assert readings(sphere) == pytest.approx(64 / 20 / (ALPHA * D) * shape, rel=0.02)


def test_long_quiet_steps_are_safe(ball):
    quiet = {"source": traded(0.001), "run.quiet_step_factor": 40}
    for result, exact in (
        (passive(2000, 1, **quiet), LINE),
        (passive(1, 1, **quiet, **ball), SPHERE),
    ):
        np.testing.assert_allclose(rise(result).sel(time=TIMES[1:]), exact[1:], rtol=0.03)


def first_and_last_peak(tmp_path, where, **changes):
    """On NEURON, as the fast engine takes no mechanism that reads the time."""
    (tmp_path / "spikes.mod").write_text(SPIKES)
    changes |= {"channel": [{"file": str(tmp_path / "spikes.mod"), "where": where}]}
    changes |= {"run.quiet_step_factor": 1, "record.interval": 0.025, "pump.frozen": True}
    result = passive(200, 1, "neuron", 500, **changes)
    peaks = [float(rise(result).sel(time=slice(t, t + 9)).max()) for t in (0, 490)]
    assert 1000 * (float(result["peak_k_outside"]) - REST) == pytest.approx(max(peaks))
    return peaks


def test_the_peaks_of_a_train_are_caught_between_ion_steps(tmp_path):
    """The closed form of the line, convolved with the train, peaks at 54.8 and 66.8 µM."""
    peaks = first_and_last_peak(tmp_path, "all", **{"run.slow_step": 5})
    assert peaks == pytest.approx([54.8, 66.8], rel=0.02)


@pytest.mark.long
def test_k_beside_a_short_patch_does_not_depend_on_the_mesh_around_it(tmp_path):
    """For 3 µm of that line, the sum of point sources peaks at 48.3 and 50.1 µM."""
    found = []
    for count in 1, 67:
        (tmp_path / f"{count}.hoc").write_text(
            "create axon[3]\n"
            f"forall {{ diam = 1  L = 200  nseg = {count}  insert pas  g_pas = 0 }}\n"
            "axon[1] { L = 3  nseg = 1 }\n"
            "connect axon[1](0), axon[0](1)\nconnect axon[2](0), axon[1](1)\n"
        )
        changes = {"cell": {"model": "neuron", "script": str(tmp_path / f"{count}.hoc")}}
        changes |= {"record.locations": ["axon[1]"]}
        found.append(first_and_last_peak(tmp_path, "axon[1]", **changes))
        assert found[-1] == pytest.approx([48.3, 50.1], rel=0.17)
    assert found[0] == pytest.approx(found[1], rel=0.03)


def test_k_leaves_a_thick_fiber_as_it_would_a_plane():
    """A steady flux q raises the surface by 2q·√(t/πD)/α."""
    changes = {"source": traded(0.03), "k_electrode": electrodes(0, 505)}
    changes["tissue"] = {"radius": 1000}
    read = readings(passive(4000, 1000, duration=100, **changes))
    reach, x = 2 * np.sqrt(D * 100), np.array([0, 5])
    shape = np.exp(-((x / reach) ** 2)) / np.sqrt(np.pi) - x / reach * special.erfc(x / reach)
    np.testing.assert_allclose(read, 30 * reach / (ALPHA * D) * shape, rtol=0.03)


def test_glia_lower_k_beside_a_line_as_they_do_in_the_rings_of_a_thin_bundle():
    def lowered(**changes):
        changes |= {"k_electrode": electrodes(0, 20), "run.dt": 0.5}
        runs = (passive(2000, 1, **changes, **{"glia.scale": scale}) for scale in (1, 0))
        return 1 - np.divide(*map(readings, runs))

    bundle = {"bundle_radius": 0.8, "radius": 300, "rings": 24}
    in_rings = lowered(tissue=bundle, source=traded(0.001))
    np.testing.assert_allclose(lowered(source=traded(0.001)), in_rings, atol=0.05)
    assert in_rings.min() > 0.08


def test_like_cells_in_a_slice_add_the_rise_of_a_slab_that_is_heated_throughout(ball):
    changes = {"source": traded(1e-4), "run.dt": 1, "run.slow_step": 5, "record.interval": 1000}
    lone, crowded = (
        rise(passive(1, 1, duration=30_000, tissue={"cell_density": n}, **changes, **ball))
        for n in (0, "10000 /mm3")
    )
    odd, times = np.arange(1, 999, 2)[:, None], np.array([1e3, 1e4, 3e4])
    rates, heating = D * (odd * np.pi / 400) ** 2, 1e-5 * 0.1 * 4 * np.pi * 64 / ALPHA
    terms = 4 / (np.pi * odd) * np.sin(odd * np.pi / 4) * -np.expm1(-rates * times) / rates
    np.testing.assert_allclose((crowded - lone).sel(time=times), heating * terms.sum(0), rtol=0.03)


def test_a_cell_near_the_surface_of_thick_tissue_feels_the_rise_of_a_half_space():
    """Carslaw & Jaeger, §2.11."""
    source = [{"where": "all", "start": 0, "duration": 1e5, "rate": 0.1, "counter_ion": "Na"}]
    changes = {"source": source, "run.dt": 1, "run.slow_step": 5, "ions.drift": False}
    tissue, times = {"depth": 30, "slice_thickness": 5000}, np.array([1e3, 5e3, 2e4])
    result = passive(10, 1, duration=20_000, tissue=tissue, **changes)
    z = 30 / np.sqrt(4 * D * times)
    kept = 1 - (1 + 2 * z * z) * special.erfc(z) + 2 * z * np.exp(-z * z) / np.sqrt(np.pi)
    np.testing.assert_allclose(rise(result).sel(time=times), 0.1 * times * kept, rtol=0.02)


@pytest.mark.parametrize("engine", ENGINES)
def test_an_electrode_at_the_surface_sees_each_spike_between_ion_steps(engine):
    quick, slow = ({"name": f"{t}", "location": "axon2", "response_time": t} for t in (0, 20))
    changes = {"k_electrode": [quick, slow], "run.engine": engine, "run.slow_step": 5}
    changes |= {"record.locations": ["axon2"], "record.interval": 0.05}
    result = run(PLAIN, SMALL | changes)
    k = result["concentration"].sel(ion="K", compartment="periaxonal").values[:, 0]
    keep = np.exp(-0.05 / 20)
    filtered = k[0] * np.exp(signal.lfilter([1 - keep], [1, -keep], np.log(k / k[0])))
    rises = np.stack([k, filtered], axis=1) - k[0]
    assert result["electrode_k_amplitude"].values == pytest.approx(rises.max(axis=0), rel=0.01)
    assert (abs(result["electrode_k"].values - k[0] - rises) < 0.01 * rises.max(axis=0)).all()


def test_a_quick_electrode_just_beside_an_axon_catches_the_peak_by_default():
    scenario = {
        "cell": {"model": "thin_axon", "length": 200},
        "stimulus": [{"start": 1, "count": 1}],
        "k_electrode": electrodes(1),
        "run": {"engine": "fast", "duration": 8},
    }
    usual, fine = (run(scenario, keys)["electrode_k_rise"] for keys in ({}, {"run.refinement": 8}))
    assert float(usual) == pytest.approx(float(fine), rel=0.03)


@pytest.mark.long
def test_the_k_that_a_raised_bath_lets_out_is_not_taken_for_a_flood(tmp_path):
    (tmp_path / "soma.hoc").write_text("create soma\nsoma { L = 20 diam = 20 insert hh }\n")
    scenario = {
        "cell": {"model": "neuron", "script": str(tmp_path / "soma.hoc")},
        "stimulus": [{"location": "soma", "count": 3, "amplitude": 1}],
        "ions": {"bath_k": 12},
    }
    result = run(scenario, {"run.engine": "fast", "run.duration": 400})
    assert int(result["evoked_count"]) and float(result["peak_k_outside"]) < 13
    assert "releases" not in result.attrs.get("cautions", "")


def test_an_active_ball_comes_to_the_mean_of_the_steady_closed_form():
    tissue = {"active_radius": 30, "radius": 60}
    source = [{"where": "all", "start": 0, "duration": 1e4, "rate": 1, "counter_ion": "Na"}]
    changes = {"tissue": tissue, "source": source, "run.dt": 1, "ions.drift": False}
    result = passive(10, 1, duration=5000, k_electrode=electrodes(0, 45), **changes)
    exact = 30**3 / (3 * D) * (np.array([1.2 / 30, 1 / 45]) - 1 / 60)
    np.testing.assert_allclose(readings(result), exact, rtol=0.03)


@pytest.mark.parametrize("engine", ENGINES)
def test_a_source_fills_the_tissue_or_a_ball_of_it(engine):
    """The centre of a ball that is heated throughout is in §13.2."""
    source = {"where": "all", "start": 0, "duration": 1000, "rate": 2}
    everywhere = passive(100, 1, engine, 200, source=[source], **{"run.dt": 1})
    assert float(rise(everywhere)[-1]) == pytest.approx(400, rel=0.01)
    changes = {"source": [source | {"where": "axon(0.5)", "radius": 20}], "run.dt": 1}
    local = passive(100, 1, engine, 500, k_electrode=electrodes(1), **changes)
    z = 20 / np.sqrt(4 * D * 500)
    kept = 1 - (1 - 2 * z * z) * special.erfc(z) - 2 * z * np.exp(-z * z) / np.sqrt(np.pi)
    assert [rise(local)[-1], *readings(local)] == pytest.approx([1000 * kept] * 2, rel=0.01)
    added = local["budget"][-1].sel(ion="K", process="source").sum()
    assert float(added) == pytest.approx(ALPHA * 4 / 3 * np.pi * 20**3)


def test_a_puff_that_takes_too_much_is_named():
    with pytest.raises(kdiffuse.InputError, match=r"source\.0: this source empties"):
        run(PLAIN, SMALL | {"source": [{"where": "bouton1", "start": 0, "rate": -5000}]})


def test_a_new_bath_comes_in_through_both_faces_of_the_slice():
    changes = {"tissue": {"depth": 50, "slice_thickness": 150}, "ions.drift": False, "run.dt": 1}
    result = passive(10, 1, duration=3000, schedule=[{"at": 0, "bath_k": REST + 1}], **changes)
    odd = np.arange(1, 99, 2)
    left = (
        4 / (np.pi * odd) * np.sin(odd * np.pi / 3) * np.exp(-3000 * D * (odd * np.pi / 150) ** 2)
    )
    assert float(rise(result)[-1]) == pytest.approx(1000 * (1 - left.sum()), rel=0.02)


@pytest.mark.parametrize("tissue", [{}, {"cell_density": 2e5}])
def test_rest_stays_at_rest(tissue):
    result = run(
        PLAIN, SMALL | EVERYTHING | {"tissue": tissue, "stimulus": [], "run.duration": 500}
    )
    assert abs(result["v"] - result["v"][0]).max() < 1e-4
    assert abs(result["concentration"] / result["concentration"][0] - 1).max() < 1e-6
    assert abs(result["relative_volume"] - 1).max() < 1e-6


CROWD = SMALL | EVERYTHING | {"tissue": {"cell_density": 4e5}}
CROWD |= {"fiber": [{"name": "a", "count": 3}, {"name": "b"}]}
CROWD |= {"k_electrode": electrodes(0, 10, location="bouton1")}
CROWD |= {"record.locations": ["soma", "bouton1", "b:bouton1"]}


@pytest.fixture(scope="module")
def crowd():
    return run(PLAIN, CROWD)


def test_the_engines_agree_in_a_crowd_and_its_budget_closes(crowd):
    reference = run(PLAIN, CROWD | {"run.engine": "neuron"})
    np.testing.assert_allclose(rise(crowd), rise(reference), atol=0.01 * float(rise(crowd).max()))
    np.testing.assert_allclose(readings(crowd), readings(reference), rtol=0.01)
    content = 150 * ALPHA * 4 / 4e-4
    for result in crowd, reference:
        assert abs(result["budget_residual"]).max() < 1e-10 * content
        assert abs(result["water_budget"].sum("compartment")).max() < 1e-10 * content
        assert result["excess_charge"].max() < 1e-5
    silent = crowd["concentration"].sel(ion="K", compartment="periaxonal", location="b:bouton1")
    assert 0.01 < silent[-1] - silent[0] < crowd["peak_k_outside"] - silent[0]


def test_a_run_goes_on_as_if_it_had_not_been_cut():
    puff = {"source": [{"where": "bouton1", "start": 0, "duration": 20}]}
    whole, first = (run(PLAIN, CROWD | puff | {"run.duration": end}) for end in (80, 60))
    second = run(PLAIN, CROWD | {"run.start": first, "run.duration": 20, "stimulus": []})
    for name in "electrode_k", "concentration", "relative_volume":
        np.testing.assert_allclose(second[name][-1], whole[name][-1], rtol=1e-7)


@pytest.mark.parametrize("engine", ENGINES)
def test_a_checkpoint_keeps_the_stores_and_the_plumes(engine):
    changes = {"source": [{"where": "bouton1", "start": 0, "duration": 4, "radius": 5}]}
    changes |= {"run.engine": engine, "run.duration": 15}  # a chunk ends at the first pulse
    model = plan_run(kdiffuse.load_scenario(PLAIN, CROWD | changes)).model
    _, first, *whole = carry_out(replace(model, checkpoint_interval=0), model.code)
    _, *resumed = carry_out(replace(model, checkpoint=first.checkpoint), model.code)
    for name in "concentration", "electrode_k":
        np.testing.assert_allclose(resumed[-1].samples[name], whole[-1].samples[name], rtol=1e-6)


def test_a_crowd_of_axons_is_a_bundle_of_the_same_density():
    """So wide that neither loses K to the bath. The near field adds its own few µM."""
    cable = {"model": "axon", "length": 200, "diameter": 0.5}
    scenario = {"cell": cable, "channel": [{"name": "hh"}], "run": {"duration": 150}}
    scenario |= {"stimulus": [{"start": 1, "count": 5, "width": 1, "amplitude": 0.1}]}
    common = {"run.engine": "fast", "ions.reference_k": REST, "record.locations": ["axon(0.5)"]}
    bundle = {"tissue": {"bundle_radius": 5000, "radius": 6000}, "fiber": [{"count": 40_000_000}]}
    density = 4e7 / (np.pi * 5000**2 * 200) * 1e9
    ends = [
        float(rise(run(scenario, common | space))[-1])
        for space in (bundle, {"tissue": DEEP | {"cell_density": density}})
    ]
    assert ends[0] > 100 and ends[1] == pytest.approx(ends[0], rel=0.02)


@pytest.mark.parametrize("engine", [pytest.param("neuron", marks=pytest.mark.long), "fast"])
def test_a_clamp_holds_k_where_the_cell_has_settled(engine):
    changes = {"ions.clamp": ["K.periaxonal"], "ions.bath_k": 5, "run.start": "settled"}
    changes |= {"tissue": {"radius": 30}, "k_electrode": electrodes(10, location="bouton1")}
    result = run(PLAIN, SMALL | changes | {"run.engine": engine, "run.duration": 30})
    k = result["concentration"].sel(ion="K", compartment="periaxonal")
    for level in k, result["electrode_k"], result["peak_k_outside"]:
        np.testing.assert_allclose(level, 5, atol=1e-3)


@pytest.mark.parametrize("engine", ENGINES)
def test_the_soma_of_a_bundle_lies_in_tissue_as_a_lone_one_does(engine):
    changes = SMALL | {"record.locations": ["soma"], "run.engine": engine, "run.duration": 20}
    alone = run(PLAIN, changes)
    bundled = run(PLAIN, changes | {"tissue": {"bundle_radius": 20}, "fiber": [{"count": 10}]})
    assert float(rise(bundled).max()) == pytest.approx(float(rise(alone).max()), rel=0.05)
    assert rise(alone).max() > 10


def test_counted_fibers_with_no_key_about_the_space_make_the_tightest_bundle():
    fibers = [{"name": "firing", "count": 24}, {"name": "silent", "count": 76}]
    scenario = {"cell": {"model": "axon", "length": 100, "diameter": 1}, "fiber": fibers}
    plan = plan_run(kdiffuse.load_scenario(scenario))
    filled = 100 * 0.5**2 / plan.scenario.tissue.bundle_radius**2
    assert filled == pytest.approx(1 - ALPHA - 0.08, rel=0.03) and not plan.cautions
    with pytest.raises(kdiffuse.InputError, match=r"cell_density: .*ions\.active_fraction = 1"):
        plan_run(kdiffuse.load_scenario(scenario | {"cell": {"model": "pv_interneuron"}}))


def test_show_the_findings_and_the_methods_say_what_the_space_is(crowd):
    scenario = kdiffuse.load_scenario(crowd)
    assert "one of 400,000 in each mm³" in " ".join(findings(crowd).lines)
    assert "one of 400,000 like cells" in methods_paragraph(scenario, crowd)
    assert "100 µm deep in a slice 400 µm thick" in plan_run(scenario).packing[0]


def test_a_lone_fiber_of_format_3_keeps_its_cylinder_and_its_sources(tmp_path):
    text = 'format_version = 3\n[cell]\nmodel = "axon"\n[tissue]\n[[source]]\nwhere = "all"\n'
    (tmp_path / "old.toml").write_text(text)
    scenario = kdiffuse.load_scenario(tmp_path / "old.toml")
    assert (scenario.tissue.radius, scenario.source[0].radius) == (200, 0)


@pytest.mark.parametrize(
    ("changes", "words"),
    [
        ({"tissue.cell_density": 2e6}, "cell_density: so many cells do not fit.*Lower it to"),
        ({"tissue.depth": 400}, "outside the slice"),
        ({"tissue.depth": 2}, "tissue.depth: a bath 2 µm away"),
        ({"tissue.depth": 100, "tissue.active_radius": 50}, "two kinds of space"),
        ({"tissue.cell_density": 10, "tissue.bundle_radius": 50}, "two kinds of space"),
        ({"tissue.active_radius": 300}, "Raise tissue.radius"),
        ({"ions.active_fraction": 0.5}, r"\[tissue\] replaces"),
        ({"source": [{"where": "soma", "radius": 150}]}, "source.0.radius.*into the bath"),
    ],
)
def test_bad_input_is_refused_before_anything_runs(changes, words):
    with pytest.raises(kdiffuse.InputError, match=words):
        plan_run(kdiffuse.load_scenario(PLAIN, SMALL | changes))
