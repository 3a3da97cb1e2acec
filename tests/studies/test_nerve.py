"""A nerve: its fibers, its compound action potential, and what is refused."""

from functools import cache

import numpy as np
import pytest
from scipy import stats

import kdiffuse as kd
from kdiffuse.engine.planning import draft_run, plan_run
from kdiffuse.model.nerve import nerve_fibers, one_fiber
from kdiffuse.reporting.export import export_tables
from kdiffuse.reporting.text.runs import findings
from kdiffuse.studies.checking import agreement
from kdiffuse.studies.idle_keys import idle_keys

SPREAD = {"mean": "8 um", "sd": "2 um"}
BARE = {"model": "thin_axon", "diameter": 1, "temperature": 37}


def nerve(*groups, **keys):
    """2 mm of thin fibers, which are stimulated near one end and recorded near the other."""
    scenario = {
        "cell": {"model": "myelinated", "diameter": 2, "nodes": 13},
        "fiber": list(groups) or [{"name": "A", "count": 30, "diameters": [2, 2.3], "distinct": 2}],
        "electrode": [
            {"name": "cathode", "facing": "node3", "distance": 250},
            {"name": "tip", "facing": "node9", "distance": 250},
        ],
        "stimulus": [
            {
                "electrode": "cathode",
                "start": 0.2,
                "count": 1,
                "width": 0.05,
                "amplitude": "-0.3 mA",
            }
        ],
        "record": {"electrodes": ["tip"], "interval": 0.005},
        "run": {"duration": 2.5, "dt": 0.005, "engine": "fast"},
    }
    return kd.load_scenario(scenario, {k.replace("__", "."): v for k, v in keys.items()})


@cache
def usual():
    return kd.run(nerve(), progress=False)


def drawn(**group):
    return nerve_fibers(nerve({"count": 400, "diameters": SPREAD} | group, cell__diameter=10))


def test_the_fibers_follow_their_spread_and_fill_the_bundle_evenly():
    fibers = drawn()
    sizes = np.array([fiber.cell.diameter for fiber in fibers])
    assert stats.kstest(sizes, stats.truncnorm(-3, 3, 8, 2).cdf).statistic < 0.005
    squares = np.array([np.dot(fiber.position, fiber.position) for fiber in fibers])
    assert stats.kstest(squares / squares.max(), "uniform").statistic < 0.08
    assert abs(np.corrcoef(sizes, [fiber.position[1] for fiber in fibers])[0, 1]) < 0.1
    assert drawn() == fibers != drawn(seed=2)


def test_every_fiber_spans_the_nerve_and_the_shares_add_up():
    scenario = nerve({"count": 100_001, "diameters": SPREAD}, cell__diameter=10)
    assert (len(scenario.groups), sum(scenario.counts)) == (24, 100_001)
    for fiber, cell in zip(scenario.groups, scenario.cells, strict=True):
        end = fiber.shift + (cell.nodes - 1) * cell.geometry.period
        assert 12 * 1150 - cell.geometry.period < end <= 12 * 1150


def test_a_bare_group_reaches_the_electrodes_and_leaves_the_myelins_mesh_alone():
    mixed = nerve({"name": "A"}, {"name": "C", "cell": BARE})
    assert mixed.cells[1].length == 2400
    assert mixed.replace({"cell.nodes": 17}).cells[1].length == 3200
    alone, both = (draft_run(each).model.mesh for each in (nerve({"name": "A"}), mixed))
    assert (both.cell == 0).sum() == alone.size


@pytest.mark.parametrize(
    "text",
    [
        "2\n2.3\n",
        "\ufeffaxon;Diameter (µm)\r\n1;2,0\r\n2;2,3\r\n",
        "id,diameter_nm\n1,2000\n2,2300",
        "diameter (um),count\n2,1\n2.1,0\n2.3,1",
    ],
)
def test_a_file_of_diameters_equals_their_list(tmp_path, text):
    (tmp_path / "sizes.csv").write_text(text, encoding="utf-8")
    read = nerve({"diameters": str(tmp_path / "sizes.csv")})
    assert read == nerve({"diameters": [2, 2.3], "count": 2})


