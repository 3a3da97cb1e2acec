"""Lays named panels out at a given width, with their letters, so that no text collides."""

import itertools
import math
import re
import string
import textwrap
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from typing import Any
from weakref import WeakKeyDictionary

import numpy as np
from matplotlib.artist import Artist
from matplotlib.axes import Axes
from matplotlib.axis import Axis
from matplotlib.figure import Figure, SubFigure
from matplotlib.layout_engine import ConstrainedLayoutEngine
from matplotlib.text import Text
from matplotlib.ticker import MaxNLocator
from matplotlib.transforms import Bbox

from kdiffuse._util.errors import InputError, choices
from kdiffuse.reporting.figures.style import PAPER_TYPE, StyledFigure, add_heading, styled

MM_PER_INCH = 25.4
MILLIMETRES = {"": 1.0, "mm": 1.0, "cm": 10.0, "in": MM_PER_INCH}
WIDTHS = (55.0, 500.0)  # mm; no journal's column is narrower
SCREEN_WIDTH = 10.5  # inches
NARROW = 120 / MM_PER_INCH  # below this, a panel's parts go one above another
SMALL, MEDIUM, WHOLE = 40 / MM_PER_INCH, 80 / MM_PER_INCH, math.inf
MOST_COLUMNS = 3
SCREEN_ROW, PAPER_ROW = 2.1, 1.55  # inches
SLACK = (0.35, 0.35, 0.9, 0.35)  # inches that a panel gives up at each side to line up
# About as high as axes end up, so that labels are wrapped at once and one layout is enough.
FIRST_PLACE = {"figure.subplot.bottom": 0.2, "figure.subplot.top": 0.97}
LETTERS = {"upper": string.ascii_uppercase, "lower": string.ascii_lowercase, "none": ""}

_UNWRAPPED: WeakKeyDictionary[Text, str] = WeakKeyDictionary()


@dataclass(frozen=True)
class Panel:
    """A lettered part of a figure, which `--panels` picks by name."""

    name: str
    draw: Callable[[SubFigure], object]  # makes its own axes, in the room that it is given
    width: float = SMALL  # the least that it needs, in inches: SMALL, MEDIUM or WHOLE
    height: float = 1.0  # in ordinary rows
    default: bool = True  # is drawn when no panels are named
    key: Sequence[Artist] = field(default=())  # more entries for the figure's one legend


@dataclass(frozen=True)
class Sheet:
    """All that can be drawn of a result."""

    title: str
    panels: list[Panel]


def on_axes(draw: Callable[..., object], *arguments: Any) -> Callable[[SubFigure], object]:
    """For a panel with one pair of axes, which `draw` takes before the other arguments."""
    return lambda room: draw(room.subplots(), *arguments)


def inches(width: str | float | None) -> float:
    """A width such as "85mm". A bare number is in mm, and None is the width for a screen."""
    if width is None:
        return SCREEN_WIDTH
    found = re.fullmatch(r"\s*(\d+\.?\d*)\s*(mm|cm|in|)\s*", str(width).lower())
    millimetres = float(found[1]) * MILLIMETRES[found[2]] if found else math.nan
    if not WIDTHS[0] <= millimetres <= WIDTHS[1]:
        raise InputError(
            f"A figure cannot be '{width}' wide. Give a width from {WIDTHS[0]:g} to "
            f"{WIDTHS[1]:g} mm, as in 85mm, 17.4cm or 7in."
        )
    return millimetres / MM_PER_INCH


def chosen_panels(sheet: Sheet, names: str | Sequence[str] | None) -> list[Panel]:
    if names is None:
        return [panel for panel in sheet.panels if panel.default]
    by_name = {panel.name: panel for panel in sheet.panels}
    wanted = [str(name).strip() for name in (names.split(",") if isinstance(names, str) else names)]
    if wanted == ["all"]:
        return sheet.panels
    for name in wanted or [""]:
        if name not in by_name:
            raise InputError(f"This result has no panel '{name}'. {choices(name, by_name)}")
    return [by_name[name] for name in dict.fromkeys(wanted)]


