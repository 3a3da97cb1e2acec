"""The state in which an earlier run ended, rearranged for the scenario that goes on from it.

A result stores groups, K electrodes and synapses in the order of its own scenario, so each is
looked up here by what it is. A mechanism's states are stored by name already.
"""

import re
import tomllib
from collections import defaultdict
from collections.abc import Hashable, Sequence
from typing import Any

import numpy as np

from kdiffuse._util.arrays import Floats
from kdiffuse._util.errors import InputError, listed
from kdiffuse.io.last_state import as_stored, stored_rows
from kdiffuse.model.description import IDENTITY, Arrays, Model
from kdiffuse.model.groups import addressed
from kdiffuse.model.joining import GroupLocations
from kdiffuse.morphology.locations import Locations
from kdiffuse.scenario.schema import Scenario
from kdiffuse.scenario.tissue_tables import GROUP_PREFIX

Plain = dict[str, Any]  # a scenario as a result stores it

ELECTRODE_K, ELECTRODE_PLUMES = "electrode_log_k", "#electrode_plumes"
_OF_THE_TISSUE = re.compile(r".*\.(periaxonal|glia)|glial_potential")
_OF_NO_GROUP = re.compile(
    rf"{_OF_THE_TISSUE.pattern}|near_field\.\d+|#plumes|is_quiet|time_since_pulse"
    f"|{ELECTRODE_K}|{ELECTRODE_PLUMES}"
)
_OF_A_SYNAPSE = re.compile(r"#(\d+)\.(.+)")  # its number among the scenario's
_OF_A_SPECIES = re.compile(r"#.+\.\d+")  # one of a script's rxd species
_TISSUE_SIZES = ("radius", "bundle_radius", "size")


def matched_by_name(stored: Arrays, scenario: Scenario, places: Locations) -> Arrays:
    if "scenario" not in stored:
        return stored
    earlier, now = tomllib.loads(str(stored["scenario"])), scenario.model_dump(exclude_none=True)
    _check_tissue(earlier, now)
    _check_places(stored, places)
    is_mixed = any(fiber.cell for fiber in scenario.fiber) or "node" in places.mesh.kinds
    if is_mixed and _groups(earlier) != _groups(now):
        raise InputError(
            f"run.start: that result followed its groups in the order {listed(_groups(earlier))}. "
            "With these cells, give [[fiber]] and record.fiber as it did."
        )
    rows = _by_group(stored_rows(stored), _groups(earlier), _groups(now), places.mesh.size)
    rows = _by_synapse(rows, *(_synapses(each, places) for each in (earlier, now)))
    rows = _by_k_electrode(rows, earlier, now)
    others = {name: a for name, a in stored.items() if "pool_state" not in name}
    return others | as_stored(rows, places.mesh.size)


