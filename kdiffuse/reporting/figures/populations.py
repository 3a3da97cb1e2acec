"""The panels of a result with many cells: a raster, each population's rate, and where they lie."""

from dataclasses import replace
from functools import partial
from itertools import cycle
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import SubFigure
from matplotlib.lines import Line2D

from kdiffuse.analysis.access import each_run, population_columns, sweep_dims, values
from kdiffuse.analysis.populations import MAIN_MEASURES
from kdiffuse.reporting.figures.colours import (
    BLACK,
    GREEN,
    GREY,
    INDIGO,
    OLIVE,
    ORANGE,
    PURPLE,
    SKY,
    WINE,
    run_colour,
)
from kdiffuse.reporting.figures.comparison import TITLES, one_each
from kdiffuse.reporting.figures.drawing import has_moving_ions
from kdiffuse.reporting.figures.layout import MEDIUM, NARROW, WHOLE, Panel, Sheet, on_axes
from kdiffuse.reporting.figures.panels import VOLTAGE_POINTS, last_time, run_key, shared_panels
from kdiffuse.reporting.figures.regimes import label_axis, set_key_axis, slices
from kdiffuse.reporting.figures.series import key_scale, shown_runs, voltage_curve
from kdiffuse.reporting.figures.style import add_colour_bar
from kdiffuse.reporting.text.wording import MEASURES, frozen_words, measure_of

COLOURS = INDIGO, ORANGE, GREEN, PURPLE, WINE, SKY, OLIVE  # none of which is a condition's
RATE_BINS, SHORTEST_BIN = 50, 10.0  # over the run, and ms
MOST_TICKS = 150_000  # spikes in a raster. With more, only every second or third cell is drawn.
MOST_SHOWN = 4  # populations that get panels of their own unless more are asked for
_OF_ONE_PLACE = "e_k", "gate", "pump", "rate_of_rise", "cell_k", "cell_na"


def population_sheet(result: Any, width: float) -> Sheet:
    kind, title = result.attrs["kind"], result.attrs["name"]
    if kind == "sweep":
        return _sweep_sheet(result)
    runs = shown_runs(result)
    names = list(dict.fromkeys(n for run in runs.values() for n in run["population"].values))
    colours = dict(zip(names, cycle(COLOURS)))
    key = [
        Line2D([], [], color=colour, linewidth=4, label=name) for name, colour in colours.items()
    ]
    if any(np.isfinite(run["cell_block_start"]).any() for run in runs.values()):
        key.append(Line2D([], [], color=BLACK, marker="x", linestyle="", label="start of block"))
    stacked = width < NARROW or len(runs) > 3
    words = TITLES | {"run": "Spikes of every cell"}
    titles = [frozen_words(n) if kind == "explain" else words.get(n, n) for n in runs]
    raster = partial(_rasters, runs=runs, titles=titles, colours=colours, stacked=stacked)
    height = max(1.4, 0.2 + 0.55 * len(runs) * stacked)
    panels = [Panel("raster", raster, WHOLE if kind != "explain" else MEDIUM, height, key=key)]
    if kind == "explain":
        panels.append(Panel("effects", partial(_effects, result=result), MEDIUM, height))
    if len(runs) == 1:
        panels.append(Panel("rates", on_axes(_rates, runs, colours), WHOLE))
    for number, name in enumerate(names):
        is_usual = number < MOST_SHOWN and kind != "explain"
        if len(runs) > 1:
            draw = on_axes(_rates, runs, {name: ""})
            panels.append(Panel(f"rate_{name.lower()}", draw, MEDIUM, 1, is_usual, run_key(runs)))
        shown = next(filter(has_moving_ions, runs.values()), next(iter(runs.values())))
        if (place := _first_location(shown, name)) is not None:
            draw = on_axes(_voltage, shown, place, colours[name] if kind == "run" else GREY)
            panels.append(
                Panel(f"voltage_{name.lower()}", draw, MEDIUM, 1, is_usual and kind == "run")
            )
    others = [Panel("cells", on_axes(_cells, shown), MEDIUM), *shared_panels(runs, [])]
    usual = [p.default and kind != "explain" and p.name not in _OF_ONE_PLACE for p in others]
    panels += [
        replace(panel, default=is_usual) for panel, is_usual in zip(others, usual, strict=True)
    ]
    return Sheet(title + " (partial)" * (result.attrs.get("completion") == "partial"), panels)


def _first_location(run: Any, population: str) -> str | None:
    cells = values(run, "segment_cell")[values(run, "location_segment")]
    own = values(run, "location")[values(run, "cell_population")[cells] == population]
    return str(own[0]) if own.size else None


def _voltage(axes: Axes, run: Any, location: str, colour: str) -> None:
    axes.plot(*voltage_curve(run, location, VOLTAGE_POINTS), color=colour, linewidth=0.5)
    axes.set(title=f"Membrane potential at {location}", xlabel="time (s)", ylabel="mV")
    axes.margins(x=0)


def _rasters(
    room: SubFigure, runs: dict[str, Any], titles: list[str], colours: dict[str, str], stacked: bool
) -> None:
    grid = one_each(room, len(runs), stacked, "cell")
    cells = max(run.sizes["cell"] for run in runs.values())
    for axes, run, title in zip(grid, runs.values(), titles, strict=True):
        times = values(run, "cell_spike_time") / 1000
        every = 1 + int(np.isfinite(times).sum()) // MOST_TICKS
        size = np.clip(0.6 * 72 * axes.bbox.height / room.dpi / cells * every, 0.8, 8)
        for name, colour in colours.items():
            own = np.flatnonzero(values(run, "cell_population") == name)[::every]
            row, spike = np.nonzero(np.isfinite(times[own]))
            look: dict[str, Any] = {"ms": size, "mew": 0.7, "rasterized": row.size > 5000}
            axes.plot(times[own[row], spike], own[row], "|", color=colour, **look)
        if np.isfinite(starts := values(run, "cell_block_start")).any():
            axes.plot(starts / 1000, np.arange(starts.size), "x", color=BLACK, ms=2.5, mew=0.5)
        axes.set_title(title + f" (one cell in {every})" * (every > 1))
        axes.locator_params("y", integer=True)
    grid[0].set(xlim=(0, last_time(runs)), ylim=(cells - 0.5, -0.5))


