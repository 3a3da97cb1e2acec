"""The report's zoomable charts, in Plotly."""

import html
from typing import Any

import numpy as np
import plotly.graph_objects as go
from plotly.subplots import make_subplots

from kdiffuse.analysis.access import each_run, location_name, sweep_dims
from kdiffuse.analysis.findings import axis_title
from kdiffuse.cells.locations import Locations
from kdiffuse.cells.mesh import Mesh
from kdiffuse.figures.colours import BLACK, BLUE, BY_REGIME, GREY, VERMILION, run_colour
from kdiffuse.figures.regimes import slices, value_labels
from kdiffuse.figures.series import (
    Curve,
    Panel,
    amplitude_panel,
    ion_panels,
    regime_grid,
    voltage_curve,
)

VOLTAGE_POINTS = 220_000  # over all traces, which keeps the page under 10 MB with the library
MOST_DOTS = 20_000  # of spike amplitudes, over all runs
MOST_MARKED = 30  # recorded locations drawn on the cell
MOST_OUTLINE_POINTS = 30_000


def _plain(text: object) -> str:
    """Plotly reads a little HTML in its labels."""
    return html.escape(str(text), quote=False)


def _styled(figure: go.Figure, height: int) -> go.Figure:
    margin = {"l": 70, "r": 20, "t": 40, "b": 50}
    return figure.update_layout(template="simple_white", height=height, margin=margin)


def trace_chart(result: Any) -> go.Figure:
    runs = each_run(result)
    places = dict.fromkeys(
        [str(result["location"].values[0]), location_name(next(iter(runs.values())), None)]
    )
    points = VOLTAGE_POINTS // (len(runs) * len(places))
    panels = [
        Panel(
            f"Potential, {place}",
            "mV",
            [
                Curve(label, run_colour(label, position), *voltage_curve(run, place, points))
                for position, (label, run) in enumerate(runs.items())
            ],
        )
        for place in places
    ]
    panels += [*ion_panels(result), amplitude_panel(result)]
    heights = [2] * len(places) + [1] * (len(panels) - len(places))
    figure = make_subplots(
        len(panels),
        shared_xaxes=True,
        subplot_titles=[_plain(panel.title) for panel in panels],
        row_heights=heights,
        vertical_spacing=0.035,
    )
    for row, panel in enumerate(panels, start=1):
        for curve in panel.curves:
            most = MOST_DOTS // len(runs) if panel.dotted else 2 * points
            stride = 1 + curve.x.size // most
            figure.add_scatter(
                x=curve.x[::stride].astype("f4"),
                y=curve.y[::stride].astype("f4"),
                mode="markers" if panel.dotted else "lines",
                line={"color": curve.colour, "width": 1},
                marker={"color": curve.colour, "size": 4},
                name=_plain(curve.label),
                legendgroup=curve.label,
                showlegend=row == 1 and len(runs) > 1,
                row=row,
                col=1,
            )
        figure.update_yaxes(title_text=panel.unit.replace(" not", "<br>not"), row=row)
    figure.update_xaxes(showticklabels=True).update_xaxes(title_text="time (s)", row=len(panels))
    return _styled(figure.update_annotations(font_size=13), 150 * sum(heights))


def cell_chart(mesh: Mesh, recorded: list[str]) -> go.Figure:
    figure = go.Figure()
    total = sum(len(section.outline) for section in mesh.sections)
    stride = 1 + total // MOST_OUTLINE_POINTS
    for name, kinds, colour, width in (
        ("dendrite", ("dendrite",), GREY, 2.5),
        ("axon", ("initial_segment", "axon", "bouton"), BLUE, 1.2),
    ):
        parts = [s.outline for s in mesh.sections if s.kind in kinds]
        line = [p for part in parts for p in (*part[:-1:stride], part[-1], (np.nan, np.nan))]
        x, y = np.array(line, "f4").reshape(-1, 2).T
        style = {"color": colour, "width": width}
        figure.add_scatter(x=x, y=y, mode="lines", name=name, line=style, hoverinfo="skip")
    places = Locations(mesh)
    marked = recorded[:: 1 + len(recorded) // MOST_MARKED]
    boutons = [section.name for section in mesh.sections if section.kind == "bouton"]
    for name, labels, marker in (
        ("soma", ["soma"], {"color": BLACK, "size": 16}),
        ("bouton", boutons, {"color": BLUE, "size": 7}),
        ("recorded", marked, {"color": VERMILION, "size": 13, "symbol": "circle-open"}),
    ):
        spots = [_position(mesh, places.point(label, "record.locations")) for label in labels]
        x, y = np.array(spots).reshape(-1, 2).T
        text = [_plain(label) for label in labels]
        figure.add_scatter(x=x, y=y, mode="markers", name=name, marker=marker, hovertext=text)
    figure.update_xaxes(title_text="µm").update_yaxes(title_text="µm", scaleanchor="x")
    outline = np.concatenate([section.outline for section in mesh.sections])
    width, height = np.ptp(outline, axis=0)
    return _styled(figure, int(np.clip(120 + 800 * height / width, 220, 600)))


def _position(mesh: Mesh, segment: int) -> tuple[float, float]:
    index = mesh.section[segment]
    section = mesh.sections[index]
    along = (segment - np.searchsorted(mesh.section, index) + 0.5) * mesh.length[segment]
    x, y = (
        float(np.interp(along, section.arc, axis)) for axis in zip(*section.outline, strict=True)
    )
    return x, y


def regime_charts(result: Any) -> list[go.Figure]:
    dims, names = sweep_dims(result)[:2], list(BY_REGIME)
    bands = [
        ((index + edge) / len(names), colour)
        for index, colour in enumerate(BY_REGIME.values())
        for edge in (0, 1)
    ]
    charts = []
    for title, part in slices(result):
        regimes, counts, peaks = (
            np.atleast_2d(grid.values.T)
            for grid in (regime_grid(part), part["afterdischarge_count"], part["peak_k_outside"])
        )
        describe = "{}: {} spikes after, peak K {:.2f} mM".format
        heatmap = go.Heatmap(
            z=np.vectorize(names.index)(regimes),
            hovertext=np.where(
                regimes == "failed", "failed", np.vectorize(describe)(regimes, counts, peaks)
            ),
            hoverinfo="text",
            colorscale=bands,
            zmin=-0.5,
            zmax=len(names) - 0.5,
            colorbar={"tickvals": list(range(len(names))), "ticktext": names},
            xgap=1,
            ygap=1,
        )
        figure = go.Figure(heatmap).update_layout(title_text=_plain(title))
        figure.update_yaxes(visible=len(dims) > 1)
        for update, dim in zip((figure.update_xaxes, figure.update_yaxes), dims, strict=False):
            labels = [_plain(label) for label in value_labels(part[dim])]
            ticks = list(range(0, len(labels), 1 + len(labels) // 20))
            update(
                title_text=axis_title(part[dim]),
                tickvals=ticks,
                ticktext=[labels[t] for t in ticks],
            )
        charts.append(_styled(figure, 460 if len(dims) > 1 else 260))
    return charts
