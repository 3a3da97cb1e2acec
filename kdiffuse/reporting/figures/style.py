"""The look that all figures share, and saving them."""

import io
from pathlib import Path
from typing import Any, Literal

import matplotlib
from matplotlib.axes import Axes
from matplotlib.backends.backend_agg import FigureCanvasAgg
from matplotlib.figure import Figure
from matplotlib.ticker import FormatStrFormatter, LogLocator, MaxNLocator, NullFormatter

from kdiffuse._util.errors import InputError
from kdiffuse.io.outputs import writing

FORMATS = ("png", "svg", "pdf")
STYLE: Any = {
    "font.size": 8.5,
    "axes.titlesize": 9,
    "axes.titlelocation": "left",
    "axes.spines.top": False,
    "axes.spines.right": False,
    "axes.formatter.useoffset": False,
    "legend.frameon": False,
    "legend.fontsize": 8,
    "lines.linewidth": 1.0,
    "text.parse_math": False,  # a $ in a user's name is a dollar sign
    "text.hinting": "no_hinting",  # so that text has the same size at every resolution
    "svg.fonttype": "none",
    "svg.hashsalt": "kdiffuse",  # or its ids are random
    "pdf.fonttype": 42,
}
# So that the same figure is the same file
_UNDATED = {"svg": {"Date": None}, "pdf": {"CreationDate": None}}
PAPER_TYPE = {  # journals ask for 6 to 8 pt at the printed size
    "font.size": 7,
    "axes.titlesize": 7,
    "axes.titlepad": 4,
    "axes.labelpad": 2,
    "axes.linewidth": 0.6,
    "legend.fontsize": 7,
    "legend.handlelength": 1.2,
    "legend.columnspacing": 1.2,
    "lines.linewidth": 0.8,
    **{f"{axis}tick.major.{key}": 2 for axis in "xy" for key in ("size", "pad")},
    **{f"{axis}tick.major.width": 0.6 for axis in "xy"},
}


def styled(changes: dict[str, Any] | None = None) -> Any:
    """A context, or a decorator, within which figures get this look."""
    return matplotlib.rc_context(STYLE | (changes or {}))


class StyledFigure(Figure):
    """Its text stays text whoever saves it, and a notebook shows it without pyplot."""

    def __init__(self, *arguments: Any, **keywords: Any) -> None:
        super().__init__(*arguments, **keywords)
        FigureCanvasAgg(self)  # or each text that is measured gets a renderer of its own
        self.saved_dpi = 150
        self.panels: dict[str, str] = {}  # the letter of each that is drawn, by name
        self.other_panels: list[str] = []

    def savefig(self, *arguments: Any, **keywords: Any) -> None:
        keywords.setdefault("dpi", self.saved_dpi)
        with styled():
            super().savefig(*arguments, **keywords)

    def _repr_png_(self) -> bytes:
        image = io.BytesIO()
        self.savefig(image, format="png")
        return image.getvalue()


def new_figure(width: float, height: float, title: str) -> Figure:
    """Sizes are in inches."""
    figure = StyledFigure(figsize=(width, height), layout="constrained")
    add_heading(figure, title)
    return figure


def add_heading(figure: Figure, title: str) -> float:
    """Returns the inches that it needs."""
    figure.suptitle(title if len(title) < 120 else title[:117] + "...", fontweight="bold")
    return 0.3


def figure_format(path: Path) -> str:
    kind = path.suffix.lower().lstrip(".")
    if kind not in FORMATS:
        raise InputError(f"{path}: a figure's name must end in .png, .svg or .pdf.")
    return kind


def save_figure(figure: Figure, path: Path) -> None:
    kind = figure_format(path)
    with writing(path) as scratch:
        figure.savefig(scratch, format=kind, metadata=_UNDATED.get(kind))


def add_colour_bar(axes: Axes, image: Any, label: str) -> None:
    """To the right of the axes, which it follows wherever they are moved."""
    share = 0.09 * axes.figure.dpi / axes.bbox.width
    axes.figure.colorbar(image, cax=axes.inset_axes((1 + 0.6 * share, 0, share, 1)), label=label)


def plain_numbers(axes: Axes, name: Literal["x", "y"]) -> None:
    """The default for a log scale is mathematical text, which our style does not parse."""
    axis = axes.xaxis if name == "x" else axes.yaxis
    axis.set_major_formatter(FormatStrFormatter("%g"))
    axis.set_minor_formatter(NullFormatter())


def plain_log_axis(axes: Axes, name: Literal["x", "y"]) -> None:
    axes.set(**{f"{name}scale": "log"})
    axis = axes.xaxis if name == "x" else axes.yaxis
    low, high = axis.get_view_interval()
    digits = (1, 2, 5) if high < 150 * low else (1,)
    axis.set_major_locator(LogLocator(subs=digits) if high > 3.9 * low else MaxNLocator(4))
    plain_numbers(axes, name)
