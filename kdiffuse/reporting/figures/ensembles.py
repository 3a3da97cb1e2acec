"""An ensemble: the share of each regime, where each lies, and which keys decide."""

import math
from functools import partial
from textwrap import fill
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import SubFigure
from matplotlib.patches import Patch

from kdiffuse.analysis.sensitivity import main_numbers, outcomes
from kdiffuse.analysis.summary import regime_words
from kdiffuse.reporting.figures.colours import BLACK, BY_REGIME, GREY
from kdiffuse.reporting.figures.layout import MEDIUM, NARROW, WHOLE, Panel, Sheet, on_axes
from kdiffuse.reporting.figures.style import add_colour_bar, plain_log_axis
from kdiffuse.reporting.text.ensembles import measure_title, sample_values
from kdiffuse.reporting.text.fits import key_title
from kdiffuse.results.picking import has_populations

MOST_SPREADS = 4


def ensemble_sheet(result: Any, width: float) -> Sheet:
    happened = {k: has for k, has in outcomes(result).items() if k != "failed" or has.any()}
    narrow, ok = width < NARROW, result["status"].values == "ok"
    key = [
        Patch(color=BY_REGIME[name], label=regime_words(name))
        for name in happened
        if name in BY_REGIME
    ]
    panels = [
        Panel("shares", on_axes(_draw_shares, result.sel(outcome=list(happened))), MEDIUM, 1.3),
        Panel("samples", on_axes(_draw_samples, result, happened), MEDIUM, 1.3, key=key),
    ]
    numbers = {name: row[ok & np.isfinite(row)] for name, row in main_numbers(result).items()}
    varying = [name for name, values in numbers.items() if np.unique(values.round(6)).size > 1]
    if shown := (varying[:2] + varying[2:][2 - MOST_SPREADS :])[:MOST_SPREADS]:
        columns = min(len(shown), 2 if narrow else MOST_SPREADS)
        draw = partial(_draw_spreads, numbers={n: numbers[n] for n in shown}, columns=columns)
        panels.append(Panel("distributions", draw, WHOLE, 0.9 * math.ceil(len(shown) / columns)))
    if "measure" in result:
        height = 0.8 + (0.2 if narrow else 0.13) * result.sizes["measure"] + 0.3 * narrow
        panels.append(Panel("sensitivity", on_axes(_draw_indices, result, narrow), WHOLE, height))
    return Sheet(f"{result.attrs['name']}: {result.sizes['sample']:,} samples", panels)


def _draw_spreads(room: SubFigure, numbers: dict[str, Any], columns: int) -> None:
    for position, (name, values) in enumerate(numbers.items()):
        axes = room.add_subplot(math.ceil(len(numbers) / columns), columns, position + 1)
        axes.hist(values, bins=24, color=GREY)
        axes.set(xlabel=measure_title(name), ylabel="" if position % columns else "samples")


def _draw_shares(axes: Axes, result: Any) -> None:
    names = result["outcome"].values.tolist()
    share, lower, upper = (100 * result[f"share{end}"].values for end in ("", "_lower", "_upper"))
    errors = np.maximum(0, [share - lower, upper - share])
    colours = [BY_REGIME.get(name, "white") for name in names]
    axes.barh(
        list(map(regime_words, names)),
        share,
        xerr=errors,
        color=colours,
        edgecolor=BLACK,
        linewidth=0.5,
    )
    axes.invert_yaxis()
    axes.set(
        title="How often each outcome occurs", xlabel="share of the samples, with 95% interval (%)"
    )


def _draw_samples(axes: Axes, result: Any, happened: dict[str, Any]) -> None:
    """Against the two keys that do most to the outcome."""
    if "measure" in result:
        result = result.sortby(result["first_order"].isel(measure=0, drop=True), ascending=False)
    rows = [result.isel(parameter=index) for index in range(min(2, result.sizes["parameter"]))]
    columns = [sample_values(result, row["parameter"].item()).values for row in rows]
    x, y = [*columns, result["peak_k_outside"].values][:2]
    colours, meaning = np.empty(x.size, object), "regime"
    for name in happened.keys() & BY_REGIME.keys():
        colours[happened[name]] = BY_REGIME[name]
    if has_populations(result):
        (name, colours), *_ = main_numbers(result).items()
        meaning = "rate"
    size = np.clip(9000 / x.size, 2, 30)
    dots = axes.scatter(x, y, c=colours.tolist(), s=size, edgecolors=GREY, lw=0.2)
    if has_populations(result):
        add_colour_bar(axes, dots, measure_title(name))
    titles = [*map(key_title, rows), measure_title("peak_k_outside")]
    axes.set(title=f"Each sample, in the colour of its {meaning}")
    axes.set(xlabel=titles[0], ylabel=titles[1])
    if rows[0]["range_log"]:
        plain_log_axis(axes, "x")
    if len(rows) > 1 and rows[1]["range_log"]:
        plain_log_axis(axes, "y")


def _draw_indices(axes: Axes, result: Any, narrow: bool) -> None:
    first, error = result["first_order"].values, result["first_order_error"].values
    axes.imshow(first, cmap="Blues", vmin=0, vmax=1, aspect="auto")
    between, size = ("\n", "xx-small") if first.shape[1] > (4 if narrow else 10) else (" ", None)
    for (row, column), value in np.ndenumerate(first):
        ink = "white" if value > 0.55 else BLACK
        words = f"{100 * value:.0f}{between}±{100 * error[row, column]:.0f}"
        axes.text(column, row, words, ha="center", va="center", color=ink, fontsize=size)
    slant: dict[str, Any] = {"rotation": 50 if narrow else 25, "rotation_mode": "anchor"}
    axes.set_xticks(range(first.shape[1]), result["parameter"].values, ha="right", **slant)
    titles = [fill(measure_title(name), 22 if narrow else 60) for name in result["measure"].values]
    axes.set_yticks(range(first.shape[0]), titles)
    axes.set_title("Share of the variance that each key explains alone (%)")
