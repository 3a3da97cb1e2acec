"""How long a job will take, roughly, so that a long one says so before it starts."""

import sys
from collections.abc import Sequence

from kdiffuse._util.resources import available_cores
from kdiffuse.model.build import Plan
from kdiffuse.model.description import Model

# Seconds on one core of the machine of docs/performance.md, with dynamic ions and with fixed.
SEGMENT_STEP = {"neuron": (450e-9, 150e-9), "fast": (25e-9, 16e-9)}
ION_STEP = {"neuron": (60e-6, 20e-6), "fast": (0, 0)}
SEGMENT_SET_UP = {"neuron": (1.5e-3, 1e-4), "fast": (1e-4, 1e-4)}
POOL_STEP, BAND_ENTRY = 200e-9, 1.5e-9  # in tissue, for each pool; the band goes as rings squared
GRID_STEP, VOXEL_STEP = 40e-6, 80e-9  # in a box
JOB = 0.08
ACTIVE_AFTER_PULSE = 10.0  # ms in which steps are short
LONG = 90.0  # s


def seconds(model: Model, engine: str | None = None) -> float:
    engine, mode, numerics = engine or model.engine, not model.dynamic, model.numerics
    in_grid = 0.0
    if grid := model.grid:
        each = GRID_STEP + VOXEL_STEP * grid.voxels.count
        in_grid = (numerics.duration + model.wash_in) / grid.step * each * model.dynamic
    if not model.has_cable:
        return JOB + in_grid
    pulsed = sum(float((e.width + ACTIVE_AFTER_PULSE).sum()) for e in model.electrodes)
    active = min(1, pulsed / numerics.duration)
    steps = active * numerics.substeps + (1 - active) * numerics.quiet_substeps
    each = ION_STEP[engine][mode] + steps * model.mesh.size * SEGMENT_STEP[engine][mode]
    if (bundle := model.ions.bundle) and model.dynamic:
        rings = bundle.radii.size
        each += rings * bundle.centres.size * (POOL_STEP + BAND_ENTRY * rings**2)
    return (
        JOB
        + in_grid
        + model.mesh.size * SEGMENT_SET_UP[engine][mode]
        + (numerics.ion_steps + model.wash_in / numerics.ion_dt) * each
    )


def announce(
    plans: Sequence[Plan], *, repeats: float = 1, jobs: int | None = None, show: bool = True
) -> None:
    """`repeats` is how many runs each plan stands for."""

    def on(engine: str | None) -> float:
        each = [seconds(plan.model, engine) for plan in plans]
        return max(*each, repeats * sum(each) / (jobs or available_cores()))

    if show and plans and on(None) >= LONG:
        is_fast = all(plan.model.engine == "fast" or not plan.model.has_cable for plan in plans)
        faster = f" With --fast it would take about {_span(on('fast'))}."
        faster = "" if is_fast or _span(on("fast")) == _span(on(None)) else faster
        print(f"This will take about {_span(on(None))}.{faster}", file=sys.stderr)


def _span(time: float) -> str:
    if time < LONG:
        return f"{float(f'{time:.1g}'):g} s"
    return f"{time / 60:.0f} minutes" if time < 7200 else f"{time / 3600:.0f} hours"