def arrange(
    sheet: Sheet,
    names: str | Sequence[str] | None = None,
    width: str | float | None = None,
    letters: str = "upper",
) -> Figure:
    """With a width, the figure is for a paper: it has smaller type, and no heading."""
    if letters not in LETTERS:
        raise InputError(f"Panel letters cannot be '{letters}'. {choices(str(letters), LETTERS)}")
    panels, across, for_paper = chosen_panels(sheet, names), inches(width), width is not None
    rows = _rows(panels, across)
    unit = PAPER_ROW if for_paper else SCREEN_ROW
    heights = [unit * max(panel.height for panel in row) for row in rows]
    with styled(PAPER_TYPE if for_paper else FIRST_PLACE):
        figure = StyledFigure(figsize=(across, sum(heights)))
        figure.saved_dpi = 600 if for_paper else figure.saved_dpi
        head = 0.0 if for_paper else add_heading(figure, sheet.title)
        bands = figure.subfigures(len(rows), squeeze=False, height_ratios=heights)
        rooms = [
            room
            for band, row in zip(bands.flat, rows, strict=True)
            for room in band.subfigures(1, len(row), squeeze=False).flat
        ]
        marks = _letters(LETTERS[letters] if len(panels) > 1 else "", len(panels))
        for room, panel, mark in zip(rooms, panels, marks, strict=True):
            room.set_facecolor("none")
            panel.draw(room)
            figure.panels[panel.name] = mark
            _add_letter(room, mark)
        for band in bands.flat:
            band.set_facecolor("none")
        figure.other_panels = [p.name for p in sheet.panels if p.name not in figure.panels]
        foot = _add_legend(figure, [entry for panel in panels for entry in panel.key])
        figure.set_figheight(head + sum(heights) + foot)
        _fit(figure, rooms, foot / figure.get_figheight())
    return figure


