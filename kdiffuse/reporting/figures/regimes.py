"""The regime map of a sweep, and the trials of a search for activation or block."""

import itertools
import math
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.axis import Axis
from matplotlib.colors import to_rgb
from matplotlib.figure import SubFigure
from matplotlib.patches import Patch

from kdiffuse.analysis.access import sweep_dims
from kdiffuse.analysis.summary import RARE_REGIMES, regime_words
from kdiffuse.io.units import unit_of
from kdiffuse.reporting.figures.colours import BLUE, BY_REGIME, GREY, VERMILION
from kdiffuse.reporting.figures.layout import WHOLE, Panel, Sheet, on_axes
from kdiffuse.reporting.figures.series import key_scale, regime_grid
from kdiffuse.reporting.figures.style import plain_log_axis
from kdiffuse.reporting.text.runs import findings
from kdiffuse.reporting.text.sweeps import axis_title, has_spikes, tissue_measures
from kdiffuse.studies.excitation import value_text

MOST_MAPS = 12
MOST_TICKS = 14
MOST_NUMBERED = 14  # rows of cells
LEAST_MAP = 3.0  # inches wide
DIGIT = 0.065  # inches
NUMBERED = "Numbers count the spikes of the afterdischarge"
MEASURES = {
    "afterdischarge": ("afterdischarge_count", "afterdischarge spikes"),
    "peak_k": ("peak_k_outside", "peak K outside (mM)"),
}
IN_TISSUE = {
    "recruited_share": ("recruited", "share recruited"),
    "first_cap_area": ("cap_area", "compound area (µV ms)"),
    "first_cap_latency": ("cap_latency", "its latency (ms)"),
    "cap_change": ("cap_change", "its change in the train (%)"),
    "electrode_k_rise": ("electrode_k", "rise at K electrode (mM)"),
    "space_change": ("swelling", "change of the space (%)"),
    "wave_speed": ("wave_speed", "speed of the wave (mm/min)"),
    "wave_dc_shift": ("dc_shift", "DC shift (mV)"),
}


def value_labels(coordinate: Any) -> list[str]:
    return [f"{v:.4g}" if isinstance(v, float) else str(v)[:24] for v in coordinate.values.tolist()]


def slices(result: Any) -> list[tuple[str, Any]]:
    """The sweep cut into maps of its first two keys, each with its title."""
    others = sweep_dims(result)[2:]
    positions = itertools.product(*(range(result.sizes[dim]) for dim in others))
    maps = []
    for position in itertools.islice(positions, MOST_MAPS):
        chosen = dict(zip(others, position, strict=True))
        parts = [
            f"{axis_title(result[d])} = {value_labels(result[d])[i]}" for d, i in chosen.items()
        ]
        maps.append((", ".join(parts), result.isel(chosen)))
    return maps


def sweep_sheet(result: Any, width: float) -> Sheet:
    dims, maps = sweep_dims(result), slices(result)
    title = f"{result.attrs['name']}: outcome"
    if len(maps) < math.prod(result.sizes[dim] for dim in dims[2:]):
        title += f" (first {len(maps)} maps)"
    rare = {name: result["regime"] == name for name in RARE_REGIMES}
    rare["failed"] = result["status"] != "ok"
    shown = [name for name in BY_REGIME if name not in rare or rare[name].any()]
    key = [Patch(color=BY_REGIME[name], label=regime_words(name)) for name in shown]
    if len(dims) == 1:
        strip = Panel("regimes", on_axes(_draw_strip, result), width=WHOLE, height=0.65, key=key)
        lines = [
            Panel(name, on_axes(_draw_line, result, variable, label), width=WHOLE)
            for name, (variable, label) in MEASURES.items()
            if name != "afterdischarge" or has_spikes(result)
        ]
        for variable in tissue_measures(result):
            name, label = IN_TISSUE[variable]
            lines.append(Panel(name, on_axes(_draw_line, result, variable, label), width=WHOLE))
        return Sheet(title, [strip, *lines])
    columns = min(len(maps), max(1, int(width / LEAST_MAP)))
    rows = math.ceil(len(maps) / columns)

    def draw(room: SubFigure) -> None:
        for number, (name, part) in enumerate(maps, start=1):
            axes = room.add_subplot(rows, columns, number)
            numbered = _draw_map(axes, part, dims[:2], room.bbox.width / room.dpi / columns)
            axes.set_title("\n".join(filter(None, [name, NUMBERED * (numbered and number == 1)])))

    height = rows * float(np.clip(0.3 * width / columns, 1.5, 2.4))
    return Sheet(title, [Panel("regimes", draw, width=WHOLE, height=height, key=key)])


