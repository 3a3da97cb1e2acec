"""Spreading depolarization in a box that holds only the neuropil."""

from dataclasses import replace

import numpy as np
import pytest
import xarray as xr
from PIL import Image
from support import run

import kdiffuse
from kdiffuse import InputError, load_scenario
from kdiffuse.engine.neuropil_run import NeuropilRun
from kdiffuse.engine.planning import draft_run
from kdiffuse.scenario.overrides import get_quantity

WAVE = "spreading-depolarization"
SHORT = {"tissue.size": [400, 10, 10], "source.position": [-200, 0, 0], "source.duration": 300}
SHORT |= {"run.duration": 6000, "run.grid_step": 4, "record.interval": 100}


@pytest.fixture(scope="module")
def whole():
    return run(WAVE, SHORT)


def test_the_speed_is_that_at_which_k_passes_two_places_in_the_maps(whole):
    k = whole["grid_concentration"].sel(ion="K", x=[-45, 55]).squeeze(["y", "z"])
    times = [np.interp(20, np.maximum.accumulate(row), k["tissue_time"]) for row in k.T.values]
    assert whole["regime"] == "spreading depolarization"
    assert float(whole["wave_speed"]) == pytest.approx(60 * 100 / np.diff(times)[0], rel=0.03)


def test_a_run_that_goes_on_in_mid_wave_ends_as_a_whole_one_does(whole):
    first = run(WAVE, SHORT | {"run.duration": 2500})
    second = run(first, {"run.start": first, "run.duration": 3500})
    assert np.isnan(first["wave_speed"])
    for name in "v", "concentration", "electrode_k":
        np.testing.assert_allclose(second[name][-1], whole[name][-1], rtol=1e-7)
    np.testing.assert_allclose(second["wave_arrival"] + 2500, whole["wave_arrival"], atol=0.01)
    with pytest.raises(InputError, match="another box"):
        run(first, {"run.start": first, "tissue.voxel": 20})


@pytest.mark.long
def test_a_wave_is_timed_however_far_the_box_goes_on_and_whatever_lies_in_its_way(whole):
    kcl = {"position": [-500, 0, 0], "radius": 60, "start": 0, "duration": 300, "rate": 100}
    faint = [{"position": [-330, 0, 0], "radius": 30, "rate": 0.01}, {"where": "all", "rate": 0.01}]
    changes = {"source": [kcl, *faint], "run.duration": 7000, "run.grid_step": 4}
    result = run(WAVE, changes)
    assert result["depolarized_share"] < 0.5
    for name in "wave_speed", "wave_peak_k":
        assert float(result[name]) == pytest.approx(float(whole[name]), rel=0.03)


@pytest.mark.long
def test_two_waves_that_meet_are_each_like_one_that_meets_a_wall(whole):
    kcl = {"radius": 60, "start": 0, "duration": 300, "rate": 100}
    ends = [kcl | {"position": [x, 0, 0]} for x in (-400, 400)]
    result = run(WAVE, SHORT | {"tissue.size": [800, 10, 10], "source": ends})
    for name in "wave_speed", "wave_peak_k", "wave_dc_shift":
        assert float(result[name]) == pytest.approx(float(whole[name]), rel=0.03)


def test_a_sealed_box_starts_in_the_bath_that_is_named():
    changes = {"tissue.size": [20, 10, 10], "source": [], "ions.bath_k": 3, "run.duration": 500}
    result = run(WAVE, changes | {"run.grid_step": 4})
    assert result["electrode_k"].values == pytest.approx(3, abs=0.002)
    assert result["v"].max() < -75


def test_a_side_or_a_coordinate_is_a_key():
    changes = {"tissue.size.0": "2 mm", "source.position.1": 3}
    scenario = load_scenario(WAVE, changes)
    assert (scenario.box, scenario.source[0].position) == ([2000, 10, 10], [-500, 3, 0])
    assert [get_quantity(scenario, key) for key in changes] == [(2000, "µm"), (3, "µm")]


def test_a_checkpoint_gives_the_rest_of_the_run():
    changes = SHORT | {"run.duration": 60, "run.grid_step": 0.01, "record.interval": 0.125}
    model = replace(draft_run(load_scenario(WAVE, changes)).model, checkpoint_interval=0)
    _, first, last = NeuropilRun(model).messages()
    _, again = NeuropilRun(replace(model, checkpoint=first.checkpoint)).messages()
    assert again.samples.keys() == last.samples.keys() >= {"grid_concentration", "budget"}
    for name, values in last.samples.items():
        np.testing.assert_allclose(again.samples[name], values, rtol=1e-6, atol=1e-8, err_msg=name)


