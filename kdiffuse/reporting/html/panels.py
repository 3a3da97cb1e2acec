"""The panels that `plot` draws, for a page: curves as charts that zoom, and the rest as images."""

import base64
import html
import io
from typing import Any, NamedTuple

import numpy as np
import plotly.graph_objects as go
from matplotlib.axes import Axes
from matplotlib.colors import to_hex
from matplotlib.figure import Figure
from matplotlib.lines import Line2D

from kdiffuse.analysis.access import each_run
from kdiffuse.reporting.figures.layout import Panel, Sheet, arrange
from kdiffuse.reporting.figures.plotting import sheet_of
from kdiffuse.reporting.figures.series import in_detail
from kdiffuse.reporting.figures.style import styled

IMAGE_WIDTH, IMAGE_DPI = "110mm", 300  # narrow enough for its type to be read on a phone
DETAIL = 24  # times a figure's points in a potential, shared among the runs
MOST_POINTS = 150_000  # in a curve. With DETAIL, this keeps the page under 10 MB.
TIME = "time (s)"
_SYMBOLS = {"|": "line-ns-open", "x": "x"}
_DASHES = {"--": "dash", ":": "dot", "-.": "dashdot"}


class Shown(NamedTuple):
    """A chart with its title, or else an image in base 64."""

    title: str
    chart: go.Figure | None = None
    image: str = ""
    is_timed: bool = False  # whether it zooms together with the other time courses


def plain_label(text: object) -> str:
    """Plotly reads a little HTML in its labels."""
    return html.escape(str(text), quote=False)


def new_chart() -> go.Figure:
    """Plotly's own templates are slow to check, and would be written out for every chart."""
    axis = {"showline": True, "showgrid": False, "zeroline": False, "ticks": "outside"}
    axis |= {"automargin": True}
    return go.Figure(layout={"template": {"layout": {"xaxis": axis, "yaxis": axis}}})


def styled_chart(figure: go.Figure, height: int) -> go.Figure:
    return figure.update_layout(
        height=height,
        margin={"l": 60, "r": 10, "t": 10, "b": 45},
        legend={"orientation": "h", "x": 0, "y": 1.02, "yanchor": "bottom"},
    )


def shown_panels(result: Any) -> list[Shown]:
    """Every panel that the result has, the usual ones first."""
    shown = []
    with styled(), in_detail(max(1, DETAIL // len(each_run(result)))):
        panels = sheet_of(result, IMAGE_WIDTH).panels
        for panel in sorted(panels, key=lambda panel: not panel.default):
            panel.draw(room := Figure().subfigures(squeeze=False)[0, 0])
            if all(map(_has_only_curves, room.axes)):
                shown += [_chart(axes, room.axes, panel) for axes in room.axes]
            else:
                titles = filter(None, (axes.get_title("left") for axes in room.axes))
                shown.append(Shown("; ".join(titles) or panel.name, image=_image(panel)))
    return shown


def _has_only_curves(axes: Axes) -> bool:
    others = [*axes.collections, *axes.images, *axes.patches, *axes.texts, *axes.child_axes]
    labels = [label.get_text() for label in (*axes.get_xticklabels(), *axes.get_yticklabels())]
    has_names = any(letter.isalpha() for label in labels for letter in label)
    is_linear = axes.get_xscale() == axes.get_yscale() == "linear"
    return is_linear and bool(axes.lines) and not (others or has_names)


def _image(panel: Panel) -> str:
    image = io.BytesIO()
    arrange(Sheet("", [panel]), "all", IMAGE_WIDTH).savefig(image, format="png", dpi=IMAGE_DPI)
    return base64.b64encode(image.getvalue()).decode()


def _chart(axes: Axes, all_axes: list[Axes], panel: Panel) -> Shown:
    """Axes that share a scale are labelled only once in a figure."""
    x_label = axes.get_xlabel() or max(each.get_xlabel() for each in all_axes)
    y_label = axes.get_ylabel() or max(each.get_ylabel() for each in all_axes)
    figure, named = new_chart(), set[str]()
    figure.update_xaxes(title_text=plain_label(x_label), range=axes.get_xlim())
    figure.update_yaxes(title_text=plain_label(y_label), range=axes.get_ylim())
    key = {to_hex(e.get_color()): str(e.get_label()) for e in panel.key if isinstance(e, Line2D)}
    for line in axes.lines:
        own, curve = str(line.get_label()), _curve(line, axes)
        name = key.get(curve.line.color, "") if own.startswith("_") else own
        is_new = bool(name) and name not in named
        figure.add_trace(curve.update(name=plain_label(name), legendgroup=name, showlegend=is_new))
        named.add(name)
    styled_chart(figure, 290 if any(named) else 260).update_layout(showlegend=any(named))
    return Shown(axes.get_title("left"), figure, is_timed=x_label == TIME)


def _curve(line: Line2D, axes: Axes) -> go.Scatter:
    points = np.asarray(line.get_xydata())
    points = points[:: 1 + len(points) // MOST_POINTS]
    x, y = (line.get_transform() - axes.transData).transform(points).astype("f4").T
    parts = {"lines": line.get_linestyle(), "markers": line.get_marker()}
    colour = to_hex(line.get_color())
    return go.Scatter(
        x=x,
        y=y,
        mode="+".join(part for part, style in parts.items() if style != "None"),
        line={
            "color": colour,
            "width": max(1, 1.3 * line.get_linewidth()),
            "dash": _DASHES.get(str(line.get_linestyle())),
        },
        marker={
            "color": colour,
            "size": max(4, line.get_markersize()),
            "symbol": _SYMBOLS.get(str(line.get_marker())),
        },
    )
