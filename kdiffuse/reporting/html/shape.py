"""The report's drawing of the cell, with the locations that were recorded."""

import numpy as np
import plotly.graph_objects as go

from kdiffuse._util.arrays import Bools
from kdiffuse.morphology.mesh import AXONAL
from kdiffuse.reporting.figures.colours import BLACK, BLUE, GREY, VERMILION
from kdiffuse.reporting.figures.drawing import Drawing
from kdiffuse.reporting.html.panels import new_chart, plain_label, styled_chart

MOST_MARKED = 30  # recorded locations


def shape_chart(drawing: Drawing, recorded: dict[str, int]) -> go.Figure:
    """`recorded` gives the segment of each location to mark."""
    figure = new_chart()
    axonal = np.isin(drawing.kind, AXONAL)
    for name, chosen, colour, width in (
        ("soma and dendrites", ~axonal, GREY, 2.5),
        ("axon", axonal, BLUE, 1.2),
    ):
        if chosen.any():
            figure.add_trace(_lines(drawing, chosen, colour, width).update(name=name))
    marked = dict(list(recorded.items())[:: 1 + len(recorded) // MOST_MARKED])
    soma, boutons = (np.flatnonzero(drawing.kind == kind) for kind in ("soma", "bouton"))
    ring = {"color": VERMILION, "size": 13, "symbol": "circle-open"}
    for name, segments, text, marker in (
        ("soma", soma[soma.size // 2 :][:1], "soma", {"color": BLACK, "size": 16}),
        ("bouton", boutons, "bouton", {"color": BLUE, "size": 7}),
        ("recorded", list(marked.values()), list(map(plain_label, marked)), ring),
    ):
        if len(segments):
            x, y = drawing.x[segments], drawing.y[segments]
            figure.add_scatter(x=x, y=y, mode="markers", name=name, marker=marker, hovertext=text)
    figure.update_xaxes(title_text="position (µm)")
    figure.update_yaxes(title_text="position (µm)", scaleanchor="x")
    return styled_chart(figure, int(np.clip(120 + 800 * drawing.aspect, 220, 600)))


def _lines(drawing: Drawing, chosen: Bools, colour: str, width: float) -> go.Scatter:
    """A segment that carries on from the one before it adds one point to the line."""
    segments = np.flatnonzero(chosen)
    points = np.full((segments.size, 3, 2), np.nan, "f4")
    points[:, 1:] = drawing.lines[segments]
    keep = np.ones((segments.size, 3), dtype=bool)
    keep[1:, :2] = (drawing.parent[segments[1:]] != segments[:-1])[:, None]
    x, y = points[keep].T
    line = {"color": colour, "width": width}
    return go.Scatter(x=x, y=y, mode="lines", line=line, hoverinfo="skip")
