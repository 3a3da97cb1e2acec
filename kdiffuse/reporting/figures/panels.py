"""The panels that a run and a set of runs have in common."""

from collections.abc import Callable
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.colors import Normalize
from matplotlib.lines import Line2D

from kdiffuse.analysis.access import followed_segments, stimulation_end, values
from kdiffuse.analysis.propagation import find_waves
from kdiffuse.reporting.figures.box import box_panels
from kdiffuse.reporting.figures.cell import cell_panels
from kdiffuse.reporting.figures.colours import BLACK, SERIES, run_colour
from kdiffuse.reporting.figures.layout import MEDIUM, Panel, on_axes
from kdiffuse.reporting.figures.nerve import nerve_panels
from kdiffuse.reporting.figures.series import (
    Course,
    amplitude_courses,
    clamp_courses,
    distance_map,
    ion_courses,
    thinned,
    voltage_curve,
)
from kdiffuse.reporting.figures.tissue import tissue_panels
from kdiffuse.reporting.text.wording import probe_name

VOLTAGE_POINTS = 4000
MAP_COLUMNS = 100
MOST_TICKS = 200  # along time; more would hide the map
MARKED_SLOWING = 10.0  # %


def run_key(runs: dict[str, Any]) -> list[Line2D]:
    """The legend's entries for runs that are laid over one another."""
    lines = [
        Line2D([], [], color=run_colour(label, position), linewidth=2, label=label)
        for position, label in enumerate(runs)
    ]
    return lines if len(runs) > 1 else []


def _time_courses(runs: dict[str, Any]) -> list[Panel]:
    courses = [*clamp_courses(runs, VOLTAGE_POINTS), *ion_courses(runs), *amplitude_courses(runs)]
    return [
        Panel(course.name, on_axes(draw_course, course, last_time(runs)), key=run_key(runs))
        for course in courses
    ]


def pulse_latencies(run: Any) -> tuple[Any, Any]:
    """The number, from 1, of each pulse that sent a spike to the probe, and the ms that it took."""
    waves = find_waves(run)
    arrival = waves.arrival[:, int(values(run, "probe_site"))]
    arrived = (waves.pulse >= 0) & np.isfinite(arrival)
    pulse, first = np.unique(waves.pulse[arrived], return_index=True)
    return pulse + 1, arrival[arrived][first] - values(run, "stimulus_time")[pulse]


def slows_markedly(runs: dict[str, Any]) -> bool:
    """Whether slowing is the finding, as it is not where a run fires by itself."""
    return not any(run["afterdischarge_count"] for run in runs.values()) and any(
        abs(float(run.get("slowing", 0))) >= MARKED_SLOWING for run in runs.values()
    )


def _latency(runs: dict[str, Any]) -> list[Panel]:
    """As microneurographers plot activity-dependent slowing."""
    found = {label: pulse_latencies(run) for label, run in runs.items() if "probe_site" in run}
    if all(pulse.size < 2 for pulse, _ in found.values()):
        return []

    def draw(axes: Axes) -> None:
        for position, (label, (pulse, latency)) in enumerate(found.items()):
            size = 7 if pulse.size < 20 else 2.5
            axes.plot(pulse, latency, ".", color=run_colour(label, position), markersize=size)
        places = map(probe_name, runs.values())
        axes.set(title=f"Latency at {' or '.join(dict.fromkeys(places))}", xlabel="pulse number")
        axes.set_ylabel("ms from the pulse")
        axes.locator_params("x", integer=True)

    default = len(runs) == 1 or slows_markedly(runs)
    return [Panel("latency", on_axes(draw), default=default, key=run_key(runs))]


def _electrode_potential(runs: dict[str, Any]) -> list[Panel]:
    """Of every electrode in a lone run, and else of each run's first."""
    traces = {
        label: (run["electrode_potential"][:, 0], run_colour(label, position))
        for position, (label, run) in enumerate(runs.items())
        if "electrode_potential" in run
    }
    if not traces:
        return []
    if len(runs) == 1:
        every = next(iter(runs.values()))["electrode_potential"].T
        traces = {t["electrode"].item(): (t, SERIES[k % len(SERIES)]) for k, t in enumerate(every)}
    names = dict.fromkeys(trace["electrode"].item() for trace, _ in traces.values())

    def draw(axes: Axes) -> None:
        for label, (trace, colour) in traces.items():
            named = label if len(runs) == 1 < len(traces) else None
            axes.plot(*thinned(trace, VOLTAGE_POINTS), color=colour, linewidth=0.7, label=named)
        axes.set(title=f"Extracellular potential at {', '.join(names)}", ylabel="µV")
        axes.set(xlabel="time (s)", xlim=(0, last_time(runs)))

    return [Panel("electrode_potential", on_axes(draw), MEDIUM, key=run_key(runs))]


