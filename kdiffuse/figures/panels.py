"""Draws the panels that several figures share."""

from typing import Any

from matplotlib.axes import Axes

from kdiffuse.analysis.access import stimulation_end
from kdiffuse.figures.colours import BLACK
from kdiffuse.figures.series import Panel, distance_map, voltage_curve

VOLTAGE_POINTS = 4000
MAP_COLUMNS = 300
MAP_RANGE = (-90.0, 30.0)  # mV


def draw_panel(axes: Axes, panel: Panel) -> None:
    look: dict[str, Any] = {"marker": ".", "markersize": 2.5, "linestyle": ""} if panel.dotted else {}
    for curve in panel.curves:
        axes.plot(curve.x, curve.y, color=curve.colour, label=curve.label, **look)
    axes.set(title=panel.title, xlabel="time (s)", ylabel=panel.unit)


def draw_voltage(axes: Axes, run: Any, location: str, colour: str, title: str) -> None:
    """The potential, under a bar that spans the stimulation."""
    time, v = voltage_curve(run, location, VOLTAGE_POINTS)
    axes.plot(time, v, color=colour, linewidth=0.5)
    if run.sizes["pulse"]:
        span = [float(run["stimulus_time"][0]) / 1000, stimulation_end(run) / 1000]
        axes.plot(span, [0.99] * 2, color=BLACK, linewidth=2, transform=axes.get_xaxis_transform())
    axes.set(title=title, xlim=(0, max(time[-1], 1e-6)))
    axes.margins(y=0.08)


def draw_map(axes: Axes, run: Any) -> Any:
    time, distance, v = distance_map(run, MAP_COLUMNS)
    low, high = MAP_RANGE
    axes.set(xlabel="time (s)")
    return axes.pcolormesh(time, distance, v, vmin=low, vmax=high, cmap="cividis", rasterized=True)
