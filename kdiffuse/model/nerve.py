"""Where a nerve's fibers and electrodes lie, and each of its fibers by itself."""

import copy
import re
from contextlib import suppress
from dataclasses import replace
from typing import Any

import numpy as np

from kdiffuse._util.arrays import Floats
from kdiffuse._util.errors import InputError
from kdiffuse.cells.cell import BuiltCell, Cell
from kdiffuse.model.bundle import in_a_bundle
from kdiffuse.model.extracellular import fixed_electrodes
from kdiffuse.model.numerics import with_run
from kdiffuse.model.resolved_cell import ResolvedCell, resolve_built
from kdiffuse.morphology.locations import Locations
from kdiffuse.scenario.nerve import is_fiber, simulated_fibers, start_of
from kdiffuse.scenario.schema import Record, Scenario
from kdiffuse.scenario.tissue_tables import (
    GROUP_PREFIX,
    MOST_DISTINCT,
    Fiber,
    Tissue,
    cell_of_group,
)

MOST_IN_A_RUN = 500  # distinct fibers
_WITH_PLACES = "region", "channel", "leak_shift", "source"


def resolve_groups(scenario: Scenario) -> list[ResolvedCell]:
    """The built-in cell of each group, on that group's mesh. Like ones are one object."""
    if (count := len(groups := scenario.groups)) > MOST_IN_A_RUN:
        raise InputError(
            f"fiber.distinct: {count:,} fibers would be simulated together, and the limit is "
            f"{MOST_IN_A_RUN:,}. Lower it, or use 'kdiffuse recruit' for their thresholds."
        )
    built: dict[str, ResolvedCell] = {}
    resolved = []
    for group in groups:
        cell: Any = cell_of_group(scenario.cell, group)
        longest = group.max_segment_length or scenario.run.max_segment_length
        if (name := repr((cell, longest))) not in built:
            built[name] = resolve_built(with_run(scenario, max_segment_length=longest), cell)
        resolved.append(built[name])
    return resolved


def laid_out(scenario: Scenario, places: Locations) -> Locations:
    """With each group's cell moved to its own place."""
    starts: Floats = np.array([start_of(group) for group in scenario.groups])
    if not starts.any():
        return places
    moved, mesh = copy.copy(places), places.mesh
    moved.mesh = replace(mesh, position=mesh.position + starts[mesh.cell].T)
    return moved


def nerve_fibers(scenario: Scenario, most: int = MOST_DISTINCT) -> list[Fiber]:
    """Every fiber that differs from the others, each with its whole cell and its place.

    A group has `most` at most, unless it says how many, and beyond that each stands for several.
    """
    if all(is_fiber(cell) for cell in scenario.cells):
        scenario, _ = in_a_bundle(scenario, None)
    return [
        fiber.model_copy(
            update={
                "cell": cell_of_group(scenario.cell, fiber),
                "position": fiber.position or [0.0, 0.0],
                "shift": fiber.shift or 0.0,
            }
        )
        for fiber in simulated_fibers(scenario, most) or [Fiber(name="fiber")]
    ]


def one_fiber(scenario: Scenario, fiber: Fiber) -> Scenario:
    """One of `nerve_fibers` alone in tissue, with all that acts on it in the nerve.

    It is the scenario's [cell], on the axis, and the point sources are moved to match.
    """
    if not scenario.fiber:
        return scenario
    cell, electrodes = fiber.cell, scenario.electrode
    is_moved = isinstance(cell, BuiltCell) and not any(each.file for each in electrodes)
    if isinstance(cell, BuiltCell):
        electrodes = fixed_electrodes(scenario, None)
    if is_moved:
        moved = (np.subtract(each.position or 0, start_of(fiber)).tolist() for each in electrodes)
        electrodes = [
            each.model_copy(update={"position": position})
            for each, position in zip(electrodes, moved, strict=True)
        ]
    entry = Fiber(name=fiber.group, position=fiber.position, shift=fiber.shift)
    tissue, record = scenario.tissue, scenario.record
    longest = fiber.max_segment_length or scenario.run.max_segment_length
    if tissue and not tissue.cell_density:
        tissue = Tissue(volume_fraction=tissue.volume_fraction)
    kept: dict[str, dict[int, Any]] = {
        name: {
            index: each.model_copy(update={"where": where})
            for index, each in enumerate(getattr(scenario, name))
            if (where := _own_places(scenario, fiber, cell, each.where))
        }
        for name in _WITH_PLACES
    }
    kept["stimulus"] = _own_stimuli(scenario, fiber)
    alone = scenario.model_copy(
        update={
            "cell": cell,
            "fiber": [] if is_moved else [entry],
            "electrode": electrodes,
            "tissue": tissue,
            "run": with_run(scenario, max_segment_length=longest).run,
            "k_electrode": [],
            "record": Record(
                arrival=_own_places(scenario, fiber, cell, record.arrival),
                electrodes=record.electrodes,
                interval=record.interval,
                spike_threshold=record.spike_threshold,
            ),
            **{name: list(entries.values()) for name, entries in kept.items()},
        }
    )
    alone._stated = None
    alone._attachments = {
        key: file for key, file in scenario.attachments.items() if key.split(".")[0] not in kept
    } | {
        f"{name}.{new}.file": file
        for name, entries in kept.items()
        for new, old in enumerate(entries)
        if (file := scenario.attachments.get(f"{name}.{old}.file"))
    }
    return alone


def _split(location: str) -> tuple[str, str]:
    """The group that it names, if any, and the rest."""
    found = re.match(GROUP_PREFIX, location)
    if not found:
        return "", location
    return "".join(found[0][:-1].lower().split()), location[found.end() :]


def _own_stimuli(scenario: Scenario, fiber: Fiber) -> dict[int, Any]:
    """By their indices. Every fiber feels an electrode outside."""
    own = {}
    for index, stimulus in enumerate(scenario.stimulus):
        named, location = _split(stimulus.location or "")
        group = named or (stimulus.fiber or scenario.fiber[0].name).strip().lower()
        is_named = group in (fiber.name.lower(), fiber.group.lower())
        if is_named or getattr(stimulus, "electrode", None):
            own[index] = stimulus.model_copy(update={"fiber": None, "location": location or None})
    return own


def _own_places(scenario: Scenario, fiber: Fiber, cell: Cell, locations: list[str]) -> list[str]:
    """Those that this fiber has, without their group's name."""
    own = []
    for named, location in map(_split, locations):
        if named in ("", fiber.name.lower(), fiber.group.lower()):
            with suppress(InputError):
                if isinstance(cell, BuiltCell):
                    resolve_built(scenario, cell).places.area([location], "")
                own.append(location)
    return own
