"""Each fiber's threshold, and the share of a nerve that a stimulus recruits."""

import math
import os
from importlib.metadata import version
from itertools import groupby
from typing import TYPE_CHECKING, Any

import numpy as np

from kdiffuse._util.errors import InputError, SimulationError, counted
from kdiffuse._util.notes import Note, add_notes, merge_notes, unpacked
from kdiffuse.cells.cell import BuiltCell
from kdiffuse.engine.messages import Arrays
from kdiffuse.io.units import described
from kdiffuse.model.extracellular import fixed_electrodes
from kdiffuse.model.nerve import nerve_fibers, one_fiber
from kdiffuse.results.layout import result_attributes
from kdiffuse.scenario.loading import Overrides, ScenarioLike, load_scenario
from kdiffuse.scenario.schema import Scenario
from kdiffuse.scenario.stimulus_tables import Current
from kdiffuse.scenario.tissue_tables import Fiber
from kdiffuse.studies import excitation
from kdiffuse.studies.axes import Axis
from kdiffuse.studies.batch.gathering import saved
from kdiffuse.studies.batch.runner import PointRunner
from kdiffuse.studies.cautions import idle_cautions
from kdiffuse.studies.idle_keys import idle_keys
from kdiffuse.studies.like_fibers import COLUMNS, Thresholds, kind_of
from kdiffuse.studies.refusals import require_one_cell
from kdiffuse.studies.threshold import as_share

if TYPE_CHECKING:
    import xarray as xr

MOST_IN_POINT = 50  # fibers
POINTS_FOR_EACH_CORE = 4  # so that the cores finish together
RUNS_IN_SEARCH = 3  # whole ones, that take about as long
WHICH_STIMULUS = (
    "--stimulus: give the number, from 0, of the [[stimulus]] whose amplitude is to be searched. "
    "It must be a current."
)


def recruit(
    scenario: ScenarioLike,
    overrides: Overrides = None,
    *,
    stimulus: int | None = None,
    tolerance: float | str | None = None,
    jobs: int | None = None,
    scheduler: str | None = None,
    output: str | os.PathLike[str] | None = None,
    progress: bool = True,
) -> "xr.Dataset":
    """Find the threshold of every fiber of a nerve, and so its recruitment curve.

    Each is what `threshold` with `outcome="activation"` finds for that fiber alone in tissue.

    Args:
        scenario: A built-in name, a TOML file, an earlier result or a dict.
        overrides: New values for its keys.
        stimulus: Which `[[stimulus]]` is searched, from 0. The default is the only one that
            comes from an electrode outside.
        tolerance: How closely each threshold is found, such as 0.01 or "1%", the default.
        jobs: How many searches go at once. The default is one for each core.
        scheduler: The address of a Dask scheduler, to use its workers in place of these cores.
        output: A NetCDF file in which to store the result. Finished fibers are kept beside it.
        progress: Whether to show a progress bar.

    Returns:
        For each `fiber`, its `threshold` in nA, with its sign, and its `fiber_group`,
        `fiber_diameter` and place. A fiber with none has NaN, and a `reason`. `recruited` is the
        share of all fibers whose threshold each `amplitude` reaches, and `recruited_by_group` the
        share of each `group`.

    Examples:
        >>> fibers = [{"name": "A", "count": 2, "diameters": [10, 14], "position": [0, 0]}]
        >>> nerve = {"fiber": fibers, "record.arrival": [], "run.engine": "fast"}
        >>> found = kdiffuse.recruit("myelin-point-source", nerve)
        >>> found["recruited"].values.tolist()
        [0.0, 0.5, 1.0]
    """
    share = as_share(tolerance) or excitation.USUAL_TOLERANCE
    base = load_scenario(scenario, overrides)
    require_one_cell(base, "recruit")
    require_one_cell(base, "recruit")
    if stimulus is None:
        stimulus = excitation.meant_stimulus(base, excitation.ACTIVATION, WHICH_STIMULUS)
    if not (0 <= stimulus < len(base.stimulus) and isinstance(base.stimulus[stimulus], Current)):
        raise InputError(WHICH_STIMULUS)
    nerve, fibers = base, nerve_fibers(base)
    if isinstance(base.cell, BuiltCell):  # once, and not for each fiber
        nerve = base.model_copy(update={"electrode": fixed_electrodes(base, None)})
    with PointRunner(jobs, scheduler, output, progress=progress) as runner:
        runner.announce([one_fiber(nerve, fibers[0])], RUNS_IN_SEARCH * len(fibers))
        tasks = [Thresholds(part, stimulus, share) for part in _parts(fibers, runner.width)]
        points = runner.run([nerve] * len(tasks), counted(len(fibers), "fiber"), tasks)
    if broken := [point for point in points if point["status"] != "ok"]:
        raise SimulationError(str(broken[0]["failure_reason"]))
    place = {f.name: n for n, f in enumerate(f for task in tasks for f in task.fibers)}
    order = [place[fiber.name] for fiber in fibers]
    found = {name: np.concatenate([point[name] for point in points])[order] for name in COLUMNS}
    if np.isnan(found["threshold"]).all():
        raise InputError(
            f"stimulus.{stimulus}: it recruits no fiber. {found['reason'][0]} Check its amplitude "
            "and its electrode's place."
        )
    ends = excitation.amplitudes(base, stimulus)
    attributes = _attributes(base, fibers, found) | {"varied": ends.key, "tolerance": share}
    return saved(_dataset(fibers, found, ends, attributes), output, runner.reused)


