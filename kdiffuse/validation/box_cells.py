"""K beside cells in a box, against the closed forms that a lone cell meets, on three grids."""

from typing import Any

import numpy as np
import xarray as xr

from kdiffuse.scenario.tissue_tables import Tissue
from kdiffuse.validation.lone_cell import HALF_MINUTE, LINE, SECOND, SPHERE, leaking
from kdiffuse.validation.targets import Protocol, Suite

VOXELS = (10, 20, 40)  # µm
PLACE = [0.0, 13.0, -6.0]  # µm: neither at a voxel's centre nor at its corner
SIDE = 240.0  # µm
SPIKE, SPIKES, PERIOD = 0.0166, 50, 10.0  # mM µm of K in 1 ms, how many, and the ms between them
WIDTH, THICKNESS, CELLS = 140.0, 400.0, 78  # µm of a slice, and 10,000 cells in each mm³ of it
DEPTH, LAYER = 100.0, 30.0  # µm: the cells within so much of this depth are recorded


def _in_a_box(lone: Protocol, positions: list[list[float]], **tissue: Any) -> dict[str, Any]:
    scenario = dict(lone[0])  # type: ignore[arg-type]
    (part,) = scenario["record"]["locations"]
    return scenario | {
        "population": [{"name": "cells", "positions": positions}],
        "tissue": tissue,
        "record": scenario["record"] | {"locations": [f"cells[0]:{part}"]},
    }


def _line(voxel: float, place: list[float] = PLACE) -> Protocol:
    """It spans a box whose ends are sealed, and so has none."""
    lone = leaking(LINE | {"length": 80}, "axon", 1e-3, {}, **SECOND)
    return _in_a_box(lone, [place], size=[80, SIDE, SIDE], voxel=voxel, sealed=["x"]), {}


def _sphere(voxel: float, place: list[float] = PLACE) -> Protocol:
    lone = leaking(SPHERE, "soma", 1e-3, {}, **SECOND)
    return _in_a_box(lone, [place], size=[SIDE] * 3, voxel=voxel), {}


def _train(voxel: float, place: list[float] = PLACE) -> Protocol:
    scenario = dict(_line(voxel, place)[0])  # type: ignore[arg-type]
    (steady,) = scenario["source"]
    spike = steady | {"duration": 1, "rate": steady["rate"] * SPIKE / 1e-3}
    scenario["source"] = [spike | {"start": PERIOD * number} for number in range(SPIKES)]
    return scenario, {"run.duration": PERIOD * SPIKES}


def _crowd() -> Protocol:
    """Each cell has a thin layer of the slice, and lies at random in it, clear of the others."""
    random, places = np.random.default_rng(1), np.empty((0, 3))
    while (number := len(places)) < CELLS:
        depth = (number + random.random()) / CELLS
        place = [*random.uniform(-WIDTH / 2, WIDTH / 2, 2), THICKNESS * (depth - 0.5)]
        if np.linalg.norm(places - place, axis=1).min(initial=np.inf) > SPHERE["soma_diameter"]:
            places = np.vstack([places, place])
    lone = leaking(SPHERE, "soma", 1e-4, {}, **HALF_MINUTE)
    box = {"size": [WIDTH, WIDTH, THICKNESS], "sealed": ["x", "y"]}
    recorded = np.flatnonzero(abs(THICKNESS / 2 - abs(places[:, 2]) - DEPTH) < LAYER)
    somata = [f"cells[{number}]:soma" for number in recorded]
    changes = {"record.locations": somata, "record.interval": 1000}
    return _in_a_box(lone, places.round(1).tolist(), **box), changes


SHAPES = {"line": _line, "sphere": _sphere, "train": _train}
PROTOCOLS = {f"{name}-{h}": shape(h) for name, shape in SHAPES.items() for h in VOXELS}
PROTOCOLS |= {"crowd": _crowd(), "alone": leaking(SPHERE, "soma", 1e-4, {}, **HALF_MINUTE)}


def _rise(run: xr.Dataset, at: float) -> float:
    """µM of K beside the membrane, as the mean over the recorded places."""
    k = run["concentration"].sel(ion="K", compartment="periaxonal").mean("location")
    return 1000 * float(k.sel(time=at) - k[0])


def worst_error(*runs: xr.Dataset, at: list[float], exact: list[float]) -> float:
    """In %, over these runs and times."""
    rises = np.array([[_rise(run, time) for time in at] for run in runs])
    return 100 * float(abs(rises / exact - 1).max())


def added_rise(run: xr.Dataset, alone: xr.Dataset, at: float) -> float:
    return _rise(run, at) - _rise(alone, at)


def unaccounted(run: xr.Dataset) -> float:
    """The largest error in any ion's budget, as a share of what the space outside holds of it."""
    outside = run["concentration"].sel(compartment="periaxonal").isel(time=0, location=0)
    held = outside * Tissue().volume_fraction * WIDTH**2 * THICKNESS
    return float((abs(run["budget_residual"]).sum("compartment") / held).max())


def excess_charge(run: xr.Dataset) -> float:
    return float(run["excess_charge"].max())


SUITE = Suite(
    PROTOCOLS,
    traces=("concentration", "budget_residual", "excess_charge"),
    measures=[worst_error, added_rise, unaccounted, excess_charge],
    figures={},
)