def _along_myelin(runs: dict[str, Any]) -> list[Panel]:
    """The highest K outside each segment of a myelinated fiber, with a dot at each node."""
    shown = {
        label: run.isel(segment=followed_segments(run))
        for label, run in runs.items()
        if "segment_peak_k" in run and run["segment_kind"][0] == "node" and "cell" not in run.dims
    }

    def draw(axes: Axes) -> None:
        for label, run in shown.items():
            colour = run_colour(label, list(runs).index(label))
            is_node = run["segment_kind"].values == "node"
            distance, peak = run["segment_distance"].values / 1000, run["segment_peak_k"].values
            axes.plot(distance, peak, color=colour, linewidth=0.7)
            axes.plot(distance[is_node], peak[is_node], ".", color=colour, markersize=3)
        axes.set(title="Highest K outside (dots are nodes)", xlabel="distance (mm)", ylabel="mM")

    varies = any(np.ptp(run["segment_peak_k"].values) for run in shown.values())
    return [Panel("k_along_myelin", on_axes(draw), key=run_key(runs))] if varies else []


# Each is given the runs by label (a lone run is "run"), and gives the panels that they hold
# the data for. A run, a comparison and an explanation all offer these.
SOURCES: list[Callable[[dict[str, Any]], list[Panel]]] = [
    box_panels,
    nerve_panels,
    tissue_panels,
    _electrode_potential,
    _time_courses,
    _latency,
    _along_myelin,
]


def shared_panels(runs: dict[str, Any], own: list[Panel]) -> list[Panel]:
    """Those of every source, then the caller's `own`, then the drawings of a branched cell."""
    return [*(panel for source in SOURCES for panel in source(runs)), *own, *cell_panels(runs)]


def draw_course(axes: Axes, course: Course, end: float) -> None:
    """From 0 to `end` s."""
    look: dict[str, Any] = (
        {"marker": ".", "markersize": 2.5, "linestyle": ""} if course.dotted else {}
    )
    for curve in course.curves:
        axes.plot(curve.x, curve.y, color=curve.colour, **look)
    axes.set(title=course.title, xlabel="time (s)", ylabel=course.unit)
    axes.set(xlim=(0, end), ylim=course.limits)


def last_time(runs: dict[str, Any]) -> float:
    """s"""
    return max(1e-6, *(float(run["time"][-1]) / 1000 for run in runs.values()))


def draw_voltage(axes: Axes, run: Any, location: str, colour: str, title: str) -> None:
    """The potential, under a bar that spans the stimulation."""
    time, v = voltage_curve(run, location, VOLTAGE_POINTS)
    axes.plot(time, v, color=colour, linewidth=0.5)
    if run["stimulus_time"].size:
        span = [float(run["stimulus_time"][0]) / 1000, stimulation_end(run) / 1000]
        axes.plot(span, [0.99] * 2, color=BLACK, linewidth=2, transform=axes.get_xaxis_transform())
    axes.set(title=title, xlim=(0, max(time[-1], 1e-6)))
    axes.margins(y=0.08)


def draw_maps(panels: list[Axes], runs: list[Any]) -> Any:
    """The potential between spikes, on one colour scale, with a tick for each spike."""
    maps = [distance_map(run, MAP_COLUMNS) for run in runs]
    low, high = np.percentile(np.concatenate([v.ravel() for *_, v in maps]), [0, 99.5])
    scale = Normalize(low, max(high, low + 1))
    for axes, run, (time, distance, v) in zip(panels, runs, maps, strict=True):
        image = axes.pcolormesh(time, distance, v, norm=scale, cmap="cividis", rasterized=True)
        spikes = run["site_spike_time"].values / 1000
        if "fiber_count" in run:
            spikes[run["site_fiber"].values != 0] = np.nan
        if spikes.shape[1] <= MOST_TICKS:
            places = np.broadcast_to(run["site_distance"].values[:, None], spikes.shape)
            size = min(5, 0.5 * 72 * axes.bbox.height / axes.figure.dpi / len(distance))
            axes.plot(spikes.ravel(), places.ravel(), "|", color="white", ms=max(size, 2), mew=0.4)
        axes.set(ylim=distance[[0, -1]])
    return image
