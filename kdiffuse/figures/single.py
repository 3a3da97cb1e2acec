"""The figure of one run."""

from typing import Any

import numpy as np
from matplotlib import colormaps
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from kdiffuse.analysis.access import location_name
from kdiffuse.analysis.calcium import bouton_calcium
from kdiffuse.analysis.spikes import amplitude_decline, spike_table
from kdiffuse.analysis.traces import rate_of_rise
from kdiffuse.figures.colours import BLUE, GREEN, GREY, VERMILION
from kdiffuse.figures.panels import draw_maps, draw_panel, draw_voltage
from kdiffuse.figures.series import amplitude_panel, ion_panels
from kdiffuse.figures.style import new_figure, styled


@styled()
def run_figure(run: Any) -> Figure:
    """Traces on the left, ions in the middle and, if anything fired, spikes on the right."""
    partial = " (partial)" if run.attrs.get("completion") == "partial" else ""
    fired = bool(np.isfinite(run["spike_time"]).any())
    title = f"{run.attrs['name']}: {run['regime'].item()}{partial}"
    figure = new_figure(12 if fired else 8.5, 8.5, title)
    grid = figure.subplots(4, 2 + 2 * fired, width_ratios=[2, 1.2, 1, 1][: 2 + 2 * fired])
    near, probe = str(run["location"].values[0]), location_name(run, None)
    for axes, location, colour in zip(grid[:2, 0], (near, probe), (GREY, BLUE), strict=True):
        draw_voltage(axes, run, location, colour, f"Potential, {location}")
        axes.set(xlabel="time (s)", ylabel="mV")
    image = draw_maps([grid[2, 0]], [run])
    grid[2, 0].set(title="Potential between spikes", ylabel="distance from soma (µm)")
    figure.colorbar(image, cax=grid[2, 0].inset_axes((1.02, 0, 0.025, 1)), label="mV")
    *panels, pump = ion_panels(run)
    last = amplitude_panel(run) if fired else pump
    for axes, panel in zip([*grid[:, 1], grid[3, 0]], [*panels, last], strict=True):
        draw_panel(axes, panel)
        axes.set_xlim(grid[0, 0].get_xlim())
    if fired:
        for row, location in enumerate((near, probe)):
            _responses(grid[row, 2], grid[row, 3], run, location)
        _readouts(grid[2:, 2:].ravel(), run, probe)
    return figure


def _responses(trace_axes: Axes, phase_axes: Axes, run: Any, location: str) -> None:
    """A failure to start is flat at the soma too; a failure on the way, only in the axon."""
    pulses = run["snapshot"].values.tolist()
    for shade, pulse in zip(np.linspace(0, 0.85, len(pulses)), pulses, strict=True):
        lag, v, slope = rate_of_rise(run, location, pulse=pulse)
        label = f"pulse {pulse}" if pulse in (pulses[0], pulses[-1]) else None
        trace_axes.plot(lag, v, color=colormaps["viridis"](shade), linewidth=0.7, label=label)
        phase_axes.plot(v, slope, color=colormaps["viridis"](shade), linewidth=0.7)
    trace_axes.set(title=f"Responses, {location}", xlabel="from the pulse (ms)", ylabel="mV")
    phase_axes.set(title="Phase plot", xlabel="potential (mV)", ylabel="dV/dt (mV/ms)")
    if pulses:
        trace_axes.legend(handlelength=1, loc="upper center", ncols=2, columnspacing=1)
        trace_axes.margins(y=0.2)


def _readouts(axes: Any, run: Any, probe: str) -> None:
    spikes, decline = spike_table(run, probe), amplitude_decline(run)
    dots = {"marker": ".", "markersize": 3, "linestyle": "", "color": BLUE}
    axes[0].plot(spikes["spike"], spikes["latency_ms"], **dots)
    axes[0].set(title=f"Latency, {probe}", xlabel="spike number", ylabel="ms")
    axes[1].plot(spikes["interval_ms"], spikes["pair_ratio"], **dots)
    axes[1].set(title="Spike pairs", xlabel="interval (ms)", ylabel="second over first")
    axes[2].plot(decline["distance_um"], decline["final_amplitude"], **dots | {"markersize": 7})
    axes[2].set(title="Last spikes", xlabel="distance from soma (µm)", ylabel="of the first five")
    measured = (
        np.isfinite(run["spike_calcium"]).any("spike").values if "spike_calcium" in run else []
    )
    if np.any(measured):
        location = run["location"].values[measured][-1]
        calcium = bouton_calcium(run, location)
        dye = calcium["fluo5f"] / calcium["fluo5f"].max()
        release = calcium["release"] / calcium["release_constant_spike"]
        axes[3].plot(calcium["time_ms"] / 1000, dye, color=GREEN, label="Fluo-5F, of its peak")
        axes[3].plot(
            calcium["time_ms"] / 1000, release, color=VERMILION, label="release, of constant"
        )
        axes[3].set(title=f"Ca, {location}", xlabel="time (s)", ylabel="share", ylim=(0, 1.5))
        axes[3].legend(handlelength=1, loc="upper right")
    else:
        axes[3].plot(spikes["spike"], spikes["half_width_ms"], **dots)
        axes[3].set(title=f"Half-width, {probe}", xlabel="spike number", ylabel="ms")
