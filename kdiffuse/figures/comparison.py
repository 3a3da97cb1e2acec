"""The figures of a comparison and of an explanation."""

from typing import Any

import numpy as np
from matplotlib.figure import Figure

from kdiffuse.analysis.access import each_run, location_name
from kdiffuse.analysis.summary import REFERENCE_SPIKES
from kdiffuse.figures.colours import BLUE, run_colour
from kdiffuse.figures.panels import draw_maps, draw_panel, draw_voltage
from kdiffuse.figures.series import amplitude_panel, ion_panels
from kdiffuse.figures.style import new_figure, styled

TITLES = {"control": "Control", "fixed": "Fixed leak shift", "dynamic": "Dynamic ions"}

EARLY_SPIKES = 100  # of a long train, whose early and late losses can have different causes


@styled()
def comparison_figure(result: Any) -> Figure:
    runs = each_run(result)
    figure = new_figure(10, 8.2, result.attrs["name"])
    halves = figure.add_gridspec(2, 1)
    upper, lower = figure.add_subfigure(halves[0]), figure.add_subfigure(halves[1])
    grid = upper.subplots(2, len(runs), sharex=True, sharey="row", squeeze=False)
    for position, (label, run) in enumerate(runs.items()):
        probe = location_name(run, None)
        title = f"{TITLES[label]}: {run['regime'].item()}"
        draw_voltage(grid[0, position], run, probe, run_colour(label, position), title)
    image = draw_maps(list(grid[1]), list(runs.values()))
    grid[0, 0].set_ylabel(f"potential at {probe} (mV)")
    grid[1, 0].set_ylabel("distance from soma (µm)")
    upper.colorbar(image, ax=grid[1, -1], label="between spikes (mV)")

    *timed, last = lower.subplots(2, 3).flat
    for axes, panel in zip(timed, [*ion_panels(result)[:4], amplitude_panel(result)], strict=True):
        draw_panel(axes, panel)
        axes.set_xlim(grid[0, 0].get_xlim())
    figure.legend(*timed[0].get_legend_handles_labels(), loc="outside lower center", ncols=3)
    shift = result["matching_leak_shift"].sortby("distance")
    last.plot(shift["distance"], shift, "o", markersize=3, color=BLUE)
    last.axhline(0, color="black", linewidth=0.5)
    last.set(
        title="Leak shift that matches the ions", xlabel="distance from soma (µm)", ylabel="mV"
    )
    return figure


@styled()
def explanation_figure(result: Any) -> Figure:
    runs = each_run(result)
    figure = new_figure(
        11, 1.2 + 0.72 * len(runs), f"{result.attrs['name']}: one thing frozen at a time"
    )
    probe = location_name(runs["nothing"], None)
    measures = _effects(result.sel(location=probe))
    grid = figure.add_gridspec(len(runs), 1 + len(measures), width_ratios=[3] + [1] * len(measures))
    colours = [run_colour(label, position) for position, label in enumerate(runs)]
    first = None
    for position, (label, run) in enumerate(runs.items()):
        axes = figure.add_subplot(grid[position, 0], sharex=first, sharey=first)
        first = first or axes
        draw_voltage(axes, run, probe, colours[position], "")
        axes.set_ylabel(f"{label}\n({run['regime'].item()})", rotation=0, ha="right", va="center")
        axes.tick_params(labelbottom=position == len(runs) - 1)
    assert first
    first.set_title(f"potential at {probe} (mV)")
    axes.set_xlabel("time (s)")
    for column, (title, (measure, form)) in enumerate(measures.items(), start=1):
        axes = figure.add_subplot(grid[:, column])
        bars = axes.barh(np.arange(len(runs)), measure.values, color=colours, height=0.5)
        axes.bar_label(bars, fmt=form, padding=2)
        axes.set(title=title, yticks=[], ylim=(len(runs) - 0.55, -0.45))
        axes.margins(x=0.85)  # room for a six-character label at either end
    return figure


def _effects(at_probe: Any) -> dict[str, tuple[Any, str]]:
    """What to draw as bars, each with its number format."""
    effects = {"depolarization (mV)": (at_probe["depolarization"], "%+.2f")}
    slope = at_probe["spike_max_dvdt"]
    if at_probe["afterdischarge_count"].any():
        effects["afterdischarge spikes"] = at_probe["afterdischarge_count"], "%d"
    elif slope.sizes["spike"] >= 2 * EARLY_SPIKES:
        means = slope.isel(spike=slice(EARLY_SPIKES)).coarsen(spike=REFERENCE_SPIKES).mean()
        loss = 100 * (1 - means.isel(spike=-1) / means.isel(spike=0))
        effects[f"loss by spike {EARLY_SPIKES} (%)"] = loss, "%.0f"
    return effects | {"loss of max dV/dt (%)": (100 * (1 - at_probe["final_amplitude"]), "%.0f")}
