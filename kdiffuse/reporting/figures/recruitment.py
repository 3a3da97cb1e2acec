"""A nerve's recruitment curve, and its fibers' thresholds by diameter and by place."""

from collections.abc import Iterator
from itertools import cycle
from typing import Any

import numpy as np
from matplotlib.axes import Axes

from kdiffuse.reporting.figures.colours import BLACK, SERIES
from kdiffuse.reporting.figures.layout import MEDIUM, Panel, Sheet, on_axes
from kdiffuse.reporting.figures.style import add_colour_bar, plain_log_axis

WIDE_RANGE = 20  # times the least threshold, from which the axis is logarithmic
_UNITS = {"mA": 1e6, "µA": 1e3, "nA": 1}


def recruitment_sheet(result: Any, width: float) -> Sheet:
    draws = {"recruitment": _draw_curves}
    if np.ptp(np.nan_to_num(result["fiber_diameter"].values)):
        draws["diameters"] = _draw_by_diameter
    if np.ptp(result["fiber_y"].values) or np.ptp(result["fiber_z"].values):
        draws["places"] = _draw_by_place
    panels = [Panel(name, on_axes(draw, result), MEDIUM, 1.3) for name, draw in draws.items()]
    return Sheet(f"{result.attrs['name']}: recruitment", panels)


def _sizes(result: Any, name: str) -> tuple[Any, str]:
    """Of the amplitudes or the thresholds, with words for their unit."""
    sizes, middle = abs(result[name].values), np.nanmedian(abs(result["threshold"].values))
    if result[name].attrs["units"] != "nA":
        return sizes, "(times the waveform)"
    unit = next((unit for unit, size in _UNITS.items() if middle >= size / 10), "nA")
    return sizes / _UNITS[unit], f"({unit})"


def _is_wide(result: Any) -> bool:
    sizes = abs(result["amplitude"].values)
    return bool(sizes[-1] > WIDE_RANGE * sizes[1])


def _groups(result: Any) -> Iterator[tuple[str, dict[str, Any]]]:
    for name, colour in zip(result["group"].values.tolist(), cycle(SERIES)):
        yield name, {"color": colour, "label": name}


def _draw_curves(axes: Axes, result: Any) -> None:
    sizes, unit = _sizes(result, "amplitude")
    sizes = np.append(sizes, 1.1 * sizes[-1])
    sizes[0] = sizes[1] / 1.5 if _is_wide(result) else 0
    curves = [(result["recruited_by_group"].sel(group=n), look) for n, look in _groups(result)]
    if len(curves) > 1:
        curves.append((result["recruited"], {"color": BLACK, "label": "whole nerve"}))
    for shares, look in curves:
        steps = np.repeat(100 * shares.values, 2)
        axes.plot(np.repeat(sizes, 2)[1:-1], steps, **look)
    if _is_wide(result):
        plain_log_axis(axes, "x")
    axes.set(title="Recruitment", xlabel=f"size of the stimulus {unit}", ylabel="recruited (%)")
    axes.set_ylim(-2, 102)


def _draw_by_diameter(axes: Axes, result: Any) -> None:
    sizes, unit = _sizes(result, "threshold")
    for name, look in _groups(result):
        own = result["fiber_group"].values == name
        axes.plot(result["fiber_diameter"].values[own], sizes[own], "o", markersize=2.5, **look)
    if _is_wide(result):
        plain_log_axis(axes, "y")
    axes.set(title="By diameter", xlabel="diameter (µm)", ylabel=f"threshold {unit}")


def _draw_by_place(axes: Axes, result: Any) -> None:
    sizes, unit = _sizes(result, "threshold")
    y, z, norm = result["fiber_y"], result["fiber_z"], "log" if _is_wide(result) else "linear"
    dots = axes.scatter(y, z, 10, sizes, cmap="viridis", norm=norm, linewidths=0)
    add_colour_bar(axes, dots, f"threshold {unit}")
    axes.set(title="Across the nerve", xlabel="y (µm)", ylabel="z (µm)")
    axes.set_aspect("equal", adjustable="datalim")