def _rates(axes: Axes, runs: dict[str, Any], colours: dict[str, str]) -> None:
    """A population with no colour of its own has that of each run."""
    end = 1000 * last_time(runs)
    edges = np.linspace(0, end, 1 + int(np.clip(end / SHORTEST_BIN, 1, RATE_BINS)))
    for position, (label, run) in enumerate(runs.items()):
        for name, colour in colours.items():
            times = values(run, "cell_spike_time")[values(run, "cell_population") == name]
            if len(times):
                rate = 1000 * np.histogram(times[np.isfinite(times)], edges)[0] / edges[1]
                x, y = np.repeat(edges / 1000, 2)[1:-1], np.repeat(rate / len(times), 2)
                axes.plot(x, y, color=colour or run_colour(label, position), linewidth=0.9)
    whose = "each population" if len(colours) > 1 else next(iter(colours))
    axes.set(title=f"Mean rate of {whose}, in bins of {edges[1]:.3g} ms", xlabel="time (s)")
    axes.set(ylabel="Hz", xlim=(0, end / 1000), ylim=(0, None))


def _cells(axes: Axes, run: Any) -> None:
    """Seen along the axis on which they are least spread."""
    position = values(run, "cell_position")
    across = sorted(np.argsort(-np.ptp(position, axis=0).round(-1), kind="stable")[:2])
    name, words, unit = ("cell_peak_k", "Highest K outside", "mM")
    if not has_moving_ions(run):
        name, words, unit = ("cell_rate", "Mean rate", "Hz")
    order = np.argsort(level := values(run, name))
    size = np.clip(3000 / level.size, 2, 40)
    limits: dict[str, Any] = {"vmin": level.min(), "vmax": max(level.max(), level.min() + 0.01)}
    first, second = position[order][:, across].T
    dots = axes.scatter(first, second, size, level[order], linewidths=0, **limits)
    add_colour_bar(axes, dots, unit)
    x, y = (f"{'xyz'[axis]} (µm)" for axis in across)
    axes.set(title=f"{words}, by cell", xlabel=x, ylabel=y)
    axes.set_aspect("equal", adjustable="datalim")


def _effects(room: SubFigure, result: Any) -> None:
    """Bars of each population's rate, and of any other main measure that differs."""
    labels = list(each_run(result))
    columns = {
        name: column.values
        for name, column in population_columns(result).items()
        if name.startswith(MAIN_MEASURES[0])
        or (name.startswith(MAIN_MEASURES) and column.max() - column.min() > 0.05)
    }
    shown = list(columns)[:MOST_SHOWN]
    colours = [run_colour(label, position) for position, label in enumerate(labels)]
    for axes, name in zip(room.subplots(len(shown), squeeze=False)[:, 0], shown, strict=True):
        axes.barh(list(map(frozen_words, labels)), columns[name], color=colours, height=0.7)
        axes.set(xlabel=measure_of(name)[0], ylim=(len(labels) - 0.5, -0.5))


def _sweep_sheet(result: Any) -> Sheet:
    dims, names = sweep_dims(result), result["population"].values.tolist()
    measures = {
        name: name.removeprefix("population_") for name in (*MAIN_MEASURES, "population_peak_k")
    }
    if len(dims) == 1:
        panels = [Panel(n, on_axes(_lines, result, name), MEDIUM) for name, n in measures.items()]
        return Sheet(result.attrs["name"], panels)
    maps = slices(result)
    panels = [
        Panel(
            f"{short}_{population.lower()}" + f"_{number + 1}" * (len(maps) > 1),
            on_axes(
                _map, part[name].sel(population=population), dims, f"{name}.{population}", title
            ),
            default=name in MAIN_MEASURES
            and names.index(population) < MOST_SHOWN
            and number < MOST_SHOWN,
        )
        for number, (title, part) in enumerate(maps)
        for population in names
        for name, short in measures.items()
    ]
    return Sheet(result.attrs["name"], panels)


def _lines(axes: Axes, result: Any, name: str) -> None:
    scale = key_scale(result[sweep_dims(result)[0]])
    for population, colour in zip(result["population"].values.tolist(), cycle(COLOURS)):
        found = result[name].sel(population=population).values[scale.order]
        look = {"color": colour, "label": population}
        axes.plot(scale.positions, found, "o-", ms=3, **look)
    axes.set_ylabel(MEASURES[name][0])
    if name in MAIN_MEASURES[1:]:
        axes.set_ylim(-0.03, 1.03)
    set_key_axis(axes, result)


def _map(axes: Axes, found: Any, dims: list[str], name: str, title: str) -> None:
    limits: dict[str, Any] = {"vmin": 0, "vmax": 1} if name.startswith(MAIN_MEASURES[1:]) else {}
    image = axes.imshow(found.values.T, origin="lower", aspect="auto", **limits)
    add_colour_bar(axes, image, "")
    for axis, dim in zip((axes.xaxis, axes.yaxis), dims, strict=False):
        label_axis(axis, found[dim])
    axes.set_title("\n".join(filter(None, [measure_of(name)[0], title])))
