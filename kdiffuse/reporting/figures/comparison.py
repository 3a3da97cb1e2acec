"""The panels of runs set side by side: conditions, scenarios, or causes frozen in turn."""

from collections.abc import Callable
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import SubFigure

from kdiffuse.analysis.access import each_run, followed_locations
from kdiffuse.analysis.summary import REFERENCE_SPIKES
from kdiffuse.reporting.figures.colours import BLUE, run_colour
from kdiffuse.reporting.figures.layout import MEDIUM, NARROW, WHOLE, Panel, Sheet, on_axes
from kdiffuse.reporting.figures.panels import (
    VOLTAGE_POINTS,
    draw_course,
    draw_maps,
    draw_voltage,
    last_time,
    run_key,
    shared_panels,
    slows_markedly,
)
from kdiffuse.reporting.figures.series import (
    Course,
    distance_title,
    probe_location,
    shown_runs,
    voltage_courses,
)
from kdiffuse.reporting.figures.style import add_colour_bar
from kdiffuse.reporting.text.wording import frozen_words, outcome_name
from kdiffuse.results.picking import is_all_neuropil

TITLES = {"control": "Control", "fixed": "Fixed leak shift", "dynamic": "Dynamic ions"}

EARLY_SPIKES = 100  # of a long train, whose early and late losses can have different causes


def comparison_sheet(result: Any, width: float) -> Sheet:
    runs, stacked = shown_runs(result), width < NARROW
    height = 0.2 + 0.5 * len(runs) if stacked else 1.0
    traces = [
        Panel(name, partial(draw, runs=runs, stacked=stacked), width=WHOLE, height=height)
        for name, draw in (("voltage", partial(_voltages, name=TITLES.get)), ("propagation", _maps))
    ]
    shift, own = result["matching_leak_shift"], []
    if is_all_neuropil(result):  # which has one location
        traces = traces[:1]
    elif shift.notnull().any():
        own.append(Panel("leak_shift", on_axes(_leak_shift, shift, next(iter(runs.values())))))
    shared = [replace(p, default=p.default and p.name != "pump") for p in shared_panels(runs, own)]
    overlays = [replace(panel, default=False) for panel in _overlays(runs)]
    return Sheet(result.attrs["name"], [*traces, *shared, *overlays])


