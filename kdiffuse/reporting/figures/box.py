"""The panels of a box of tissue: maps of its K and its potential, and their animation."""

import math
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
from matplotlib.axes import Axes
from matplotlib.backends.backend_agg import FigureCanvasAgg
from matplotlib.colors import Normalize
from matplotlib.figure import Figure
from matplotlib.ticker import FixedLocator, MaxNLocator
from PIL import Image

from kdiffuse._util.errors import InputError
from kdiffuse.analysis.access import each_run
from kdiffuse.io.outputs import writing
from kdiffuse.reporting.figures.colours import BLUE
from kdiffuse.reporting.figures.drawing import has_moving_ions
from kdiffuse.reporting.figures.layout import MEDIUM, Panel, on_axes
from kdiffuse.reporting.figures.style import add_colour_bar, new_figure, styled
from kdiffuse.results.datasets import RUN_KINDS
from kdiffuse.scenario.tissue_tables import AXES

MOST_FRAMES, FRAME_TIME = 125, 100  # ms for which a GIF shows each
MOST_STRETCH = 4  # of a map's sides, beyond which it is not drawn to scale
LEAST_SPAN = 1e-4  # mM or mV, of a colour scale


class _Field(NamedTuple):
    name: str
    words: str
    unit: str
    colours: str
    plane: Any  # [tissue_time, along, across], or with no `across` in a box one voxel wide

    @property
    def scale(self) -> Normalize:
        low, high = float(self.plane.min()), float(self.plane.max())
        if self.name == "potential":
            widest = max(-low, high, LEAST_SPAN)
            return Normalize(-widest, widest)
        return Normalize(low, max(high, low + LEAST_SPAN))


def _mapped(runs: dict[str, Any]) -> Any:
    """The first run whose maps can change."""
    boxes = [run for run in runs.values() if "grid_concentration" in run and has_moving_ions(run)]
    return next((run for run in boxes if run["tissue_time"].count() > 1), None)


def _fields(run: Any) -> tuple[list[_Field], dict[str, float]]:
    """In the box's widest plane, through the voxel where K changed most. Also that voxel."""
    frames = run.isel(
        tissue_time=slice(None, None, math.ceil(run.sizes["tissue_time"] / MOST_FRAMES))
    )
    k = frames["grid_concentration"].sel(ion="K", drop=True)
    first, change = k[0].values, np.zeros(k.shape[1:])
    for frame in k:  # one at a time, as they need not all fit in memory
        np.fmax(change, abs(frame.values - first), out=change)
    index = np.unravel_index(change.argmax(), change.shape)
    voxel = {axis: float(run[axis][at]) for axis, at in zip(AXES, index, strict=True)}
    axes = sorted(AXES, key=lambda axis: -np.ptp(run[axis].values))
    kept = [axes[0], *(axis for axis in axes[1:2] if run.sizes[axis] > 1)]

    def plane(values: Any) -> Any:
        cut = values.sel({axis: voxel[axis] for axis in AXES if axis not in kept})
        return cut.load().transpose("tissue_time", *kept).dropna("tissue_time", how="all")

    return [
        _Field("k", "K outside", "mM", "magma", plane(k)),
        _Field("potential", "Potential outside", "mV", "RdBu_r", plane(frames["grid_potential"])),
    ], voxel


def box_panels(runs: dict[str, Any]) -> list[Panel]:
    if (run := _mapped(runs)) is None:
        return []
    (fields, voxel), panels = _fields(run), []
    k = fields[0].plane
    if k.ndim == 3:  # at the time when K is least even
        frame = int(k.std(k.dims[1:]).values.argmax())
        panels += [Panel(f"{f.name}_map", on_axes(_map, f, frame, run), MEDIUM) for f in fields]
    if k.shape[1] > 1:
        panels += [Panel(f"{f.name}_spread", on_axes(_spread, f, voxel), MEDIUM) for f in fields]
    if k.shape[1] > 1 and "wave_arrival" in run and run["wave_arrival"].notnull().any():
        panels.append(Panel("wave_arrival", on_axes(_arrival, run, str(k.dims[1]))))
    return panels


def _where(values: Any) -> str:
    fixed = [axis for axis in AXES if axis not in values.dims]
    return ", ".join(f"{axis} = {float(values[axis]):z.0f} µm" for axis in fixed)