def excitation_sheet(result: Any, width: float) -> Sheet:
    outcome = result["gives_outcome"].attrs["outcome"].replace("_", " ")
    panel = Panel("voltage", on_axes(_draw_trials, result, outcome), WHOLE, 1.4)
    return Sheet(f"{result.attrs['name']}: threshold for {outcome}", [panel])


def _draw_trials(axes: Axes, result: Any, outcome: str) -> None:
    """Each trial's potential where spikes arrive, for as long as it took to know its answer."""
    tried = result[result["gives_outcome"].dims[0]]
    marked = {
        float(result["threshold"]): (VERMILION, outcome),
        float(result["threshold_below"]): (BLUE, f"no {outcome}"),
    }
    for value, time, v in zip(tried.values, result["trial_time"], result["trial_v"], strict=True):
        if value in marked:
            size = value_text(value, unit_of(tried))
            axes.plot(time, v, color=marked[value][0], label=f"{size}: {marked[value][1]}")
        else:
            axes.plot(time, v, color=GREY, linewidth=0.5, zorder=1, label="the other trials")
    title = f"Membrane potential at {result.attrs['arrival']}, for each {tried.attrs['long_name']}"
    axes.set(title=title, xlabel="time (ms)", ylabel="mV")


def _draw_map(axes: Axes, part: Any, dims: list[str], width: float) -> bool:
    """`width` is in inches. Says whether the cells were large enough to hold numbers."""
    regimes, counts = (
        np.atleast_2d(grid.values.T) for grid in (regime_grid(part), part["afterdischarge_count"])
    )
    colours = [[to_rgb(BY_REGIME[name]) for name in row] for row in regimes]
    axes.imshow(colours, origin="lower", aspect="auto", interpolation="nearest")
    axes.set_yticks([])
    for axis, dim in zip((axes.xaxis, axes.yaxis), dims, strict=False):
        label_axis(axis, part[dim])
    digits = len(str(counts.max()))
    if counts.shape[0] > MOST_NUMBERED or counts.shape[1] * (digits + 1) * DIGIT > width - 0.6:
        return False
    for row, column in np.argwhere(counts > 0):
        ink = "white" if regimes[row, column] == "block" else "black"
        axes.text(column, row, str(counts[row, column]), ha="center", va="center", color=ink)
    return bool((counts > 0).any())


def label_axis(axis: Axis, coordinate: Any) -> None:
    labels = value_labels(coordinate)
    step = math.ceil(len(labels) / MOST_TICKS)
    axis.set_ticks(range(0, len(labels), step), labels[::step])
    axis.set_label_text(axis_title(coordinate))


def _draw_strip(axes: Axes, result: Any) -> None:
    """Each value has the stretch of the axis that is nearer to it than to its neighbours."""
    scale = key_scale(result[sweep_dims(result)[0]])
    regimes, counts = (
        grid.values[scale.order] for grid in (regime_grid(result), result["afterdischarge_count"])
    )
    colours = [[to_rgb(BY_REGIME[name]) for name in regimes]]
    axes.pcolormesh(scale.edges, [0, 1], colours)
    axes.set_yticks([])
    set_key_axis(axes, result)
    edges = np.log(scale.edges) if scale.is_log else scale.edges
    inches = np.diff(edges) / np.ptp(edges) * (axes.figure.bbox.width / axes.figure.dpi - 0.6)
    numbered = np.flatnonzero((counts > 0) & (inches > (len(str(counts.max())) + 1) * DIGIT))
    for cell in numbered:
        middle = edges[cell : cell + 2].mean()
        x = np.exp(middle) if scale.is_log else middle
        ink = "white" if regimes[cell] == "block" else "black"
        axes.text(x, 0.5, str(counts[cell]), ha="center", va="center", color=ink)
    title = NUMBERED if numbered.size else ""
    axes.set_title(findings(result).lines[0] if "threshold" in result else title)


def _draw_line(axes: Axes, result: Any, name: str, label: str) -> None:
    scale = key_scale(result[sweep_dims(result)[0]])
    found = result[name].where(result["status"] == "ok").values
    axes.plot(scale.positions, found[scale.order], "o-", color="black", ms=3)
    axes.set_ylabel(label)
    set_key_axis(axes, result)


def set_key_axis(axes: Axes, result: Any) -> None:
    coordinate = result[sweep_dims(result)[0]]
    scale = key_scale(coordinate)
    if scale.is_log:
        plain_log_axis(axes, "x")
    if not scale.is_numeric:
        label_axis(axes.xaxis, coordinate)
    axes.set(xlim=scale.edges[[0, -1]], xlabel=axis_title(coordinate))