@pytest.mark.parametrize(
    ("group", "keys", "words"),
    [
        ({"diameters": [8, 17]}, {}, "fiber.0.diameters: number 2, 17 µm, is outside"),
        ({"diameters": {"mean": 14, "sd": 3}}, {}, "25% of this spread lies outside.*max = 16"),
        ({"diameters": {"mean": 1, "sd": 0.1}}, {}, "diameters.mean: 1 µm is outside"),
        ({"diameters": {"mean": 8}}, {}, "fiber.0.diameters: sd: this key is required"),
        ({"diameters": [1], "cell": {"model": "mossy_fiber"}}, {}, "no one diameter"),
        ({"count": 400, "diameters": SPREAD}, {"tissue__bundle_radius": 50}, "overfull"),
        ({"position": [0, 60]}, {"tissue__bundle_radius": 50}, "fiber.0.position: it is 60 µm"),
        ({"position": [0, 0, 60]}, {}, "fiber.0.position: give y and z"),
        ({"position": [0, 250]}, {}, "on or inside the fiber"),
        ({"count": 9000, "distinct": 501}, {}, "fiber.distinct: 501 fibers"),
    ],
)
def test_bad_input_is_refused(group, keys, words):
    with pytest.raises(kd.InputError, match=words):
        draft_run(nerve(group, **keys))


def test_a_histogram_gives_each_diameter_its_count(tmp_path):
    (path := tmp_path / "sizes.csv").write_text("diameter (um),number of fibers\n2,3\n2.3,1")
    assert nerve({"diameters": str(path)}) == nerve({"diameters": [2, 2, 2, 2.3]})
    path.write_text("diameter (um),frequency\n2,0.75\n2.3,0.25")
    with pytest.raises(kd.InputError, match="'frequency' must hold whole numbers"):
        nerve({"diameters": str(path)})


def test_the_only_fiber_of_a_spread_has_its_median():
    assert [fiber.cell.diameter for fiber in drawn(count=1)] == [8]


def test_listed_fibers_share_a_bundle_with_no_caution():
    scenario = nerve({"diameters": [2, 2.3]})
    assert not draft_run(scenario).cautions and not idle_keys(scenario)


def test_a_nerve_goes_on_from_its_result():
    later = kd.run(nerve(run__start=usual(), run__duration=0.1, stimulus__start=0), progress=False)
    np.testing.assert_allclose(later.v[0], usual().v[-1], atol=0.01)


def test_the_highest_k_is_of_any_fiber_and_an_empty_window_is_named():
    far, near = {"name": "far", "position": [0, -2000]}, {"name": "near"}
    run = kd.run(nerve(far, near, run__duration=1, record__cap_window=[5, 6]), progress=False)
    assert run.fiber_recruited.values.tolist() == [0, 1]
    assert run.peak_k_outside == run.segment_peak_k.max() > 5
    assert "record.cap_window" in run.attrs["cautions"]


def test_a_check_compares_the_compound_potential():
    other = usual().assign(first_cap_area=1.2 * usual().first_cap_area)
    found = agreement(usual(), other, "on a finer mesh")
    assert not found.holds and "area of the first compound potential" in found.lines[0]


def assert_is_the_sum_of_its_fibers(scenario):
    scenario = plan_run(scenario).scenario
    whole = kd.run(scenario, progress=False)
    parts = [(f, kd.run(one_fiber(scenario, f), progress=False)) for f in nerve_fibers(scenario)]
    total = sum(fiber.count * run.electrode_potential for fiber, run in parts)
    np.testing.assert_allclose(whole.electrode_potential, total, atol=1e-4 * abs(total).max())
    assert whole.fiber_recruited.values.tolist() == [run.evoked_count for _, run in parts]
    return whole


def test_the_compound_potential_is_the_sum_of_the_fibers_own():
    scattered = nerve({"diameters": [2, 2.3]}, ions__mode="fixed")
    assert assert_is_the_sum_of_its_fibers(scattered).recruited_share == 1


def test_a_fiber_that_stands_for_many_is_recorded_with_its_nodes_anywhere():
    """The mean of 1/r along a line is a difference of two arcsinh."""
    model = draft_run(nerve({"count": 10**4, "distinct": 1})).model
    x, y, z = (model.mesh.position[1] - np.array([[1800.5], [0], [250]]))[:, 100:-50]
    ends = np.arcsinh((x + np.array([[-100], [100]])) / np.hypot(y, z))
    expected = np.diff(ends, axis=0)[0] / 200 / (4 * np.pi * 0.2)
    np.testing.assert_allclose(model.recording.electrodes["tip"][100:-50], expected, rtol=1e-3)


