"""Draws a cell, coloured by the highest K outside it and the highest Na inside."""

from functools import partial
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.collections import LineCollection
from matplotlib.colors import Normalize
from matplotlib.figure import SubFigure

from kdiffuse.reporting.figures.colours import VERMILION
from kdiffuse.reporting.figures.drawing import Colouring, Drawing, colourings, stored_drawing
from kdiffuse.reporting.figures.layout import MEDIUM, Panel
from kdiffuse.reporting.figures.style import add_colour_bar
from kdiffuse.reporting.text.wording import LEAST_SPAN

COLOUR_MAP = "viridis"
MOST_SEGMENTS = 50_000  # which any one cell is within
ROW_HEIGHTS = (1.0, 1.7)  # in ordinary rows, for a flat cell and for a tall one


def cell_panels(runs: dict[str, Any]) -> list[Panel]:
    """cell_k and cell_na, with a row for each run that has dynamic ions."""
    rows = [
        (label if len(runs) > 1 else "", drawing, colours)
        for label, colours in colourings(runs).items()
        if (drawing := stored_drawing(runs[label])) and 1 < drawing.x.size <= MOST_SEGMENTS
    ]
    heights = [float(np.clip(0.4 + 2 * drawing.aspect, *ROW_HEIGHTS)) for _, drawing, _ in rows]

    def draw(room: SubFigure, ion: int) -> None:
        grid = room.subplots(len(rows), squeeze=False, height_ratios=heights)
        for axes, (label, drawing, colours) in zip(grid.flat, rows, strict=True):
            add_colour_bar(axes, _draw_cell(axes, drawing, colours[ion]), "mM")
            axes.set_title(f"{colours[ion].title} each segment" + f", {label}" * bool(label))

    is_usual = any(drawing.is_branched for _, drawing, _ in rows)
    return [
        Panel(name, partial(draw, ion=ion), MEDIUM, sum(heights), default=is_usual)
        for ion, name in enumerate(("cell_k", "cell_na") if rows else ())
    ]


def _draw_cell(axes: Axes, drawing: Drawing, colouring: Colouring) -> LineCollection:
    scale = Normalize(*colouring.limits)
    order = np.argsort(colouring.peaks)  # where branches cross, the higher value shows
    peaks, kind = colouring.peaks[order], drawing.kind[order]
    lines = LineCollection(
        list(drawing.lines[order]),
        array=peaks,
        cmap=COLOUR_MAP,
        norm=scale,
        linewidths=np.where(kind == "dendrite", 2.0, 1.3),
        capstyle="round",
    )
    axes.add_collection(lines)
    for name, size in ("soma", 45), ("bouton", 9):
        here = order[kind == name]
        look: dict[str, Any] = {"cmap": COLOUR_MAP, "norm": scale, "linewidths": 0, "zorder": 3}
        axes.scatter(drawing.x[here], drawing.y[here], size, colouring.peaks[here], **look)
    if np.ptp(peaks) >= LEAST_SPAN:  # one short segment is easy to miss
        ring: dict[str, Any] = {
            "markersize": 11,
            "markerfacecolor": "none",
            "color": VERMILION,
            "zorder": 4,
        }
        top = f"highest: {peaks[-1]:.3g} mM"
        axes.plot(drawing.x[order[-1]], drawing.y[order[-1]], "o", label=top, **ring)
        axes.legend(loc="upper left")
    axes.set(xlabel="position (µm)", ylabel="position (µm)")
    axes.set_aspect("equal", adjustable="datalim")
    axes.autoscale_view()
    return lines