def _parts(fibers: list[Fiber], cores: int) -> list[tuple[Fiber, ...]]:
    """Like fibers stay together where they can, as each part builds its own cells."""
    most = min(MOST_IN_POINT, math.ceil(len(fibers) / (POINTS_FOR_EACH_CORE * cores)))
    parts: list[tuple[Fiber, ...]] = [()]
    for _, kind in groupby(sorted(fibers, key=kind_of), kind_of):
        alike = tuple(kind)
        for first in range(0, len(alike), most):
            some = alike[first : first + most]
            if len(parts[-1]) + len(some) > most:
                parts.append(())
            parts[-1] += some
    return parts


def _attributes(base: Scenario, fibers: list[Fiber], found: Arrays) -> dict[str, Any]:
    attributes = result_attributes(base, "recruit", version("neuron"))
    has_none = found["reason"] != ""
    notes, cautions = (
        merge_notes(
            {fibers[n].name: unpacked(str(found[name][n])) for n in np.flatnonzero(~has_none)},
            "fiber",
        )
        for name in ("comment", "cautions")
    )
    if lacking := np.flatnonzero(has_none).tolist():
        count = counted(sum(fibers[n].count for n in lacking), "fiber")
        words = (
            f"No threshold was found for {count}, which the curve never recruits. For "
            f"{fibers[lacking[0]].name}: {found['reason'][lacking[0]]}"
        )
        cautions.insert(0, Note("no_threshold", words))
    # The tissue and the counts place and weigh the fibers, whatever the ions do.
    idle = {k: why for k, why in idle_keys(base).items() if not k.startswith(("tissue", "fiber"))}
    add_notes(attributes, notes, [*cautions, *idle_cautions(idle)])
    return attributes


def _dataset(
    fibers: list[Fiber], found: Arrays, ends: Axis, attributes: dict[str, Any]
) -> "xr.Dataset":
    import xarray as xr

    thresholds, unit = found["threshold"], ends.unit
    group, count = np.array([f.group for f in fibers]), np.array([f.count for f in fibers])
    y, z = np.array([fiber.position for fiber in fibers], float).T
    diameters = np.array([getattr(fiber.cell, "diameter", np.nan) for fiber in fibers], float)
    of_each = {
        "threshold": (thresholds, unit, "weakest value with activation"),
        "threshold_below": (found["threshold_below"], unit, "next weaker value tried"),
        "reason": (found["reason"], "", "why there is no threshold, if there is none"),
        "fiber_group": (group, "", "group of the fiber"),
        "fiber_count": (count, "", "fibers that it stands for"),
        "fiber_diameter": (diameters, "µm", "diameter, with any myelin"),
        "fiber_y": (y, "µm", "place across the nerve"),
        "fiber_z": (z, "µm", "place across the nerve"),
        "fiber_shift": ([fiber.shift for fiber in fibers], "µm", "where it starts along the nerve"),
    }
    variables = {
        name: ("fiber", row, described(u, words)) for name, (row, u, words) in of_each.items()
    }
    sizes = np.unique(np.append(0, abs(thresholds[np.isfinite(thresholds)])))
    step = np.searchsorted(sizes, abs(thresholds))  # past the end for NaN

    def recruited(weights: Any) -> Any:
        return np.bincount(step, weights, sizes.size + 1)[:-1].cumsum() / weights.sum()

    groups = list(dict.fromkeys(group.tolist()))
    curves = {
        "recruited": ("amplitude", recruited(count), described("", "share of all fibers")),
        "recruited_by_group": (
            ("amplitude", "group"),
            np.stack([recruited(count * (group == name)) for name in groups], axis=1),
            described("", "share of the group's fibers"),
        ),
    }
    amplitudes = np.copysign(sizes, ends.values[1]) + 0.0
    coordinates = {
        "fiber": ("fiber", [fiber.name for fiber in fibers], described("", "fiber")),
        "group": ("group", groups, described("", "group of fibers")),
        "amplitude": ("amplitude", amplitudes, described(unit, ends.key)),
    }
    return xr.Dataset(variables | curves, coordinates, attributes)
