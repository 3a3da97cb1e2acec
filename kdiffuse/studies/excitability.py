"""The clinical tests of a myelinated fiber's excitability, and how K changes them."""

import os
from collections.abc import Callable, Sequence
from concurrent.futures import ThreadPoolExecutor
from contextlib import closing
from dataclasses import replace
from importlib.metadata import version
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np

from kdiffuse._util.errors import InputError, NoSteadyState, listed
from kdiffuse._util.notes import Note, add_notes
from kdiffuse._util.progress import Progress
from kdiffuse._util.resources import available_cores
from kdiffuse.analysis.excitability import INDICES, NORMS_SOURCE, NORMS_TEMPERATURE, indices
from kdiffuse.cells.myelinated import LONGEST_STEP, Myelinated
from kdiffuse.engine.messages import Arrays
from kdiffuse.engine.planning import plan_run
from kdiffuse.engine.process.pool import carry_out
from kdiffuse.engine.tracking import CURVES
from kdiffuse.io.outputs import check_output
from kdiffuse.io.units import described
from kdiffuse.model import clinical_protocols as protocols
from kdiffuse.model.build import Plan
from kdiffuse.model.description import Electrode
from kdiffuse.results.layout import result_attributes
from kdiffuse.scenario.loading import Overrides, ScenarioLike, load_scenario
from kdiffuse.scenario.schema import Scenario
from kdiffuse.studies.batch.gathering import saved
from kdiffuse.studies.refusals import require_one_cell

if TYPE_CHECKING:
    import xarray as xr

USUAL_BATHS, MOST_BATHS = (3.5, 6.0), 8  # mM, and a number
LIKE_TEMPERATURE = 1.0  # °C from that of the norms
# The values along each dimension, their unit and their meaning
_AXES = {
    "width": (protocols.WIDTHS, "ms", "width of the test"),
    "interval": (protocols.INTERVALS, "ms", "time from the conditioning pulse to the test"),
    "polarizing": (protocols.POLARIZING, "%", "current for 100 ms, over the control threshold"),
    "delay": (protocols.DELAYS, "ms", "time from the polarizing current's onset to the test"),
    "conditioning": (protocols.CONDITIONING, "%", "current for 200 ms, over the control threshold"),
}
_CURVES = {
    "strength_duration": (("width",), "nA", "threshold current into each node"),
    "brief_threshold": ((), "nA", "the same for 0.1 ms"),
    "recovery_cycle": (("interval",), "%", "increase of threshold after a spike"),
    "electrotonus": (("polarizing", "delay"), "%", "reduction of threshold"),
    "current_threshold": (("conditioning",), "%", "reduction of threshold"),
}

ION_STEP = 0.5  # ms. No index rests on the brief peak of K that the usual one is for.


def excitability(
    scenario: ScenarioLike,
    overrides: Overrides = None,
    *,
    bath_k: Sequence[float | str] = USUAL_BATHS,
    output: str | os.PathLike[str] | None = None,
    progress: bool = True,
) -> "xr.Dataset":
    """Run the clinical threshold-tracking protocols on a myelinated fiber.

    They are strength-duration, the recovery cycle, threshold electrotonus and current-threshold.
    Equal current enters every node, and the scenario's own stimuli are left out. The fiber starts
    settled in its bath, or from the result that `run.start` names.

    Args:
        scenario: A built-in name, a TOML file, an earlier result or a dict.
        overrides: New values for its keys.
        bath_k: Other levels of K in the bath, in mM, at which to run them too. `[]` runs none.
        output: A NetCDF file in which to store the result.
        progress: Whether to show a progress bar.

    Returns:
        The curves `strength_duration`, `recovery_cycle`, `electrotonus` and `current_threshold`,
        and indices such as `time_constant`, `refractory_period`, `superexcitability` and
        `subexcitability`, in the scenario's own bath. Each index has the attributes `human_mean`
        and `human_sd`. With `_by_k` after its name, each variable runs along `bath_k`.

    Examples:
        >>> short = {"cell.nodes": 9, "run.engine": "fast"}
        >>> found = kdiffuse.excitability("myelin-excitability", short, bath_k=[])
        >>> bool(found["superexcitability"] < 0 < found["subexcitability"])
        True
    """
    base = load_scenario(scenario, overrides)
    require_one_cell(base, "excitability")
    if output is not None:
        check_output(Path(output), base.inputs)
    if len(bath_k) > MOST_BATHS:
        raise InputError(f"--bath-k: give at most {MOST_BATHS} levels, and not {len(bath_k)}.")
    own = _plan(base)
    plans = {own.scenario.ions.bath_k: own}
    for level in [] if own.model.last_state else bath_k:
        other = _plan(load_scenario(base, {"ions.bath_k": level}))
        plans.setdefault(other.scenario.ions.bath_k, other)
    with (
        Progress(f"{base.name}: excitability", CURVES * len(plans), show=progress) as bar,
        ThreadPoolExecutor(available_cores()) as pool,
    ):
        tracked = pool.map(lambda plan: _track(plan, plan is own, bar.advance), plans.values())
        found = dict(zip(plans, tracked, strict=True))
    attributes = result_attributes(own.scenario, "excitability", version("neuron"))
    add_notes(attributes, _notes(base, own), [*own.cautions, *_cautions(own.scenario, found)])
    result = _dataset(found, attributes | {"norms": NORMS_SOURCE})
    return saved(result, output)