def _rows(panels: list[Panel], across: float) -> list[list[Panel]]:
    """In reading order, with panels of one size spread evenly over their rows."""
    rows = []
    for (width, _), group in itertools.groupby(panels, lambda panel: (panel.width, panel.height)):
        alike = list(group)
        count = math.ceil(len(alike) / np.clip(across // width, 1, MOST_COLUMNS))
        rows += [[alike[i] for i in row] for row in np.array_split(range(len(alike)), count)]
    return rows


def _letters(alphabet: str, count: int) -> list[str]:
    if not alphabet:
        return [""] * count
    return [alphabet[at % len(alphabet)] * (1 + at // len(alphabet)) for at in range(count)]


def _add_letter(room: SubFigure, mark: str) -> None:
    if not mark:
        return
    look: dict[str, Any] = {"fontweight": "bold", "fontsize": "large", "in_layout": False}
    room.axes[0].annotate(
        mark, (0, 1), (1, -2), xycoords=room.transSubfigure, textcoords="offset points",
        va="top", **look,
    )  # fmt: skip
    if not room.axes[0].get_title("left"):
        room.axes[0].set_title(" ")  # keeps the top line clear for the letter


def _add_legend(figure: Figure, entries: list[Artist]) -> float:
    """At the foot, in as many columns as fit. Returns the inches that it needs.

    It also takes each labelled artist of the axes that have no legend of their own.
    """
    for axes in figure.axes:
        entries += [] if axes.get_legend() else axes.get_legend_handles_labels()[0]
    by_label: dict[str, Artist] = {}
    for entry in entries:
        by_label.setdefault(str(entry.get_label()), entry)
    labels = [textwrap.fill(label, int(13 * figure.get_figwidth())) for label in by_label]
    for columns in range(len(by_label), 0, -1):
        legend = figure.legend(
            by_label.values(), labels, loc="lower center", ncols=columns, borderaxespad=0
        )
        box = legend.get_window_extent()
        if box.width <= figure.bbox.width or columns == 1:
            return box.height / figure.dpi + 0.03
        legend.remove()
    return 0.0


def _fit(figure: Figure, rooms: list[SubFigure], foot: float) -> None:
    """Wrapped text takes room from the axes, which may call for more wrapping."""
    engine = ConstrainedLayoutEngine(rect=(0, foot, 1, 1 - foot))
    for axes in [each for main in figure.axes for each in (main, *main.child_axes)]:
        # A fixed number of ticks keeps their labels the same while the axes are moved.
        for axis in axes.xaxis, axes.yaxis:
            if isinstance(locator := axis.get_major_locator(), MaxNLocator):
                bins = min(8, max(3, int(0.75 * axis.get_tick_space())))
                locator.set_params(nbins=bins, min_n_ticks=3)
        if legend := axes.get_legend():
            legend.set_in_layout(False)
    for attempt in range(5):
        changed = sum(_fit_text(axes, room) for room in rooms for axes in room.axes)
        if attempt and not changed:
            break
        engine.execute(figure)
        _align(rooms)
    for axes in figure.axes:
        _thin_ticks(axes.xaxis, 0)
        _thin_ticks(axes.yaxis, 1)


def _align(rooms: list[SubFigure]) -> None:
    """Give neighbouring panels common edges, where that costs little of their size."""
    cells = np.array([room.bbox.extents for room in rooms])  # left, bottom, right, top
    old = np.array([Bbox.union([_box(axes) for axes in room.axes]).extents for room in rooms])
    inward = np.array([1, 1, -1, -1])
    margins = (old - cells) * inward
    letter = 1.7 * rooms[0].axes[0].xaxis.label.get_fontproperties().get_size_in_points()
    margins[:, 0] = np.maximum(margins[:, 0], letter * rooms[0].dpi / 72)
    for room, cell, own, box in zip(rooms, cells, margins, old, strict=True):
        shared = np.abs(cells - cell) < 1
        shared[:, 2] &= shared[:, 0]  # a colour bar narrows only panels of its own width
        least = np.where(shared, margins, np.inf).min(axis=0)
        alike = shared & (margins < least + np.multiply(SLACK, room.dpi))
        new = cell + inward * np.maximum(own, np.where(alike, margins, 0).max(axis=0))
        scale = (new[2:] - new[:2]) / (box[2:] - box[:2])
        for axes in room.axes:
            corners = new[:2] + (_box(axes).get_points() - box[:2]) * scale
            axes.set_position(Bbox(room.transSubfigure.inverted().transform(corners)))
            axes.set_in_layout(True)


def _box(axes: Axes) -> Bbox:
    room: Any = axes.figure
    return axes.get_position(original=True).transformed(room.transSubfigure)


def _fit_text(axes: Axes, room: SubFigure) -> bool:
    """Wrap the title and the labels. Says whether any has gained or lost a line."""
    box = _box(axes)
    beside = [_box(a).x0 for a in room.axes if _box(a).x0 > box.x1 and _box(a).y1 > box.y0]
    title: Text = axes._left_title  # type: ignore[attr-defined]
    changed = [
        _wrap(title, min([*beside, room.bbox.x1]) - box.x0 - 3, "width"),
        _wrap(axes.xaxis.label, _label_room(axes, room, 0), "width"),
    ]
    for each in axes, *axes.child_axes:  # which include its colour bar
        if each.yaxis.label.get_rotation():
            changed.append(_wrap(each.yaxis.label, _label_room(each, room, 1), "height"))
    return any(changed)


def _label_room(axes: Any, room: SubFigure, along: int) -> float:
    """Pixels. A label is centred, and must stay clear of the panel's edges and of other labels."""

    def centre(each: Axes) -> float:
        label = (each.xaxis, each.yaxis)[along].label
        return float(each.transAxes.transform([label.get_position()[along]] * 2)[along])

    labelled = [each for each in room.axes if (each.get_xlabel(), each.get_ylabel())[along]]
    gaps = [abs(centre(each) - centre(axes)) for each in labelled]
    low, high = room.bbox.get_points()[:, along] - [0, along * 0.17 * room.dpi]  # for the letter
    reach = 2 * min(centre(axes) - low, high - centre(axes))
    return min([reach, *(gap - 6 for gap in gaps if gap > 1)]) - 2


def _wrap(text: Text, pixels: float, side: str) -> bool:
    before = text.get_text()
    if not before.strip():
        return False
    words = _UNWRAPPED.setdefault(text, before)
    length = max(map(len, before.splitlines()))
    while length > 8 and (size := getattr(text.get_window_extent(), side)) > pixels:
        length = max(8, min(length - 1, int(length * pixels / size) + 1))
        lines = (
            textwrap.fill(line, length, break_long_words=length > 16) for line in words.splitlines()
        )
        text.set_text("\n".join(lines))
    return text.get_text().count("\n") != before.count("\n")


def _thin_ticks(axis: Axis, along: int) -> None:
    """Where numbers collide, keep every second or third. Names are never dropped."""
    low, high = sorted(axis.get_view_interval())
    labels = [t for t in axis.get_ticklabels() if low <= t.get_position()[along] <= high]
    if not all(re.fullmatch(r"[-−+\d.e]+", label.get_text()) for label in labels):
        return
    boxes = [label.get_window_extent().padded(0.5 if along else 1.5) for label in labels]
    step = 1
    while any(a.overlaps(b) for a, b in itertools.pairwise(boxes[::step])):
        step += 1
    if step > 1:
        kept = labels[::step]
        axis.set_ticks([t.get_position()[along] for t in kept], [t.get_text() for t in kept])
