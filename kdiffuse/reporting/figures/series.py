"""The curves of a result, thinned and labelled."""

import math
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from dataclasses import dataclass, replace
from functools import partial
from typing import Any

import numpy as np

from kdiffuse._util.arrays import Floats, Ints
from kdiffuse.analysis.access import (
    each_run,
    followed_locations,
    location_name,
    location_segments,
    spike_feature,
    values,
)
from kdiffuse.analysis.clamp import TRANSIENT
from kdiffuse.analysis.summary import relative_to_first
from kdiffuse.physics.constants import NA, K
from kdiffuse.reporting.figures.colours import run_colour
from kdiffuse.reporting.figures.drawing import has_moving_ions

BLOCK = 200_000  # samples read from a file at once
SLOW_POINTS = 2000
_detail = ContextVar("detail", default=1)
GATE_TITLES = {
    "k_inactivation": "K channels not inactivated",
    "na_slow_inactivation": "Na channels not slowly inactivated",
    "kv3_inactivation": "Kv3 channels not inactivated",
    "hcn_activation": "HCN channels open",
    "nav17_slow_inactivation": "Nav1.7 not slowly inactivated",
}


@dataclass(frozen=True)
class Curve:
    label: str
    colour: str
    x: Floats
    y: Floats


@dataclass(frozen=True)
class Course:
    """A time course: curves against time in s."""

    name: str  # of its panel
    title: str
    unit: str
    curves: list[Curve]
    dotted: bool = False
    limits: tuple[float, float] | None = None