def _plan(scenario: Scenario) -> Plan:
    """With a pipette in each node that can fire."""
    cell, run = scenario.cells[0], scenario.run
    if not isinstance(cell, Myelinated) or len(scenario.cells) > 1:
        raise InputError(
            'cell.model: the clinical protocols are for one fiber with model = "myelinated". For '
            "another cell, use 'kdiffuse threshold --outcome activation'."
        )
    # No index rests on the velocity, so the longest step moves none by as much as 3%.
    changes: dict[str, Any] = {"run.dt": run.dt or LONGEST_STEP, "run.duration": 1}
    changes["run.slow_step"] = run.slow_step or ION_STEP
    changes |= {"stimulus": [], "source": [], "electrode": [], "record.electrodes": []}
    changes |= {"record.locations": [middle := f"node{cell.nodes // 2}"], "record.interval": 1}
    changes["schedule"] = [change for change in scenario.schedule if not change.at]
    if "run.start" not in scenario.attachments:
        changes["run.start"] = "settled"
    plan = plan_run(load_scenario(scenario, changes))
    names, none = plan.model.mesh.names, np.empty(0)
    pipettes = [Electrode(names.index(node), none, none, none) for node in cell.spiking_sections()]
    model = replace(plan.model, electrodes=pipettes, tracked_segment=names.index(middle))
    return replace(plan, model=model)


def _track(plan: Plan, is_needed: bool, advance: Callable[[float], None]) -> Arrays:
    """Empty if the fiber has no steady state in a bath that is only there for comparison."""
    curves: Arrays = {}
    try:
        with closing(carry_out(plan.model, plan.model.code)) as messages:
            for curve in messages:
                curves |= curve
                advance(1)
    except NoSteadyState:
        if is_needed:
            raise
        return {}
    return curves | {name: np.array(value) for name, value in indices(curves).items()}


def _notes(base: Scenario, own: Plan) -> list[Note]:
    later = {"source": base.source, "schedule": [change for change in base.schedule if change.at]}
    notes = list(own.notes)
    if left := [f"[[{name}]]" for name, entries in later.items() if entries]:
        words = (
            f"The protocols keep the conditions of time 0, so {listed(left)} had no later effect."
        )
        notes.append(Note("tracked_at_start", words))
    if own.model.last_state:
        words = "The fiber goes on from run.start, so no other bath was tried."
        notes.append(Note("one_bath", words))
    return notes


def _cautions(scenario: Scenario, found: dict[Any, Arrays]) -> list[Note]:
    cautions, cell = [], scenario.cells[0]
    assert isinstance(cell, Myelinated)
    if abs(cell.temperature - NORMS_TEMPERATURE) > LIKE_TEMPERATURE:
        words = (
            f"The fiber is at {cell.temperature:g} °C, and the human norms are for "
            f"{NORMS_TEMPERATURE:g}. Set cell.temperature to compare them."
        )
        cautions.append(Note("unlike_the_norms", words))
    for level, own in found.items():
        if not own:
            words = f"In {level:g} mM K the fiber has no steady state, so it has no thresholds."
            cautions.append(Note("no_steady_state", words, f"{level:g}"))
        elif lacking := [index.label for name, index in INDICES.items() if np.isnan(own[name])]:
            words = f"In {level:g} mM K the thresholds found do not give the {listed(lacking)}."
            cautions.append(Note("no_index", words, f"{level:g}"))
    return cautions


def _dataset(found: dict[Any, Arrays], attributes: dict[str, Any]) -> "xr.Dataset":
    """The scenario's own bath comes first in `found`."""
    import xarray as xr

    layout: dict[str, Any] = {
        name: (dims, described(*rest)) for name, (dims, *rest) in _CURVES.items()
    }
    for name, index in INDICES.items():
        norm = {"human_mean": index.mean, "human_sd": index.sd}
        layout[name] = (), described(index.unit, index.label) | norm
    own, levels, variables = next(iter(found.values())), sorted(found), {}
    for name, (dims, details) in layout.items():
        by_k = [found[level].get(name, np.nan * own[name]) for level in levels]
        variables[name] = dims, own[name], details
        variables[f"{name}_by_k"] = ("bath_k", *dims), np.array(by_k), details
    axes = _AXES | {"bath_k": (np.array(levels), "mM", "K in the bath")}
    coordinates = {dim: (dim, values, described(*rest)) for dim, (values, *rest) in axes.items()}
    return xr.Dataset(variables, coordinates, attributes | {"own_bath_k": next(iter(found))})
