"""The panels of a nerve: its compound potential, and which of its fibers were recruited."""

from typing import Any

import numpy as np
from matplotlib import colormaps
from matplotlib.axes import Axes

from kdiffuse.analysis.compound import MEASURED, Wave, waves_of_run
from kdiffuse.reporting.figures.colours import GREY, SERIES, run_colour
from kdiffuse.reporting.figures.layout import MEDIUM, Panel, Sheet, on_axes

COURSES = {"cap_area": ("Area", "µV ms"), "cap_latency": ("Latency", "ms from the pulse")}


def nerve_panels(runs: dict[str, Any]) -> list[Panel]:
    panels = []
    seen = {n: r for n, r in runs.items() if "cap_area" in r and (r["cap_area"][:, 0] > 0).any()}
    if seen:
        label = "dynamic" if "dynamic" in seen else next(iter(seen))
        of = f" ({label})" * (len(runs) > 1)
        is_nerve = "recruited_share" in seen[label]
        panels.append(Panel("cap", on_axes(_waves, seen[label], of), default=is_nerve))
        for name in COURSES if seen[label].sizes["pulse"] > 1 else ():
            panels.append(Panel(name, on_axes(_course, seen, list(runs), name), default=is_nerve))
    run = runs.get("dynamic", next(iter(runs.values())))
    if "fiber_recruited" in run and "stimulus_extracellular" in run:
        panels.append(Panel("recruited", on_axes(_recruited, run)))
    return panels


def draw_waves(axes: Axes, waves: list[Wave], title: str) -> None:
    colours = colormaps["viridis"](np.linspace(0, 0.85, len(waves)))
    for (pulse, lag, wave), colour in zip(waves, colours, strict=True):
        is_named = len(waves) > 1 and pulse in (waves[0][0], waves[-1][0])
        axes.plot(lag, wave, color=colour, linewidth=0.9, label=f"pulse {pulse}" * is_named)
    axes.set(title=title, xlabel="time from the pulse (ms)", ylabel="µV")
    axes.margins(x=0)
    if len(waves) > 1:
        axes.legend(handlelength=1, borderpad=0, labelspacing=0.1)


def _waves(axes: Axes, run: Any, of: str) -> None:
    draw_waves(axes, waves_of_run(run), f"Compound potential at {run['electrode'].values[0]}{of}")


def _course(axes: Axes, runs: dict[str, Any], labels: list[str], name: str) -> None:
    for label, run in runs.items():
        colour, size = run_colour(label, labels.index(label)), 7 if run.sizes["pulse"] < 20 else 2.5
        look: dict[str, Any] = {
            "color": colour,
            "markersize": size,
            "label": label * (len(labels) > 1),
        }
        axes.plot(run["stimulus_time"] / 1000, run[name][:, 0], ".", **look)
    _label_course(axes, name)


def _label_course(axes: Axes, name: str) -> None:
    words, unit = COURSES[name]
    axes.set(title=f"{words} of the compound potential", xlabel="time (s)", ylabel=unit)
    if name == "cap_area":
        axes.set_ylim(0, 1.05 * axes.get_ylim()[1])


def _recruited(axes: Axes, run: Any) -> None:
    """By the two things that set a fiber's threshold."""
    groups, fired = run["fiber_group"].values, run["fiber_recruited"].values > 0
    z, diameter = run["fiber_z"].values, run["fiber_diameter"].values
    for number, name in enumerate(names := dict.fromkeys(groups.tolist())):
        own, colour = groups == name, SERIES[number % len(SERIES)]
        label = name * (1 < len(names) <= len(SERIES))
        axes.plot(z[own & fired], diameter[own & fired], "o", color=colour, ms=4, label=label)
    axes.plot(z[~fired], diameter[~fired], "o", color=GREY, markerfacecolor="none", ms=4)
    axes.set(title="Recruited fibers (filled)", xlabel="z across the nerve (µm)")
    axes.set_ylabel("diameter (µm)")


def compound_sheet(table: Any) -> Sheet:
    """Of a table that `measure` gave."""
    trains = table.dropna(subset=MEASURED[0]).groupby(
        [*{"file"} & {*table}, "electrode"], sort=False
    )

    def draw(axes: Axes, name: str) -> None:
        column = next(title for title in MEASURED if title.startswith(name))
        for number, (labels, rows) in enumerate(trains):
            label = " ".join(labels) * (name == "cap_area" and 1 < len(trains) <= len(SERIES))
            colour = SERIES[number % len(SERIES)]
            axes.plot(rows["time_ms"] / 1000, rows[column], ".", color=colour, label=label)
        _label_course(axes, name)

    panels = [Panel(name, on_axes(draw, name)) for name in COURSES]
    if waves := table.attrs.get("waves"):
        title = f"Compound potential at {table['electrode'].iloc[0]}"
        panels.insert(0, Panel("cap", on_axes(draw_waves, waves, title), MEDIUM))
    return Sheet("The compound action potential of each pulse", panels)