def test_k_that_only_diffuses_across_the_box_is_no_wave():
    changes = {"population.surface": 0, "glia.scale": 0, "source.duration": 6000}
    result = run(WAVE, SHORT | changes | {"source.rate": 2000, "run.duration": 9000})
    assert result["depolarized_share"] > 0.8
    assert np.isnan(result["wave_speed"]) and result["regime"] == "block"


@pytest.mark.long
def test_a_drug_on_the_na_channels_stops_the_wave():
    result = run(WAVE, SHORT | {"schedule": [{"at": 0, "channel_scale": {"na": 0}}]})
    assert result["peak_k_outside"] > 25 and result["regime"] == "quiet"


@pytest.mark.long
def test_the_maps_stream_to_a_file_and_are_drawn_and_animated(tmp_path):
    changes = {"tissue": {"size": [100, 80, 60], "voxel": 20}, "source.position": [10, 0, 0]}
    changes |= {"run.duration": 30, "run.engine": "fast"}
    held = run(WAVE, changes)
    with run(WAVE, changes, output=tmp_path / "box.nc") as stored:
        maps = stored["grid_concentration"]
        assert dict(maps.sizes) == {"tissue_time": 4, "x": 5, "y": 4, "z": 3, "ion": 3}
        assert maps.encoding["zlib"]
        xr.testing.assert_allclose(maps, held["grid_concentration"], rtol=2e-6)
        assert float(maps.sel(ion="K")[-1].max(["y", "z"]).idxmax()) in (0, 20)
        kdiffuse.plot(stored, tmp_path / "box.gif")
    with Image.open(tmp_path / "box.gif") as film:
        assert film.n_frames == 4


@pytest.mark.long
def test_a_settled_box_stays_as_it_is():
    changes = {"tissue": {"size": [60, 60, 60], "voxel": 20}, "source": [], "ions.bath_k": 5}
    changes |= {"run.start": "settled", "run.duration": 2000, "run.grid_step": 4}
    result = run(WAVE, changes)
    assert np.ptp(result["v"].values) < 0.005 and -70 < result["v"][0] < -60
    assert result["electrode_k"].values == pytest.approx(5, abs=0.002)


@pytest.mark.long
@pytest.mark.parametrize("engine", ["fast", "neuron"])
def test_a_cell_in_the_path_of_the_wave_follows_its_k(engine):
    scenario = {
        "cell": {"model": "axon", "length": 10, "temperature": 37},
        "population": [{"cell": {"model": "neuropil"}}],
        "tissue": {"size": [300, 20, 20], "sealed": ["x", "y", "z"]},
        "source": [{"position": [-150, 0, 0], "start": 0, "duration": 400, "rate": 100}],
        "k_electrode": [{"position": [0, 8, 8], "response_time": 0}],
        "run": {"duration": 3500, "dt": 0.5, "engine": engine},
    }
    result = run(scenario).isel(time=-1, location=1)
    beside = result["concentration"].sel(ion="K", compartment="periaxonal")
    assert np.isfinite(result["wave_speed"]) and beside > 50 and result["v"] > -40
    assert float(beside) == pytest.approx(result["electrode_k"].item(), rel=0.03)


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"source.position": [0, 6, 0]}, r"source.0.position: y = 6 µm is outside the box"),
        ({"k_electrode.position": ["1 mm", 0, 0]}, r"k_electrode.0.position: x = 1000 µm"),
        ({"tissue.size": ["5 mm"] * 3}, r"tissue.voxel: .* 500 × 500 × 500. The limit"),
        ({"tissue.size": [1000, 10]}, "tissue.size: give x, y and z"),
        ({"tissue.size.3": 10}, "tissue.size.3: the scenario lists no such item"),
        ({"tissue.depth": 50}, "two kinds of space"),
        ({"tissue": {"voxel": 20}}, "belong to a box"),
        ({"tissue": {}, "source": [], "k_electrode": []}, "the neuropil fills a box"),
        ({"stimulus": [{"count": 1}]}, "stimulus: this needs a cell with a shape"),
        ({"schedule": [{"at": 0, "channel_scale": {"kv7": 0}}]}, 'only "na" and "k"'),
        ({"cell.volume_fraction": 0.9}, "cannot fill 0.9"),
    ],
)
def test_bad_input_is_refused_before_anything_runs(changes, message):
    with pytest.raises(InputError, match=message):
        draft_run(load_scenario(WAVE, changes))


def test_a_sink_that_empties_a_voxel_is_named():
    with pytest.raises(InputError, match=r"source.0: this source empties the pool K.periaxonal"):
        run(WAVE, SHORT | {"source.rate": -1000})
