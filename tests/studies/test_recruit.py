"""Recruitment. The reference is `threshold`, for each fiber by itself."""

import json

import numpy as np
import pandas as pd
import pytest
import tomli_w

import kdiffuse
from kdiffuse import InputError
from kdiffuse.model.nerve import nerve_fibers, one_fiber

MRG = {"model": "myelinated", "kinetics": "mrg", "nodes": 15, "g_k_fast": 0}
PULSE = {"electrode": "tip", "start": 0.1, "count": 1, "amplitude": "-0.1 mA"}
NERVE = {
    "cell": MRG,
    "ions": {"mode": "fixed"},
    "fiber": [{"name": "A", "count": 4, "diameters": [10, 14]}],
    "tissue": {"bundle_radius": 150},
    "electrode": [{"name": "tip", "facing": "node7", "distance": 400}],
    "stimulus": [PULSE],
    "run": {"duration": 1, "dt": 0.005, "engine": "fast"},
}
PLACED = [
    {"name": "near", "count": 3, "position": [0, 100]},
    {"name": "far", "count": 1, "position": [0, -100]},
]
AXONS = {
    "cell": {"model": "axon", "length": 2000, "diameter": 2, "temperature": 16, "g_leak": 0},
    "channel": [{"name": "hh"}],
    "fiber": [{"name": "C", "count": 3}],
    "tissue": {"bundle_radius": 20},
    "electrode": [{"name": "tip", "facing": "axon(0.4)", "distance": 100}],
    "run": {"duration": 5, "dt": 0.025, "engine": "fast"},
}
PAIR = {"fiber": [{"name": "A", "count": 2}], "tissue": {"bundle_radius": 30}}


def recruit(changes=None, **options):
    return kdiffuse.recruit(NERVE, changes, progress=False, **{"jobs": 1} | options)


@pytest.mark.parametrize(
    "changes",
    [
        {},
        *(
            pytest.param(changes, marks=pytest.mark.long)
            for changes in (
                PAIR | {"run.engine": "neuron"},
                PAIR | {"stimulus.amplitude": "-0.2 uA"},
                {"cell": {"model": "myelinated", "nodes": 15}, "ions.mode": "dynamic"},
                AXONS,
                AXONS | {"fiber": [{"name": "C", "count": 3, "diameters": {"mean": 2, "sd": 0.4}}]},
                {"fiber.0.diameters": {"mean": 11, "sd": 2}},
            )
        ),
    ],
)
def test_it_equals_threshold_for_each_fiber(changes, monkeypatch):
    monkeypatch.setattr("kdiffuse.studies.recruit.POINTS_FOR_EACH_CORE", 1)  # so that they share
    nerve, found = kdiffuse.load_scenario(NERVE, changes), recruit(changes)
    for fiber in nerve_fibers(nerve):
        alone = kdiffuse.threshold(one_fiber(nerve, fiber), outcome="activation", progress=False)
        for name in "threshold", "threshold_below":
            assert found[name].sel(fiber=fiber.name) == alone[name]
    assert np.unique(found["threshold"]).size > 1


def test_a_fiber_s_place_is_its_distance_from_the_electrode_and_its_count_is_its_weight():
    found = recruit({"fiber": PLACED})
    single = {key: NERVE[key] for key in NERVE.keys() - {"fiber", "tissue"}}
    far = kdiffuse.threshold(
        single, None, {"electrode.distance": 500}, outcome="activation", progress=False
    )
    assert found["threshold"].sel(fiber="far") == far["threshold"] == found["amplitude"][-1]
    assert found["recruited"].values.tolist() == [0, 0.75, 1]
    assert found["recruited_by_group"].sel(group="far").values.tolist() == [0, 0, 1]


def test_a_fiber_that_never_fires_is_never_recruited():
    pipette = {"location": "near:node1", "start": 0.1, "count": 1}
    found = recruit({"fiber": PLACED, "stimulus": [pipette]})
    assert found["recruited"].values.tolist() == [0, 0.75]
    assert np.isnan(found["threshold"].sel(fiber="far"))
    assert "No threshold was found for 1 fiber" in found.attrs["cautions"]


@pytest.mark.parametrize(
    ("changes", "options", "words"),
    [
        ({"stimulus": [PULSE, PULSE]}, {}, "--stimulus: give the number"),
        ({}, {"stimulus": 1}, "--stimulus: give the number"),
        ({}, {"tolerance": 2}, "--tolerance"),
        ({"fiber": PLACED, "electrode.distance": 100}, {}, "The fiber near: .* inside the fiber"),
        pytest.param({"fiber": PLACED[:1], "electrode.distance": 9000, "stimulus.amplitude": 2e6},
                     {}, "The fiber near: .* cut end", marks=pytest.mark.long),
        pytest.param({"fiber": PLACED[:1], "cell.g_na": 0}, {}, "recruits no fiber. No spike",
                     marks=pytest.mark.long),
    ],
)  # fmt: skip
def test_a_curve_that_would_be_wrong_is_refused(changes, options, words):
    with pytest.raises(InputError, match=words):
        recruit(changes, **options)


@pytest.mark.long
def test_the_command_stores_a_curve_that_is_resumed_reported_and_exported(cli, tmp_path):
    (tmp_path / "nerve.toml").write_text(tomli_w.dumps(NERVE | {"fiber": PLACED}))
    status, out, _ = cli("recruit", "nerve.toml", "-o", "found.nc", "--jobs", "1", "--json")
    printed = json.loads(out)
    assert status == 0 and [row["recruited"] for row in printed["curve"]] == [0, 0.75, 1]
    assert "all of 4 fibers" in printed["findings"][0]
    assert [cli(command, "found.nc")[0] for command in ("report", "export")] == [0, 0]
    table = pd.read_csv(next(tmp_path.glob("**/found-summary.csv")))
    assert table["threshold (nA)"].tolist() == pytest.approx(
        [r["threshold"] for r in printed["summary"]]
    )
    again = kdiffuse.recruit("nerve.toml", output="found.nc", jobs=1, progress=False)
    assert again.encoding["reused_points"] == 2
