"""The default myelinated fiber, against human threshold tracking and a separate program."""

from typing import Any

import numpy as np
import xarray as xr
from matplotlib.figure import Figure

from kdiffuse.reporting.figures.plotting import plot
from kdiffuse.validation.targets import Protocol, Runs, Suite

TRAIN, AFTER = 3000.0, 1000.0  # ms
LONG_TRAIN, LONG_AFTER = 600_000.0, 5000.0  # ms, as in Kiernan et al. 2004
# At the step of the reference values. Settling and long trains would take NEURON many minutes.
_LONG = {"run.engine": "fast", "run.dt": 0.005, "glia.scale": 0}
_FIBER = {"cell": {"model": "myelinated"}, "stimulus": [{"start": 0.1, "count": 1}]}


def _spike(diameter: float, changes: dict[str, Any]) -> Protocol:
    return _FIBER, changes | {"cell.diameter": diameter, "run.duration": 1.5}


def _in_bath(bath_k: float, changes: dict[str, Any] | None = None) -> Protocol:
    settled = {"ions.bath_k": bath_k, "run.start": "settled", "run.duration": 50}
    return _FIBER, _LONG | settled | (changes or {})


def _train(**changes: Any) -> Protocol:
    train = {"stimulus.start": 0, "stimulus.count": 600, "run.duration": TRAIN + AFTER}
    record = {"record.locations": ["node6", "internode6c"], "record.interval": 1}
    return "myelin-200hz", _LONG | train | record | changes


def _test_after_train(wait: float, count: int = 600) -> Protocol:
    """The first stimulus is the test, so many ms after the train has ended."""
    test = {"location": "node6", "start": TRAIN + wait, "count": 1}
    train = {"start": 0, "frequency": 200, "count": count}
    changes = {"cell.diameter": 10, "stimulus": [test, train], "run.duration": TRAIN + wait + 2}
    return "myelin-200hz", _LONG | changes


def _at_8_hz(length: float) -> Protocol:
    changes = {"cell.nodes": 11, "ions.active_fraction": 1, "run.duration": length + LONG_AFTER}
    train = {"start": 0, "frequency": 8, "count": round(8 * length / 1000)}
    given = {"stimulus": [train] if length else [], "record.interval": 1000}
    return "myelin-excitability", _LONG | changes | given


PROTOCOLS: dict[str, Protocol] = {
    "clinical": ("myelin-excitability", _LONG | {"cell.nodes": 21}),
    **{f"{diameter:g}um": _spike(diameter, {}) for diameter in (2, 5.7, 10, 16)},
    **{f"{diameter:g}um-5us": _spike(diameter, _LONG) for diameter in (2, 5.7, 16)},
    **{f"{level:g}mM": _in_bath(level) for level in (2, 4.5, 6, 7, 8, 9, 9.5, 10)},
    **{f"{level:g}mM-threshold": _in_bath(level) for level in (2, 4.5, 6, 7, 8, 9)},
    "20mM-fixed": _in_bath(20, {"ions.mode": "fixed", "stimulus": [], "run.duration": 100}),
    "rested": _at_8_hz(0),
    "8hz": _at_8_hz(LONG_TRAIN),
    "rested-threshold": _test_after_train(1000, count=1),
    "1s-threshold": _test_after_train(1000),
    "10s-threshold": _test_after_train(10_000),
    "10um-train": _train(**{"cell.diameter": 10, "stimulus.amplitude": 4}),
    "2um-train": _train(**{"ions.active_fraction": 1}),
}


def index(found: xr.Dataset, name: str, bath_k: float = 4.5) -> float:
    return float(found[f"{name}_by_k"].sel(bath_k=bath_k))


def index_change(found: xr.Dataset, name: str) -> float:
    """From the usual bath to 6 mM."""
    return index(found, name, 6) - index(found, name)


def velocity(run: xr.Dataset) -> float:
    return float(run["conduction_velocity"])


def velocity_per_diameter(run: xr.Dataset, diameter: float) -> float:
    return velocity(run) / diameter


def arrived(run: xr.Dataset) -> float:
    return float(run["arrived_count"] + run["ectopic_count"])


def potential(run: xr.Dataset, at: float = 0) -> float:
    """At the first location."""
    return float(np.interp(at, run["time"], run["v"].values[:, 0]))


def rise(run: xr.Dataset, ion: str, compartment: str, location: str) -> float:
    """mM by the end of the train."""
    level = run["concentration"].sel(ion=ion, compartment=compartment, location=location)
    return float(np.interp(TRAIN, run["time"], level) - level[0])


def threshold_change(usual: xr.Dataset, changed: xr.Dataset) -> float:
    return 100 * float(changed["threshold"] / usual["threshold"] - 1)


def tracked_rise(rested: xr.Dataset, after_train: xr.Dataset, name: str) -> float:
    """%, for the longest test that the variable has."""
    before, after = (found[name].values.flat[-1] for found in (rested, after_train))
    return 100 * float(after / before - 1)


def slowing(usual: xr.Dataset, changed: xr.Dataset) -> float:
    return 100 * (1 - velocity(changed) / velocity(usual))


def _clinical(runs: Runs) -> Figure:
    return plot(runs["clinical"])


_MEASURES: list[Any] = [index, index_change, velocity, velocity_per_diameter, arrived]
SUITE = Suite(
    PROTOCOLS,
    ("v", "concentration"),
    [*_MEASURES, potential, rise, threshold_change, tracked_rise, slowing],
    {"curves": _clinical},
    searches={name: ("activation", "0.3:4") for name in PROTOCOLS if name.endswith("threshold")},
    tracked=("clinical",),
    tracked_after=("rested", "8hz"),
)