@pytest.mark.long
@pytest.mark.parametrize("engine", ["fast", "neuron"])
def test_so_it_is_with_bare_fibers_and_a_field_from_a_file(tmp_path, engine):
    x, y, z = np.meshgrid(np.arange(-200, 2700, 40), *[np.arange(-60, 61, 40)] * 2, indexing="ij")
    field = 4e5 / np.sqrt((x - 600) ** 2 + y**2 + (z - 250) ** 2)
    table = np.column_stack([each.ravel() for each in (x, y, z, field)])
    header = "x (um),y (um),z (um),V (mV/mA)"
    np.savetxt(tmp_path / "cuff.csv", table, delimiter=",", header=header, comments="")
    scenario = nerve(
        {"name": "A", "count": 30, "diameters": [2, 2.3], "distinct": 2, "shift": 20},
        {"name": "C", "count": 500, "cell": BARE, "position": [10, -15]},
        electrode__0__file=str(tmp_path / "cuff.csv"),
        ions__mode="fixed",
        run__engine=engine,
    )
    whole = assert_is_the_sum_of_its_fibers(scenario)
    assert whole.fiber_recruited.values.tolist() == [1, 1, 0]


def test_the_area_and_latency_are_those_of_the_trace_after_the_pulse():
    run = usual()
    wave = run.electrode_potential.sel(time=slice(0.27, None))[:, 0]
    assert run.cap_area.item() == pytest.approx(abs(wave).integrate("time").item(), rel=0.05)
    assert run.cap_latency.item() == pytest.approx(abs(wave).idxmax().item() - 0.2, abs=0.005)
    coarse = kd.run(nerve(record__interval=0.5), progress=False)
    assert coarse.cap_area.item() == pytest.approx(run.cap_area.item())


def test_a_pulse_that_recruits_nothing_has_no_area():
    run = kd.run(nerve(stimulus__amplitude="-0.02 mA"), progress=False)
    assert abs(run.electrode_potential).max() > 0
    assert (run.cap_area.item(), run.recruited_share, run.recruited_k_release) == (0, 0, 0)
    assert np.isnan(run.cap_latency.item())


def test_the_k_that_the_fibers_release_is_what_the_space_outside_gains():
    run = usual()
    gained = run.budget.sel(ion="K", compartment="periaxonal", process="channels")
    resting = kd.run(nerve(stimulus__amplitude=0), progress=False).budget
    at_rest = resting.sel(ion="K", compartment="periaxonal", process="channels")[-1]
    assert run.recruited_k_release.item() == pytest.approx((gained[-1] - at_rest).item(), rel=1e-3)


def test_the_text_the_figure_and_the_tables_show_the_nerve(tmp_path):
    found = findings(usual())
    assert ["recruited", "30"] in found.table
    assert any(f"area of {usual().cap_area.item():.4g} µV ms" in line for line in found.lines)
    kd.plot(usual(), panels=["cap", "recruited"])
    assert {"n-compound.csv", "n-fibers.csv"} <= {
        p.name for p in export_tables(usual(), tmp_path / "n")
    }


@pytest.mark.long
def test_the_engines_agree_and_a_sweep_keeps_the_compound_potential():
    swept = kd.sweep(nerve(), {"run.engine": ["fast", "neuron"]}, progress=False)
    for name in "cap_area", "cap_latency", "recruited_k_release":
        np.testing.assert_allclose(swept[name].values.ravel(), usual()[name].item(), rtol=2e-3)


def test_k_at_a_node_in_a_bundle_rises_as_in_open_tissue():
    """The two near fields share no code."""
    scenario = {
        "cell": {"model": "myelinated", "diameter": 4, "nodes": 7},
        "stimulus": [{"start": 0.1, "count": 1, "amplitude": 2}],
        "run": {"duration": 1.5, "engine": "fast", "dt": 0.002},
    }
    rises = []
    for tissue in {}, {"bundle_radius": 8}:
        run = kd.run(scenario | {"tissue": tissue}, progress=False)
        rises.append(run.segment_peak_k[run.segment_kind == "node"][3].item() - 4.5)
    assert rises[1] == pytest.approx(rises[0], rel=0.1)


def test_k_in_a_bundle_of_copies_is_not_piled_up_beside_their_nodes():
    run = kd.run(nerve({"count": 30, "position": [0, 0]}), progress=False)
    rise = run.tissue_concentration.sel(ion="K")[-1, 0, 5:-2] - 4.5
    assert rise.min() > 0.7 * rise.max() > 0


@pytest.mark.long
def test_a_nerve_starts_still_in_raised_k_and_rests_as_a_lone_fiber_does():
    bath = {"ions__bath_k": 8, "stimulus__start": 20, "run__duration": 21, "cell__diameter": 10}
    run = kd.run(nerve({"count": 30, "distinct": 1}, **bath), progress=False)
    before = run.v.sel(location="node6", time=slice(0, 19))
    assert np.ptp(before.values) < 0.01
    assert float(before[0]) == pytest.approx(-75.8, abs=0.5)