def by_script_synapse(rows: Arrays, own: Arrays, groups: int) -> Arrays:
    """`own` is this run's state, with its `script_synapses`. What has no match keeps that state."""

    def known(identity: Floats, width: int) -> list[Hashable]:
        each = identity.reshape(-1, 4)[:, :width].tolist()
        return [(number * groups // len(each), *values) for number, values in enumerate(each)]

    kept = dict(rows)
    for identity in (name for name in rows.keys() & own.keys() if name.startswith(IDENTITY)):
        order = np.array(_order(known(rows[identity], 4), known(own[identity], 4)))
        # One whose kinetics have changed, as under a drug, is known by its place alone.
        earlier, now = known(rows[identity], 1), known(own[identity], 1)
        left = [None if old in order else place for old, place in enumerate(earlier)]
        order[order < 0] = _order(left, [now[new] for new in np.flatnonzero(order < 0)])
        of_it = re.compile(rf"#[^.]+_{identity.removeprefix(IDENTITY)}")
        for name in filter(of_it.fullmatch, rows.keys() & own.keys()):
            if (rows[name].size, own[name].size) == (len(earlier), len(now)):
                kept[name] = np.where(order < 0, own[name], rows[name][order])
    return kept


def from_format_3(rows: Arrays, own: Arrays, model: Model) -> Arrays:
    """A bundle's somata then lay in the bath, in pools that came before those of its rings.

    The rings keep their state. The tissue around the somata starts as it is in `own`, at rest.
    """
    bundle, earlier = model.ions.bundle, str((model.last_state or {}).get("scenario", ""))
    if not bundle or tomllib.loads(earlier).get("format_version", 4) > 3:
        return rows
    somata = (bundle.slice_of[model.mesh.cell == 0] < 0).sum()
    rings = bundle.radii.size * bundle.centres.size
    names = filter(_OF_THE_TISSUE.fullmatch, rows.keys() & own.keys())
    return rows | {name: np.append(rows[name][somata:], own[name][rings:]) for name in names}


def _order(earlier: Sequence[Hashable], now: Sequence[Hashable]) -> list[int]:
    """Where each was in the earlier run, or -1. Any that are alike keep their order."""
    left: dict[Hashable, list[int]] = defaultdict(list)
    for number, each in reversed(list(enumerate(earlier))):
        left[each].append(number)
    return [left[each].pop() if left[each] else -1 for each in now]


def _check_tissue(earlier: Plain, now: Plain) -> None:
    if "tissue" not in earlier or "tissue" not in now:
        return
    for key in _TISSUE_SIZES:
        if earlier["tissue"].get(key) != now["tissue"].get(key):
            raise InputError(
                f"run.start: that result had another tissue.{key}, so its concentrations belong "
                "to other places. Use the same [tissue] as it did."
            )


def _check_places(stored: Arrays, places: Locations) -> None:
    """The ions in a box belong with the cells that lay in it."""
    if "cell_position" not in stored:
        return
    labels, centres = stored["cell"].tolist(), stored["segment_position"]
    if labels != places.labels or not np.allclose(centres, places.mesh.position[1].T, atol=0.01):
        raise InputError(
            "run.start: that result had other populations, or their cells lay elsewhere. Give "
            "[[population]] the same names, positions, seed and turn as it did."
        )


def _followed_first(scenario: Plain, table: str) -> list[Plain]:
    followed = scenario.get("record", {}).get(table, "").strip().lower()
    return sorted(scenario.get(table, []), key=lambda entry: entry["name"].lower() != followed)


def _groups(scenario: Plain) -> list[str]:
    """A lone group needs no name."""
    names = [fiber["name"].lower() for fiber in _followed_first(scenario, "fiber")]
    return names if len(names) > 1 else [""]


def _by_group(rows: Arrays, earlier: list[str], now: list[str], segments: int) -> Arrays:
    if earlier == now:
        return rows
    if sorted(earlier) != sorted(now):
        raise InputError(
            f"run.start: that result has the groups {listed(earlier)}, and this scenario "
            f"{listed(now)}. Give [[fiber]] the same names, in any order."
        )
    if any(map(_OF_A_SPECIES.fullmatch, rows)):
        raise InputError(
            "run.start: the script's own rxd species cannot be told apart by group. List [[fiber]] "
            f"in the order of that result: {listed(earlier)}."
        )
    order, moved = _order(earlier, now), {}
    for name, row in rows.items():
        is_of_script = name.startswith("#") and not _OF_A_SYNAPSE.fullmatch(name)
        if (is_of_script or row.size == segments) and not _OF_NO_GROUP.fullmatch(name):
            moved[name] = row.reshape(len(now), -1)[order].ravel()
    return rows | moved


def _synapses(scenario: Plain, places: Locations) -> list[Hashable]:
    """They have no names, so each is known by its place and its kinetics."""
    groups = scenario.get("fiber", [])
    found: list[Hashable] = []
    for each in scenario.get("stimulus", []):
        if each["kind"] == "synapse":
            location, group = each["location"], each.get("fiber") or each.get("population")
            if isinstance(places, GroupLocations) and len(places.cells) > 1:
                first = groups[0]["name"] if groups else ""
                segments = addressed(places, location, group, first, "run.start")
            else:
                segments = [places.point(re.sub(f"^{GROUP_PREFIX}", "", location), "run.start")]
            kinetics = tuple(map(each.get, ("rise", "decay", "reversal", "carrier")))
            found += [(segment, *kinetics) for segment in segments]
    return found


def _by_synapse(rows: Arrays, earlier: list[Hashable], now: list[Hashable]) -> Arrays:
    numbers = {old: new for new, old in enumerate(_order(earlier, now))}
    kept = {}
    for name, row in rows.items():
        if not (found := _OF_A_SYNAPSE.fullmatch(name)):
            kept[name] = row
        elif int(found[1]) in numbers:
            kept[f"#{numbers[int(found[1])]}.{found[2]}"] = row
    return kept


def _by_k_electrode(rows: Arrays, earlier: Plain, now: Plain) -> Arrays:
    known = _k_electrodes(earlier)
    order, kept = _order(known, _k_electrodes(now)), dict(rows)
    in_open_tissue = "tissue" in now and "bundle_radius" not in now["tissue"]
    for old, electrode in zip(order, _followed_first(now, "k_electrode"), strict=True):
        if old < 0 and in_open_tissue and electrode["distance"]:
            index = now["k_electrode"].index(electrode)
            raise InputError(
                f"k_electrode.{index}: the result in run.start had no such electrode, so the K "
                "that had spread to its place is not known. Put it in that run too."
            )
    if ELECTRODE_K in rows:  # NaN for a new electrode
        kept[ELECTRODE_K] = np.append(rows[ELECTRODE_K], np.nan)[order]
    if ELECTRODE_PLUMES in rows:
        modes = np.pad(rows[ELECTRODE_PLUMES].reshape(-1, len(known)), [(0, 0), (0, 1)])
        kept[ELECTRODE_PLUMES] = modes[:, order].ravel()
    return {name: row for name, row in kept.items() if row.size}


def _k_electrodes(scenario: Plain) -> list[Hashable]:
    """One that has been moved starts afresh."""
    return [
        (
            each["name"].strip().lower(),
            each.get("location"),
            each["distance"],
            str(each.get("position")),
        )
        for each in _followed_first(scenario, "k_electrode")
    ]