def one_each(room: SubFigure, count: int, stacked: bool, ylabel: str) -> list[Axes]:
    """Axes with common scales, which are labelled once."""
    shape = (count, 1) if stacked else (1, count)
    grid = room.subplots(*shape, sharex=True, sharey=True, squeeze=False)
    for axes in grid[-1]:
        axes.set_xlabel("time (s)")
    # With an even number of rows, the label is centred on the gap between the middle two.
    grid[(len(grid) - 1) // 2, 0].set_ylabel(ylabel, y=0.5 if len(grid) % 2 else -0.2)
    return list(grid.flat)


def _voltages(
    room: SubFigure, runs: dict[str, Any], stacked: bool, name: Callable[[str], Any]
) -> None:
    probes = [probe_location(run) for run in runs.values()]
    alike = len(set(probes)) == 1
    grid = one_each(room, len(runs), stacked, f"potential{f' at {probes[0]}' * alike} (mV)")
    for position, (label, run) in enumerate(runs.items()):
        title = f"{name(label)}: {outcome_name(run)}"
        title += f" (at {probes[position]})" * (not alike)
        draw_voltage(grid[position], run, probes[position], run_colour(label, position), title)
    grid[0].set_xlim(0, last_time(runs))


def _maps(room: SubFigure, runs: dict[str, Any], stacked: bool) -> None:
    grid = one_each(room, len(runs), stacked, distance_title(next(iter(runs.values()))))
    image = draw_maps(grid, list(runs.values()))
    for axes, label in zip(grid, runs, strict=True):
        axes.set_title(f"{TITLES[label]}: potential between spikes")
    beside = grid[(len(grid) - 1) // 2 if stacked else -1]
    add_colour_bar(beside, image, "mV")


def _leak_shift(axes: Axes, shift: Any, run: Any) -> None:
    shift = shift[followed_locations(run)]
    axes.plot(shift["distance"], shift, "o", markersize=3, color=BLUE)
    axes.axhline(0, color="black", linewidth=0.5)
    axes.set(title="Leak shift that matches the ions", xlabel=distance_title(run), ylabel="mV")


def _overlays(runs: dict[str, Any]) -> list[Panel]:
    def draw(axes: Axes, course: Course) -> None:
        draw_course(axes, course, last_time(runs))
        for line in axes.lines:
            line.set(linewidth=0.6, alpha=0.75)

    return [
        Panel(
            course.name.replace("voltage", "overlay"),
            on_axes(draw, course),
            MEDIUM,
            key=run_key(runs),
        )
        for course in voltage_courses(runs, 4 * VOLTAGE_POINTS)
    ]


def scenarios_sheet(result: Any, width: float) -> Sheet:
    """Each run's potential alone, and then all laid over one another."""
    runs = each_run(result)
    draw = partial(_voltages, runs=runs, stacked=True, name=str)
    alone = Panel("voltage", draw, width=WHOLE, height=0.2 + 0.5 * len(runs))
    return Sheet(result.attrs["name"], [alone, *_overlays(runs), *shared_panels(runs, [])])


def explanation_sheet(result: Any, width: float) -> Sheet:
    runs = each_run(result)
    measures = _effects(result.sel(location=probe_location(runs["nothing"])))
    if is_all_neuropil(result):
        measures = {
            "Speed of the wave (mm/min)": (result["wave_speed"], "%.2f"),
            "DC shift (mV)": (result["wave_dc_shift"], "%.1f"),
        }
    if slows := slows_markedly(runs):
        measures["Slowing of the last spike (%)"] = result["slowing"], "%.0f"
    colours = [run_colour(label, position) for position, label in enumerate(runs)]

    def effects(room: SubFigure) -> None:
        grid = room.subplots(len(measures), squeeze=False)[:, 0]
        for axes, (title, (measure, form)) in zip(grid, measures.items(), strict=True):
            axes.barh(list(map(frozen_words, runs)), measure.values, color=colours, height=0.7)
            for row, value in enumerate(measure.values):
                if np.isfinite(value):
                    place = max(value, 0), row
                    axes.annotate(
                        form % value, place, (2, 0), textcoords="offset points", va="center"
                    )
            axes.set(xlabel=title, ylim=(len(runs) - 0.5, -0.5))
            low, high = np.nanmin([0, *measure.values]), np.nanmax([1e-9, *measure.values])
            axes.set_xlim(1.05 * low, high + 0.45 * (high - low))  # with room for the numbers

    height = max(0.2 + 0.34 * len(runs), len(measures) * (0.35 + 0.085 * len(runs)))
    voltages = partial(_voltages, runs=runs, stacked=True, name=frozen_words)
    own = [Panel("voltage", voltages, MEDIUM, height), Panel("effects", effects, MEDIUM, height)]
    shared = [replace(p, default=slows and p.name == "latency") for p in shared_panels(runs, [])]
    return Sheet(f"{result.attrs['name']}: one thing frozen at a time", [*own, *shared])


def _effects(at_probe: Any) -> dict[str, tuple[Any, str]]:
    """What to draw as bars, each with its number format."""
    effects = {
        "Depolarization at the end of stimulation (mV)": (at_probe["depolarization"], "%+.2f")
    }
    slope = at_probe["spike_max_dvdt"]
    if at_probe["afterdischarge_count"].any():
        effects["Spikes in the afterdischarge"] = at_probe["afterdischarge_count"], "%d"
    elif slope.sizes["spike"] >= 2 * EARLY_SPIKES:
        means = slope.isel(spike=slice(EARLY_SPIKES)).coarsen(spike=REFERENCE_SPIKES).mean()
        loss = 100 * (1 - means.isel(spike=-1) / means.isel(spike=0))
        effects[f"Rate of rise lost by spike {EARLY_SPIKES} (%)"] = loss, "%.0f"
    if at_probe["final_amplitude"].notnull().any():
        loss = 100 * (1 - at_probe["final_amplitude"])
        effects["Rate of rise lost by the last five spikes (%)"] = loss, "%.0f"
    return effects
