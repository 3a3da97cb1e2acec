"""The curves of a result, thinned and labelled, for the figures and the report alike."""

import math
from dataclasses import dataclass
from typing import Any

import numpy as np

from kdiffuse.analysis.access import each_run, location_name, spike_feature, values
from kdiffuse.analysis.summary import relative_to_first
from kdiffuse.arrays import Floats
from kdiffuse.figures.colours import run_colour
from kdiffuse.ions.constants import NA, K

BLOCK = 200_000  # samples read from a file at once
SLOW_POINTS = 2000
GATE_TITLES = {
    "k_inactivation": "K availability",
    "na_slow_inactivation": "Slow Na availability",
}


@dataclass(frozen=True)
class Curve:
    label: str
    colour: str
    x: Floats
    y: Floats


@dataclass(frozen=True)
class Panel:
    """Curves against time in s."""

    title: str
    unit: str
    curves: list[Curve]
    dotted: bool = False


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


def voltage_curve(run: Any, location: str, points: int) -> tuple[Floats, Floats]:
    """The potential, with every spike's peak put back however coarse the samples are."""
    time, v = thinned(run["v"].sel(location=location), points)
    peak_time, peak = (spike_feature(run, n, location) for n in ("spike_peak_time", "spike_peak"))
    peak_time, peak = peak_time[np.isfinite(peak)] / 1000, peak[np.isfinite(peak)]
    positions = np.searchsorted(time, peak_time)
    return np.insert(time, positions, peak_time), np.insert(v, positions, peak)


def busiest_location(runs: dict[str, Any]) -> str:
    """Where E_K and E_Na together move most; or the probe, if they do not move."""
    run = runs.get("dynamic", next(iter(runs.values())))
    stride = max(1, run.sizes["time"] // 200)
    swing = np.ptp(run["reversal_potential"][::stride].values, axis=0)[:, [K, NA]].sum(axis=1)
    return str(values(run, "location")[swing.argmax()]) if swing.any() else location_name(run, None)


def ion_panels(result: Any) -> list[Panel]:
    """K outside, Na inside, E_K, the first slow gate and the pump, with a curve for each run."""
    runs = each_run(result)
    location, gate = busiest_location(runs), str(result["gate_name"].values[0])
    wanted: list[tuple[str, str, str, dict[str, str]]] = [
        ("K outside", "mM", "concentration", {"ion": "K", "compartment": "periaxonal"}),
        ("Na inside", "mM", "concentration", {"ion": "Na", "compartment": "axoplasm"}),
        ("K reversal potential", "mV", "reversal_potential", {"ion": "K"}),
        (GATE_TITLES[gate], "share not inactivated", "gate", {"gate_name": gate}),
        ("Pump current", "µA/cm²", "pump_current", {}),
    ]
    return [
        Panel(
            f"{title}, {location}",
            unit,
            [
                Curve(
                    label,
                    run_colour(label, position),
                    *thinned(run[name].sel(location=location, **labels), SLOW_POINTS),
                )
                for position, (label, run) in enumerate(runs.items())
            ],
        )
        for title, unit, name, labels in wanted
    ]


def amplitude_panel(result: Any) -> Panel:
    curves = []
    for position, (label, run) in enumerate(each_run(result).items()):
        time = spike_feature(run, "spike_time", None) / 1000
        relative = relative_to_first(spike_feature(run, "spike_max_dvdt", None))
        curves.append(Curve(label, run_colour(label, position), time, relative))
    return Panel(f"Spike max dV/dt, {location_name(run, None)}", "of the first five", curves, True)


def distance_map(run: Any, columns: int) -> tuple[Floats, Floats, Floats]:
    """Edges in s and in µm, and the lowest potential in each cell, [distance, time]."""
    time = run["time"].values
    width = math.ceil(time.size / columns)
    step = width * max(1, BLOCK // (width * run.sizes["location"]))
    blocks = (run["v"][start : start + step].values for start in range(0, time.size, step))
    lowest = np.concatenate(
        [np.minimum.reduceat(block, np.arange(0, len(block), width)) for block in blocks]
    )
    distance, first = np.unique(run["distance"].values, return_index=True)
    gaps = np.diff(distance) if distance.size > 1 else np.ones(1)
    edges = [distance[0] - gaps[0] / 2, *(distance[1:] - gaps / 2), distance[-1] + gaps[-1] / 2]
    return np.append(time[::width], time[-1]) / 1000, np.array(edges), lowest.T[first]


def regime_grid(result: Any) -> Any:
    """The regime of each point of a sweep, or "failed"."""
    return result["regime"].where(result["status"] == "ok", "failed")
