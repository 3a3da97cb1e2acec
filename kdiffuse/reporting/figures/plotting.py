"""Draws any result."""

import os
from collections.abc import Sequence
from pathlib import Path

import pandas as pd
import xarray as xr
from matplotlib.figure import Figure

from kdiffuse.io.outputs import check_output, source_files
from kdiffuse.reporting.figures.box import animate
from kdiffuse.reporting.figures.comparison import (
    comparison_sheet,
    explanation_sheet,
    scenarios_sheet,
)
from kdiffuse.reporting.figures.ensembles import ensemble_sheet
from kdiffuse.reporting.figures.excitability import excitability_sheet
from kdiffuse.reporting.figures.fits import fit_sheet
from kdiffuse.reporting.figures.layout import Sheet, arrange, inches
from kdiffuse.reporting.figures.populations import population_sheet
from kdiffuse.reporting.figures.recruitment import recruitment_sheet
from kdiffuse.reporting.figures.regimes import excitation_sheet, sweep_sheet
from kdiffuse.reporting.figures.single import run_sheet
from kdiffuse.reporting.figures.style import figure_format, save_figure
from kdiffuse.results.datasets import as_result
from kdiffuse.results.picking import has_populations

# Each is given the result and the figure's width in inches.
_SHEETS = {
    "run": run_sheet,
    "compare": comparison_sheet,
    "scenarios": scenarios_sheet,
    "explain": explanation_sheet,
    "sweep": sweep_sheet,
    "threshold": excitation_sheet,
    "recruit": recruitment_sheet,
    "excitability": excitability_sheet,
    "fit": fit_sheet,
    "ensemble": ensemble_sheet,
}


def sheet_of(result: xr.Dataset, width: str | float | None) -> Sheet:
    if has_populations(result) and result.attrs["kind"] != "ensemble":
        return population_sheet(result, inches(width))
    return _SHEETS[result.attrs["kind"]](result, inches(width))


def plot(
    result: xr.Dataset | pd.DataFrame | str | os.PathLike[str],
    output: str | os.PathLike[str] | None = None,
    *,
    panels: str | Sequence[str] | None = None,
    width: str | float | None = None,
    letters: str = "upper",
) -> Figure:
    """Draw a result, for the screen or for a paper.

    Args:
        result: Any result, the path of a stored one, or a table from `measure`.
        output: A file to save the figure in, ending in .png, .svg or .pdf. Text stays text in
            SVG and PDF. With .gif, it is an animation of a box's K and potential.
        panels: The panels to draw, in order, as a list of names or as "voltage,k_outside".
            "all" draws every panel that the result has. A wrong name gets a list of them.
        width: The printed width, such as "85mm", "17.4cm" or "7in". A number is in mm. With a
            width, the type is 7 pt, the heading is left out and images have 600 dots per inch.
        letters: The case of the panel letters: "upper", "lower" or "none".

    Returns:
        A Matplotlib figure, which you can change and save again.

    Examples:
        >>> figure = kdiffuse.plot(result, "k.pdf", panels=["k_outside"], width="85mm")
        >>> round(float(figure.get_figwidth()) * 25.4)
        85
    """
    if output is not None:
        check_output(Path(output), source_files(result))
        if Path(output).suffix.lower() == ".gif" and not isinstance(result, pd.DataFrame):
            return animate(as_result(result), Path(output))
        figure_format(Path(output))
    if isinstance(result, pd.DataFrame):
        from kdiffuse.reporting.figures.recording import measured_figure

        figure = measured_figure(result, panels, width, letters)
    else:
        figure = arrange(sheet_of(as_result(result), width), panels, width, letters)
    if output is not None:
        save_figure(figure, Path(output))
    return figure