def shown_runs(result: Any) -> dict[str, Any]:
    """The runs by label, without the fixed leak shift of a comparison if it repeats control."""
    runs = each_run(result)
    if result.attrs["kind"] == "compare" and {"control", "fixed"} <= runs.keys():
        sampled = {"time": slice(None, None, max(1, result.sizes["time"] // SLOW_POINTS))}
        names = ["v", "site_spike_time" if "site_spike_time" in result else "cell_spike_time"]
        control, fixed = (runs[n][names].isel(sampled) for n in ("control", "fixed"))
        if all(np.array_equal(control[name], fixed[name], equal_nan=True) for name in control):
            del runs["fixed"]
    return runs


def thinned(trace: Any, points: int) -> tuple[Floats, Floats]:
    """Times in s and values, keeping the lowest and highest sample of every stretch."""
    time = trace["time"].values
    width = math.ceil(2 * time.size / points)
    if width <= 2:
        return time / 1000, trace.values.astype(float)
    step = width * max(1, BLOCK // width)
    times, kept = [], []
    for start in range(0, time.size, step):
        block = trace[start : start + step].values
        rows = np.pad(block, (0, -block.size % width), mode="edge").reshape(-1, width)
        ends = np.stack([rows.argmin(axis=1), rows.argmax(axis=1)], axis=1)
        chosen = np.unique(ends + width * np.arange(len(rows))[:, None])
        times.append(time[start + chosen])
        kept.append(block[chosen])
    return np.concatenate(times) / 1000, np.concatenate(kept).astype(float)


@contextmanager
def in_detail(times: int) -> Iterator[None]:
    """Within it, a potential keeps so many times the points, for a chart that zooms."""
    token = _detail.set(times)
    try:
        yield
    finally:
        _detail.reset(token)


def voltage_curve(run: Any, location: str, points: int) -> tuple[Floats, Floats]:
    """The potential, with every spike's peak put back however coarse the samples are."""
    time, v = thinned(run["v"].sel(location=location), points * _detail.get())
    peak_time, peak = (spike_feature(run, n, location) for n in ("spike_peak_time", "spike_peak"))
    peak_time, peak = peak_time[np.isfinite(peak)] / 1000, peak[np.isfinite(peak)]
    positions = np.searchsorted(time, peak_time)
    return np.insert(time, positions, peak_time), np.insert(v, positions, peak)


def nearest_location(run: Any) -> str:
    """The recorded location nearest the soma, or the start of a cell that has none."""
    distance = np.where(followed_locations(run), values(run, "distance"), np.inf)
    return str(values(run, "location")[distance.argmin()])


def probe_location(run: Any) -> str:
    return location_name(run, None)


def busiest_location(run: Any) -> str:
    """Where E_K and E_Na together move most; or the probe, if they do not move."""
    stride = max(1, run.sizes["time"] // 200)
    swing = np.ptp(run["reversal_potential"][::stride].values, axis=0)[:, [K, NA]].sum(axis=1)
    swing = np.nan_to_num(swing)
    return str(values(run, "location")[swing.argmax()]) if swing.any() else probe_location(run)


def _places(runs: dict[str, Any], choose: Callable[[Any], str]) -> dict[str, str]:
    """The location chosen in the first run with dynamic ions, or its own in a run that lacks it."""
    first = choose(next(filter(has_moving_ions, runs.values()), next(iter(runs.values()))))
    return {
        label: first if first in values(run, "location") else choose(run)
        for label, run in runs.items()
    }


def _course(
    runs: dict[str, Any],
    name: str,
    title: str,
    unit: str,
    places: dict[str, str],
    curve: Callable[[Any, str], tuple[Floats, Floats] | None],
) -> Course:
    """`curve` is given a run and its place, and gives None for a run that has no such thing."""
    curves = [
        Curve(label, run_colour(label, position), *found)
        for position, (label, run) in enumerate(runs.items())
        if (found := curve(run, places.get(label, "")))
    ]
    named = dict.fromkeys(places[c.label] for c in curves if c.label in places)
    return Course(name, f"{title} at {' or '.join(named)}" if named else title, unit, curves)


def voltage_courses(runs: dict[str, Any], points: int) -> list[Course]:
    """Near the soma, and at the probe if that is elsewhere. They share `points`."""
    near, far = (_places(runs, choose) for choose in (nearest_location, probe_location))
    places = {"voltage": far} if near == far else {"proximal_voltage": near, "voltage": far}
    curve = partial(voltage_curve, points=points // (len(runs) * len(places)))
    return [
        _course(runs, name, "Membrane potential", "mV", at, curve) for name, at in places.items()
    ]


def ion_courses(runs: dict[str, Any]) -> list[Course]:
    """K outside, Na inside, E_K, the first slow gate if the cell has one, and the pump."""
    places = _places(runs, busiest_location)
    gates = [
        gate
        for label, run in runs.items()
        for gate in _labels(run, "gate_name")
        if run["gate"].sel(gate_name=gate, location=places[label])[0].notnull()
    ][:1]
    outside, inside = {"compartment": "periaxonal"}, {"compartment": "axoplasm"}
    # The panel's name, its title, the unit, the variable, and the labels to pick from it.
    wanted: list[tuple[str, str, str, str, dict[str, str]]] = [
        ("k_outside", "K outside", "mM", "concentration", {"ion": "K"} | outside),
        ("na_inside", "Na inside", "mM", "concentration", {"ion": "Na"} | inside),
        ("e_k", "K reversal potential", "mV", "reversal_potential", {"ion": "K"}),
        *(
            ("gate", GATE_TITLES.get(g, f"Gate {g}"), "fraction", "gate", {"gate_name": g})
            for g in gates
        ),
        ("pump", "Pump current", "µA/cm²", "pump_current", {}),
    ]
    courses = [
        _course(runs, name, title, unit, places, partial(_slow_curve, name=variable, labels=labels))
        for name, title, unit, variable, labels in wanted
    ]
    return [course for course in courses if course.curves]


def _labels(run: Any, dim: str) -> list[str]:
    return [str(label) for label in run[dim].values] if dim in run.dims else []


def _slow_curve(
    run: Any, location: str, name: str, labels: dict[str, str]
) -> tuple[Floats, Floats] | None:
    if name not in run or any(label not in _labels(run, dim) for dim, label in labels.items()):
        return None
    return thinned(run[name].sel(location=location, **labels), SLOW_POINTS)


def amplitude_courses(runs: dict[str, Any]) -> list[Course]:
    """Each spike's rate of rise at the probe; or nothing, if no spike came there."""

    def curve(run: Any, location: str) -> tuple[Floats, Floats] | None:
        time, slope = (spike_feature(run, n, location) for n in ("spike_time", "spike_max_dvdt"))
        return (time / 1000, relative_to_first(slope)) if time.size else None

    places = _places(runs, probe_location)
    course = _course(
        runs, "rate_of_rise", "Spike's rate of rise", "relative to the first five", places, curve
    )
    return [replace(course, dotted=True)] if course.curves else []


def clamp_courses(runs: dict[str, Any], points: int) -> list[Course]:
    """The current through the voltage clamp; or nothing, if there is none."""

    def curve(run: Any, _: str) -> tuple[Floats, Floats] | None:
        return thinned(run["clamp_current"], points) if "clamp_current" in run else None

    course = _course(runs, "clamp_current", "Voltage-clamp current", "nA", {}, curve)
    if not course.curves:
        return []
    ranges = np.array([ionic_range(run) for run in runs.values() if "clamp_current" in run])
    return [replace(course, limits=(ranges.min(), ranges.max()))]


def ionic_range(run: Any) -> tuple[float, float]:
    """nA: limits for the clamp current that let the capacitive transient of a step run off."""
    time, current = run["time"].values, run["clamp_current"].values
    onset = values(run, "stimulus_time")
    edges = np.sort(np.concatenate([[-np.inf], onset, onset + values(run, "stimulus_width")]))
    since = time - edges[np.searchsorted(edges, time + 1e-9) - 1]
    kept = current[(since > TRANSIENT) & np.isfinite(current)]
    low, high = (kept.min(), kept.max()) if kept.size else (-1.0, 1.0)
    margin = 0.15 * (high - low) or 1e-3
    return float(low - margin), float(high + margin)


def distance_map(run: Any, columns: int) -> tuple[Floats, Floats, Floats]:
    """Edges in s and in µm, and the lowest potential in each cell, [distance, time]."""
    time = run["time"].values
    width = math.ceil(time.size / columns)
    step = width * max(1, BLOCK // (width * run.sizes["location"]))
    blocks = (run["v"][start : start + step].values for start in range(0, time.size, step))
    lowest = np.concatenate(
        [np.minimum.reduceat(block, np.arange(0, len(block), width)) for block in blocks]
    )
    shown = followed_locations(run)
    if "segment_kind" in run:  # no spike crosses the axolemma under myelin
        is_node = values(run, "segment_kind")[location_segments(run)] == "node"
        shown = shown & is_node if (shown & is_node).any() else shown
    distance, first = np.unique(run["distance"].values[shown], return_index=True)
    gaps = np.diff(distance) if distance.size > 1 else np.ones(1)
    edges = [distance[0] - gaps[0] / 2, *(distance[1:] - gaps / 2), distance[-1] + gaps[-1] / 2]
    return np.append(time[::width], time[-1]) / 1000, np.array(edges), lowest.T[shown][first]


def distance_title(run: Any) -> str:
    no_soma = "segment_kind" in run and "soma" not in values(run, "segment_kind")
    return f"distance from the {'start' if no_soma else 'soma'} (µm)"


@dataclass(frozen=True)
class KeyScale:
    """Where the values of a swept key lie along an axis."""

    order: Ints  # of the values, from left to right
    positions: Floats
    edges: Floats  # of the stretch around each
    is_numeric: bool
    is_log: bool = False


def key_scale(coordinate: Any) -> KeyScale:
    """Numbers lie at their values, on a log scale if that spreads them better."""
    given = coordinate.values
    if given.dtype.kind not in "fiu" or not np.isfinite(given).all() or np.unique(given).size < 2:
        order = np.arange(given.size)
        return KeyScale(order, order.astype(float), np.arange(given.size + 1) - 0.5, False)
    order = np.argsort(given)
    positions = given[order].astype(float)

    def widest_gap(x: Floats) -> float:
        return float(np.diff(x).max() / np.ptp(x))

    spans_a_decade = positions[-1] >= 10 * positions[0] > 0
    is_log = bool(spans_a_decade and widest_gap(np.log(positions)) < widest_gap(positions))
    x = np.log(positions) if is_log else positions
    edges = np.array([x[0] - (x[1] - x[0]) / 2, *(x[1:] + x[:-1]) / 2, x[-1] + (x[-1] - x[-2]) / 2])
    return KeyScale(order, positions, np.exp(edges) if is_log else edges, True, is_log)


def regime_grid(result: Any) -> Any:
    """The regime of each point of a sweep, or "failed"."""
    return result["regime"].where(result["status"] == "ok", "failed")
