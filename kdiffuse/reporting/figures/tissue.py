"""The panels of tissue: its K as a map, the K electrodes, swelling, and the other groups."""

from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.colors import Normalize

from kdiffuse.reporting.figures.colours import SERIES, run_colour
from kdiffuse.reporting.figures.layout import MEDIUM, Panel, on_axes
from kdiffuse.reporting.figures.series import SLOW_POINTS, has_moving_ions, thinned, voltage_curve
from kdiffuse.reporting.figures.style import add_colour_bar

DASHES = ("-", "--", ":", "-.")
MOST_GROUPS = 3  # drawn unless more are asked for


def tissue_panels(runs: dict[str, Any]) -> list[Panel]:
    moving = {label: run for label, run in runs.items() if has_moving_ions(run)}
    panels = []
    if mapped := [run for run in moving.values() if "tissue_concentration" in run]:
        panels.append(Panel("tissue_k", on_axes(_map, mapped[0]), width=MEDIUM))
    if read := {label: run for label, run in moving.items() if "electrode_k" in run}:
        panels.append(Panel("electrode_k", on_axes(_electrodes, read, list(runs))))
    if swollen := {n: r for n, r in moving.items() if np.isfinite(r.get("space_change", np.nan))}:
        panels.append(Panel("swelling", on_axes(_swelling, swollen, list(runs))))
    run = next(iter((moving or runs).values()))
    first_fibers: dict[str, str] = {}  # of each group
    for fiber in run["fiber"].values.tolist() if "fiber_count" in run else []:
        first_fibers.setdefault(fiber.partition("[")[0], fiber)
    for number, (group, fiber) in enumerate(list(first_fibers.items())[1:]):
        prefixes = f"{fiber}:", f"{group}:"
        if own := [str(name) for name in run["location"].values if name.startswith(prefixes)]:
            draw = on_axes(_other_voltage, run, own[-1])
            panels.append(Panel(f"voltage_{group.lower()}", draw, default=number < MOST_GROUPS))
    return panels


def _map(axes: Axes, run: Any) -> None:
    """At the time when K somewhere is furthest from its first value."""
    k = run["tissue_concentration"].sel(ion="K").dropna("tissue_time")
    start = float(k[0].mean())
    k = k.isel(tissue_time=int(abs(k - k[0]).max(["ring", "slice"]).values.argmax()))
    half = run["slice_length"].values / 2
    along = np.append(run["slice"].values - half, run["slice"].values[-1] + half[-1])
    across = np.append(run["ring_inner_radius"], run["ring_outer_radius"][-1])
    scale = Normalize(min(k.min(), start), max(k.max(), start + 1e-3))
    image = axes.pcolormesh(along, across, k, norm=scale, cmap="magma", rasterized=True)
    add_colour_bar(axes, image, "mM")
    if not across[0]:
        axes.axhline(across[1], color="white", linewidth=0.6, linestyle="--")
    if "electrode_k" in run:
        place = run["electrode_k_position"], run["electrode_k_distance"]
        axes.plot(*place, "o", markerfacecolor="white", color="black", markersize=4, clip_on=False)
    axes.set(title=f"K in the tissue at {float(k['tissue_time']) / 1000:g} s")
    axes.set(xlabel="distance along the axon (µm)", ylabel="radius (µm)", ylim=(0, across[-1]))


def _electrodes(axes: Axes, runs: dict[str, Any], labels: list[str]) -> None:
    """One run's electrodes differ in colour. Several runs keep their colours, and use dashes."""
    for label, run in runs.items():
        for number, name in enumerate(run["k_electrode"].values):
            look: dict[str, Any] = {"label": f"K electrode: {name}"}
            look["color"] = SERIES[(2 + number) % len(SERIES)]
            if len(runs) > 1:
                look = {"color": run_colour(label, labels.index(label))}
                look["linestyle"] = DASHES[number % len(DASHES)]
            axes.plot(*thinned(run["electrode_k"].sel(k_electrode=name), SLOW_POINTS), **look)
    axes.set(title="K at the electrodes", xlabel="time (s)", ylabel="mM")
    axes.margins(x=0)


def _swelling(axes: Axes, runs: dict[str, Any], labels: list[str]) -> None:
    first = next(iter(runs.values()))["relative_volume"].sel(compartment="periaxonal")
    stride = max(1, first.sizes["time"] // 200)
    place = first["location"].values[abs(first[::stride] - 1).max("time").values.argmax()]
    for label, run in runs.items():
        if place in run["location"]:
            space = run["relative_volume"].sel(compartment="periaxonal", location=place)
            time, volume = thinned(space, SLOW_POINTS)
            axes.plot(time, 100 * (volume - 1), color=run_colour(label, labels.index(label)))
    axes.set(title=f"Extracellular volume at {place}", xlabel="time (s)", ylabel="% from rest")
    axes.margins(x=0)


def _other_voltage(axes: Axes, run: Any, location: str) -> None:
    axes.plot(*voltage_curve(run, location, SLOW_POINTS), color=run_colour("run", 0), linewidth=0.6)
    axes.set(title=f"Potential at {location}", xlabel="time (s)", ylabel="mV")
    axes.margins(x=0)