def _map(axes: Axes, field: _Field, frame: int, run: Any) -> Any:
    values = field.plane[frame]
    along, across = values.dims
    image = axes.pcolormesh(
        values[along],
        values[across],
        values.T,
        norm=field.scale,
        cmap=field.colours,
        rasterized=True,
    )
    add_colour_bar(axes, image, field.unit)
    if np.ptp(values[along].values) <= MOST_STRETCH * np.ptp(values[across].values):
        axes.set_aspect("equal")
        ticks = MaxNLocator(4, steps=[1, 2, 5]).tick_values(*axes.get_xlim())
        axes.xaxis.set_major_locator(FixedLocator(list(ticks)))  # its shape may leave it narrow
    if "cell_position" in run:
        somata = (run["cell_position"].sel(axis=axis) for axis in values.dims)
        axes.plot(*somata, ".", color="grey", markersize=2, scalex=False, scaley=False)
    time = float(values["tissue_time"]) / 1000
    axes.set(title=f"{field.words} at {time:g} s, {_where(values)}")
    axes.set(xlabel=f"{along} (µm)", ylabel=f"{across} (µm)")
    return image


def _spread(axes: Axes, field: _Field, voxel: dict[str, float]) -> None:
    line = field.plane.sel({axis: voxel[axis] for axis in field.plane.dims[2:]})
    along, time = line.dims[1], line["tissue_time"] / 1000
    image = axes.pcolormesh(
        time, line[along], line.T, norm=field.scale, cmap=field.colours, rasterized=True
    )
    add_colour_bar(axes, image, field.unit)
    axes.set(title=f"{field.words} along {along}", xlabel="time (s)", ylabel=f"{along} (µm)")


def _arrival(axes: Axes, run: Any, along: str) -> None:
    """On the line through the place where the wave was measured."""
    place = dict(zip(AXES, run["wave_position"].values, strict=True))
    line = run["wave_arrival"].sel({a: place[a] for a in AXES if a != along}, method="nearest")
    axes.plot(line / 1000, line[along], color=BLUE)
    axes.set(title="Arrival of the depolarization", xlabel="time (s)", ylabel=f"{along} (µm)")


def _profile(axes: Axes, field: _Field) -> Any:
    values, scale = field.plane[0], field.scale
    (line,) = axes.plot(values[values.dims[0]], values, color=BLUE)
    axes.update_datalim(np.array([[0, scale.vmin], [0, scale.vmax]]))
    axes.autoscale_view()
    axes.set(title=field.words, xlabel=f"{values.dims[0]} (µm)", ylabel=field.unit)
    return line


def animate(result: Any, path: Path) -> Figure:
    """Write a GIF of K and the potential, and return the figure at its last frame."""
    if result.attrs["kind"] not in RUN_KINDS or (run := _mapped(each_run(result))) is None:
        raise InputError(
            f"{path}: an animation shows the maps of a box with dynamic ions, and this result has "
            "none. Give the scenario a tissue.size, or end the name in .png, .svg or .pdf."
        )
    fields, _ = _fields(run)
    is_line = fields[0].plane.ndim == 2
    with styled():
        figure = new_figure(9, 3.8, result.attrs["name"])
        canvas, panels = FigureCanvasAgg(figure), figure.subplots(1, len(fields))
        drawn = [
            _profile(axes, field) if is_line else _map(axes, field, 0, run)
            for axes, field in zip(panels, fields, strict=True)
        ]

        def show(frame: int) -> Image.Image:
            for axes, field, artist in zip(panels, fields, drawn, strict=True):
                values = field.plane[frame]
                artist.set_ydata(values) if is_line else artist.set_array(values.values.T)
                axes.set_title(f"{field.words} at {float(values['tissue_time']) / 1000:g} s")
            canvas.draw()
            picture = Image.fromarray(np.asarray(canvas.buffer_rgba())).convert("RGB")
            return picture.quantize(method=Image.Quantize.MAXCOVERAGE)  # keeps the scales' colours

        canvas.draw()
        figure.set_layout_engine("none")  # or it is laid out again for every frame
        pictures = [show(frame) for frame in range(len(fields[0].plane))]
    with writing(path) as scratch:
        pictures[0].save(
            scratch, "gif", save_all=True, append_images=pictures[1:], duration=FRAME_TIME, loop=0
        )
    return figure
