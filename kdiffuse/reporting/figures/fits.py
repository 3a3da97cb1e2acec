"""The figures of fits: the data beside the fitted curve, the residuals, and the misfit."""

import math
import textwrap
from functools import partial
from typing import TYPE_CHECKING, Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure, SubFigure

from kdiffuse.reporting.figures.colours import BLACK, BLUE, GREY, PALE, VERMILION
from kdiffuse.reporting.figures.layout import MEDIUM, SMALL, WHOLE, Panel, Sheet, on_axes
from kdiffuse.reporting.figures.style import new_figure, plain_log_axis, plain_numbers, styled
from kdiffuse.reporting.text.fits import data_labels, key_title, series_of

if TYPE_CHECKING:  # it imports SciPy
    from kdiffuse.analysis.decay import DecayFit

MOST_TRAINS_DRAWN = 9


def fit_sheet(result: Any, width: float) -> Sheet:
    labels, title = data_labels(result), f"{result.attrs['name']}: fit"
    if not result.attrs.get("describes_data", 1):
        title += ", which does not describe the data"
    if len(labels) > MOST_TRAINS_DRAWN:
        title, labels = f"{title} (first {MOST_TRAINS_DRAWN} data sets)", labels[:MOST_TRAINS_DRAWN]
    panels = [
        Panel(
            f"data{number}" if len(labels) > 1 else "data",
            partial(_draw_train, spikes=series_of(result, label).sel(protocol=label), label=label),
            MEDIUM,
            1.7,
        )
        for number, label in enumerate(labels, start=1)
    ]
    if "target" in result:
        height = 0.5 + 0.15 * result.sizes["target"]
        panels.append(Panel("targets", on_axes(_draw_targets, result), WHOLE, height))
    columns = min(result.sizes["parameter"], 4, int(width // SMALL))
    draw = partial(_draw_keys, result=result, columns=columns)
    panels.append(Panel("misfit", draw, WHOLE, math.ceil(result.sizes["parameter"] / columns)))
    return Sheet(title, panels)


def _draw_train(part: SubFigure, spikes: Any, label: str) -> None:
    above, below = part.subplots(2, sharex=True, height_ratios=[2, 1])
    time, data = spikes["data_time"].values / 1000, spikes["data_amplitude"].values
    size = 4 if time.size < 200 else 1.5
    above.plot(time, data, ".", color=GREY, ms=size, label="data")
    above.plot(time, spikes["fitted_amplitude"], color=BLUE, label="fit")
    if "confirmed_amplitude" in spikes:
        confirmed = spikes["confirmed_amplitude"]
        above.plot(time, confirmed, ":", color=VERMILION, label="fit, on the NEURON engine")
    above.set(title=label[-45:], ylabel=_value_title(spikes))
    below.axhline(0, color=BLUE)
    below.plot(time, data - spikes["fitted_amplitude"].values, ".", color=GREY, ms=size)
    below.set(xlabel="time (s)", ylabel="residual")


def _value_title(series: Any) -> str:
    if "data_measure" not in series or series["data_measure"] == "axon_current":
        return "spike amplitude (as in the data)"
    name = series["data_measure"].item().replace("electrode_k", "K").replace("dvdt", "dV/dt")
    return f"{name.replace('_', ' ')} ({series['data_unit'].item()})"


def _draw_targets(axes: Axes, result: Any) -> None:
    missed = ((result["target_fitted"] - result["target_value"]) / result["target_error"]).values
    axes.axvspan(-1.96, 1.96, color=PALE)
    axes.plot(missed, range(missed.size), "o", color=BLUE)
    axes.set_yticks(range(missed.size), result["target"].values)
    reach = max(4, 1.1 * abs(missed).max())
    axes.set(xlim=(-reach, reach), ylim=(missed.size - 0.5, -0.5))
    axes.set_xlabel("fit less target, in standard errors of the target")


def _draw_keys(part: SubFigure, result: Any, columns: int) -> None:
    count = result.sizes["parameter"]
    rise = (result["trial_chi_squared"] - result["trial_chi_squared"].min()).values
    has_intervals = bool(result["lower"].notnull().all())
    for index in range(count):
        row = result.isel(parameter=index)
        axes = part.add_subplot(math.ceil(count / columns), columns, index + 1)
        if has_intervals:
            ends = float(row["lower"]), float(row["upper"])
            axes.axvspan(*ends, color=BLUE, alpha=0.2, lw=0, label="95% interval")
        axes.axvline(float(row["best"]), color=BLUE, label="fit")
        axes.plot(
            row["trial_value"], rise, ".", color=BLACK, ms=3, clip_on=False, label="values tried"
        )
        axes.set_yscale("symlog", linthresh=1, linscale=0.5)
        plain_numbers(axes, "y")
        axes.set(xlim=(float(row["range_low"]), float(row["range_high"])), xlabel=key_title(row))
        axes.set_ylim(0, max(10, 2 * np.nanmax(rise)))
        if row["range_log"]:
            plain_log_axis(axes, "x")
        if index % columns == 0:
            axes.set_ylabel("misfit above the best (χ²)")


CROWDED = 20_000  # spikes, from which each is drawn as one pixel


@styled()
def decay_figure(fit: "DecayFit", name: str) -> Figure:
    figure = new_figure(7.5, 5.5, f"{name}: sum of exponential decays")
    above, below = figure.subplots(2, 1, sharex=True, height_ratios=[3, 1])
    time = fit.times / 1000
    marker = "." if time.size < CROWDED else ","
    dots = {"marker": marker, "markersize": 2.5, "linestyle": "", "color": GREY, "rasterized": True}
    above.plot(time, fit.amplitudes, label="spikes", **dots)
    if math.isfinite(fit.tau.value):
        fitted = fit.predict(fit.times)
        above.plot(time, fitted, color=VERMILION, label="fit")
        below.plot(time, fit.amplitudes - fitted, **dots)
    above.set(
        title="\n".join(textwrap.fill(line, 85) for line in fit.describe()),
        ylabel="amplitude relative to the first five spikes",
    )
    above.legend()
    below.axhline(0, color="black", linewidth=0.5)
    below.set(xlabel="time (s)", ylabel="residual")
    return figure
