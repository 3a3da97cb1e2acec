"""The look that all figures share, and saving them."""

from pathlib import Path
from typing import Any

import matplotlib
from matplotlib.figure import Figure

from kdiffuse.errors import InputError
from kdiffuse.files.atomic import replacing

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
    "svg.fonttype": "none",
    "pdf.fonttype": 42,
}


def styled() -> Any:
    """A context, or a decorator, within which figures get this look."""
    return matplotlib.rc_context(STYLE)


def new_figure(width: float, height: float, title: str) -> Figure:
    """Sizes are in inches."""
    figure = Figure(figsize=(width, height), layout="constrained")
    figure.suptitle(title if len(title) < 120 else title[:117] + "...", fontweight="bold")
    return figure


def save_figure(figure: Figure, path: Path) -> None:
    kind = path.suffix.lower().lstrip(".")
    if kind not in FORMATS:
        raise InputError(f"{path}: a figure's name must end in .png, .svg or .pdf.")
    with replacing(path) as scratch, styled():
        figure.savefig(scratch, format=kind, dpi=150)
