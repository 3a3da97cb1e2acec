"""Finds the cells of a model that are alike, so that one of each kind is built and balanced."""

from dataclasses import fields, is_dataclass, replace
from typing import Any, NamedTuple, TypeVar

import numpy as np

from kdiffuse._util.arrays import Bools, Ints
from kdiffuse.model.description import Model
from kdiffuse.morphology.mesh import Mesh

T = TypeVar("T")


class LikeCells(NamedTuple):
    model: Model  # of the first cell of each kind, with nothing done to them
    segment: Ints  # in that, for each segment of the whole model
    section: Ints  # likewise


def like_cells(model: Model) -> LikeCells | None:
    """None unless it has populations in which some cells have the same shape and membrane."""
    if not model.placement or model.code.network:
        return None
    mesh, ions = model.mesh, model.ions
    rows = [mesh.length, mesh.radius, np.maximum(-1, mesh.parent - mesh.roots[mesh.cell])]
    rows += _arrays_in([model.membrane, ions.reference, ions.sheath])
    rows += [np.isin(mesh.section, insert.sections) for insert in model.membrane.inserts]
    kind = model.placement.population
    for row in rows:
        kind = _told_apart(kind, np.split(row, mesh.roots[1:], axis=-1))
    firsts = np.unique(kind, return_index=True)[1]
    if firsts.size == kind.size:
        return None
    few = only_cells(model, firsts)
    segment = np.arange(mesh.size) + (few.mesh.roots[kind] - mesh.roots)[mesh.cell]
    section = np.empty(len(mesh.counts), np.int64)
    section[mesh.section] = few.mesh.section[segment]
    recording = replace(model.recording, calcium=segment[model.recording.calcium].tolist())
    return LikeCells(replace(few, recording=recording), segment, section)


def only_cells(model: Model, cells: Ints) -> Model:
    """Those cells, with nothing done to them, as far as building and balancing them needs."""
    mesh, ions, kept = model.mesh, model.ions, np.isin(model.mesh.cell, cells)
    sections, membrane = np.unique(mesh.section[kept]), by_segment(model.membrane, kept)
    inserts = [
        replace(insert, sections=np.flatnonzero(np.isin(sections, insert.sections)).tolist())
        for insert in membrane.inserts
    ]
    reference, sheath = by_segment((ions.reference, ions.sheath), kept)
    calcium = np.flatnonzero(np.isin(np.flatnonzero(kept), model.recording.calcium))
    return replace(
        model,
        mesh=_part_of(mesh, kept),
        membrane=replace(membrane, inserts=[insert for insert in inserts if insert.sections]),
        ions=replace(ions, reference=reference, sheath=sheath, counts=(1,) * len(cells)),
        recording=replace(model.recording, calcium=calcium.tolist()),
        electrodes=[],
        synapses=(),
    )


def _told_apart(kind: Ints, values: list[np.ndarray]) -> Ints:
    """New kinds, numbered in order of appearance, within which these values are the same too."""
    numbers: dict[tuple[int, bytes], int] = {}
    keys = zip(kind.tolist(), (own.tobytes() for own in values), strict=True)
    return np.array([numbers.setdefault(key, len(numbers)) for key in keys])


def _arrays_in(value: Any) -> list[np.ndarray]:
    found: list[np.ndarray] = []
    _with_arrays(value, found.append)
    return found


def by_segment(value: T, index: Ints | Bools) -> T:
    """A copy with these segments. Every array within it must end in an axis of segments."""
    picked: T = _with_arrays(value, lambda array: np.ascontiguousarray(array[..., index]))
    return picked


def _with_arrays(value: Any, change: Any) -> Any:
    if isinstance(value, np.ndarray) and value.ndim:
        return change(value)
    if is_dataclass(value) and not isinstance(value, type):
        return replace(value, **_with_arrays(vars(value), change))
    if isinstance(value, dict):
        return {key: _with_arrays(item, change) for key, item in value.items()}
    if hasattr(value, "_fields"):
        return type(value)(*_with_arrays(list(value), change))
    if isinstance(value, list | tuple) and not (value and isinstance(value[0], int)):
        return type(value)(_with_arrays(item, change) for item in value)
    return value


def _part_of(mesh: Mesh, kept: Bools) -> Mesh:
    """The mesh of some whole cells."""
    sections, parts = np.unique(mesh.section[kept]), dict[str, Any]()
    for name in (field.name for field in fields(Mesh)):
        whole = getattr(mesh, name)
        if isinstance(whole, list):
            own = np.flatnonzero(kept) if name == "names" else sections
            parts[name] = whole and [whole[number] for number in own.tolist()]
        else:
            parts[name] = whole[..., kept]
    parts["section"] = np.searchsorted(sections, parts["section"])
    parts["parent"] = np.append(kept.cumsum() - 1, -1)[parts["parent"]]
    return Mesh(**parts)
