"""The voxels of a box by themselves: a point source, conservation, and spreading depolarization."""

import math

import numpy as np
import xarray as xr

from kdiffuse.scenario.glia_table import halnes_astrocyte
from kdiffuse.validation.targets import Protocol, Suite

RADIUS, RELEASE = 2.0, 1.0  # µm, and amol/ms of KCl


def _point_source(voxel: float) -> Protocol:
    """Off the middle of any voxel. A neuropil with no surface takes no part."""
    rate = 1000 * RELEASE / (0.2 * 4 / 3 * math.pi * RADIUS**3)
    source = {"position": [-43, 7, 3], "radius": RADIUS, "start": 0, "duration": 5000, "rate": rate}
    return {
        "population": [{"cell": {"model": "neuropil"}, "surface": 0}],
        "tissue": {"size": [480, 400, 400], "voxel": voxel},
        "ions": {"drift": False},
        "glia": {"scale": 0},
        "source": [source],
        "k_electrode": [{"position": [57, 7, 3], "response_time": 0}],
        "record": {"interval": 1000, "grid_interval": 5000},
        "run": {"duration": 5000},
    }, {}


PROTOCOLS: dict[str, Protocol] = {
    **{f"point-{voxel}": _point_source(voxel) for voxel in (10, 20, 40)},
    "wave": (
        "spreading-depolarization",
        {"glia": halnes_astrocyte(), "ions.kcc2": 0, "run.duration": 32_000},
    ),
    "swelling-ball": (
        "spreading-depolarization",
        {
            "tissue": {"size": [240, 200, 160], "voxel": 20, "sealed": ["z"]},
            "source.position": [-20, 10, 0],
            "water": {"axon_permeability": 4.64, "glia_permeability": 11.6},
            "run.duration": 3000,
        },
    ),
}


def far_rise(run: xr.Dataset) -> float:
    """µM of K at the electrode."""
    return 1000 * float(run["electrode_k_rise"])


def wave(run: xr.Dataset, name: str) -> float:
    return float(run[f"wave_{name}"])


def recovery(run: xr.Dataset) -> float:
    """s."""
    return float(run["wave_duration"]) / 1000


def unaccounted(run: xr.Dataset) -> float:
    """The largest share of an ion's total that the budget ever misses."""
    voxels = math.prod(run.sizes[axis] for axis in "xyz")
    total = voxels * (run["resting_concentration"] * run["volume"]).sum(["location", "compartment"])
    return float((abs(run["budget_residual"].sum("compartment")) / total).max(skipna=False))


def excess_charge(run: xr.Dataset) -> float:
    return float(np.max(run["excess_charge"].values))


SUITE = Suite(
    PROTOCOLS,
    traces=("budget_residual", "excess_charge"),
    measures=[far_rise, wave, recovery, unaccounted, excess_charge],
    figures={},
)
