"""Where the cells of populations lie, what their names mean, and what is refused before a run."""

import numpy as np
import pytest
from scipy.spatial.distance import pdist

import kdiffuse as kd
from kdiffuse.analysis import synchrony
from kdiffuse.engine.planning import draft_run

CELL = {"model": "mossy_fiber", "boutons": 1, "shaft_length": 20}
THREE = [[0, 0, 0], [60, 0, -12.5], [0, 40, 0]]


def scenario(population=None, **tables):
    entry = {"name": "m", "cell": CELL} | (population or {"positions": THREE})
    return {"population": [entry], "tissue": {"size": [200, 200, 100]}} | tables


def model(population=None, changes=None, **tables):
    return draft_run(kd.load_scenario(scenario(population, **tables), changes)).model


def somata(made):
    return made.mesh.position[1].T[made.mesh.of_kind("soma")]


def test_each_soma_lies_at_its_position_and_a_turn_is_about_it():
    made = model({"positions": THREE, "turn": [0, 0, 90]})
    np.testing.assert_allclose(somata(made), THREE, atol=1e-9)
    tip = made.mesh.position[2, :, made.mesh.roots[1] - 1]
    np.testing.assert_allclose(tip, [0, 5 + 20 + 4 + 20, 0], atol=1e-9)


def test_a_density_scatters_clear_somata_within_the_box_and_turns_them_evenly():
    made = model({"density": "100000 /mm3", "turn": "random"})
    places = somata(made)
    assert len(places) == 400 and pdist(places).min() >= 10
    assert (abs(places) <= [95, 95, 45]).all()
    heading = (made.mesh.position[2] - made.mesh.position[0]).T[made.mesh.roots] / 10
    np.testing.assert_allclose(heading.T @ heading / 400, np.eye(3) / 3, atol=0.05)


def test_the_seed_alone_decides_the_places():
    usual = model({"count": 30}).placement.position
    assert (model({"count": 30}, {"run.refinement": 2}).placement.position == usual).all()
    assert (model({"count": 30, "seed": 2}).placement.position != usual).all()


def test_an_area_is_in_every_cell_of_its_population_and_a_point_in_the_first():
    regions = [{"where": "m:soma", "g_leak": 0.2}, {"where": "m[2]:soma", "g_leak": 0.3}]
    record = {"locations": ["m:soma", "m[1]:soma", "m[*]:bouton1"]}
    made = model(region=regions, record=record, stimulus=[{"location": "m:soma"}])
    assert made.membrane.leak_conductance[made.mesh.roots].tolist() == [0.2, 0.2, 0.3]
    assert made.mesh.cell[list(made.recording.locations.values())].tolist() == [0, 1, 0, 1, 2]
    assert [electrode.segment for electrode in made.electrodes] == [0]


def test_the_bath_is_that_of_the_cells_that_are_there():
    changed = kd.load_scenario("pv-population", {"population.cell.model": "mossy_fiber"})
    assert changed.ions.reference_k == 4.6 != kd.load_scenario("pv-population").ions.reference_k


def test_each_cell_and_stimulus_has_random_times_of_its_own():
    poisson = {"kind": "synapse", "population": "m", "poisson": True, "count": 1000}
    synthetic = {"kind": "synthetic", "population": "m"}
    made = model(stimulus=[poisson, poisson, synthetic])
    assert len({synapse.times[0] for synapse in made.synapses}) == 6
    assert len({electrode.onset[1] for electrode in made.electrodes}) == 3
    intervals = np.concatenate([np.diff(synapse.times) for synapse in made.synapses])
    assert [intervals.mean(), intervals.std()] == pytest.approx([20, 20], rel=0.05)


@pytest.mark.parametrize(
    "text",
    [
        "0,0,0\n60,0,-12.5\n0,40,0\n",
        "# x y z\n0 0 0\n6e1 0 -12.5\n0 40 0",
        "My cells\r\n\r\nid;Z [mm];X [mm];Y [mm];type\r\n1;0;0;0;PV\r\n2;-0,0125;0,06;0;PV\r\n"
        "3;0;0;0,04;PV\r\n;;;;\r\n",
        ",pos_x,pos_y,pos_z\n,nm,nm,nm\n0,0,0,0\n1,60000,0,-12500\n2,0,40000,0\n",
    ],
)
def test_a_file_of_positions_is_read_as_it_was_saved(text, tmp_path):
    (file := tmp_path / "cells.csv").write_bytes(text.encode("utf-16"))
    loaded = kd.load_scenario(scenario({"positions": file}))
    assert loaded.population[0].positions == THREE and file in loaded.inputs


@pytest.mark.parametrize(
    ("text", "words"),
    [
        ("x,y\n0,0\n", "x, y and z"),
        ("1,0,0,0\n2,50,0,0\n", "line 1.*4 columns"),
        ("x,y,z\n0,0,0\n5,,1\n", "line 3.*empty"),
        ("x,y,z\n0,oops,\n5,50,1\n", "line 2.*oops"),
        ("id,x,y,z\n1,0,0,0\n2,0,0,40\nTotal,0,0,40\n", "line 4.*Total"),
        ("x (px),y (px),z (px)\n0,0,0\n", "not a length"),
        ("x,y,z\n0,0,0\n0.06,0,0\n", "on top of.*length_unit"),
    ],
)
def test_a_faulty_file_of_positions_is_refused(text, words, tmp_path):
    (file := tmp_path / "cells.csv").write_text(text)
    with pytest.raises(kd.InputError, match=words):
        model({"positions": file})


@pytest.mark.parametrize(
    ("changes", "words"),
    [
        ({"population.positions": [[0, 0, 0], [0, 0, 51]]}, r"m\[1\].*outside the box"),
        ({"population.positions": [[0, 0, 0], [2, 0, 0]]}, r"m\[1\].*on top of m\[0\]"),
        ({"population.count": 5000}, "count: more cells than fit"),
        ({"population.count": 10, "cell.shaft_diameter": 100}, "more cells than fit"),
        ({"population.density": 1e9}, "density.*limit is 20,000"),
        ({"population.density": 1}, "less than one cell"),
        ({"population.count": 9000, "cell.boutons": 60}, "segments, and the limit"),
        ({"population.count": 3, "tissue.size": None}, "Give its sides"),
        ({"population.surface": 1}, "only the neuropil"),
        ({"stimulus.population": "n"}, "no population named 'n'"),
        ({"stimulus.location": "m[3]:soma"}, "numbered from 0 to 2"),
        ({"fiber.count": 2}, "Take one of the two tables out"),
    ],
)
def test_cells_that_cannot_be_placed_or_found_are_refused(changes, words):
    with pytest.raises(kd.InputError, match=words):
        model(changes=changes)


def test_synchrony_is_the_mean_coherence_of_all_pairs():
    times = np.sort(np.random.default_rng(0).uniform(0, 1000, (6, 50)), axis=1)
    times[0], times[1, 20:] = np.nan, np.nan

    def of_pair(first, second, shift):
        a, b = ({int(t + shift) for t in own if t == t} for own in (first, second))
        return len(a & b) / np.sqrt(len(a) * len(b))

    pairs = [(times[i], times[j]) for i in range(1, 6) for j in range(1, i)]
    plain = np.mean([of_pair(*pair, shift / 10) for pair in pairs for shift in range(10)])
    assert synchrony(times) == pytest.approx(plain) and 0.02 < plain < 0.07
    assert synchrony([times[2]] * 3) == 1 and np.isnan(synchrony(times[:2]))
