"""Several cells as one: they follow one another in a mesh, unconnected."""

import re
from dataclasses import fields, replace
from typing import Any

import numpy as np

from kdiffuse._util.arrays import Ints
from kdiffuse._util.errors import InputError, counted
from kdiffuse.model.description import by_identity
from kdiffuse.model.resolved_cell import ResolvedCell
from kdiffuse.morphology.locations import Locations, tidy
from kdiffuse.morphology.mesh import BY_SCRIPT, Mesh
from kdiffuse.scenario.tissue_tables import GROUP_PREFIX, group_number

_BY_SEGMENT = (
    *("potential", "rest_is_given", "leak", "leak_reversal"),
    *("capacitance", "axial_resistivity", "excitable"),
)


class GroupLocations(Locations):
    """Names may begin with a group's or a cell's, as in "silent:bouton3" and "pv[3]:soma".

    A point is in the first of the cells that its name leaves open. An area is in all that have it.
    """

    def __init__(self, cells: list[Locations], labels: list[str], mesh: Mesh, table: str) -> None:
        """`table` is that of the scenario whose entries the groups are."""
        self.__dict__ |= cells[0].__dict__
        self.mesh, self.labels, self._cells, self._table = mesh, labels, cells, table
        self._roots = mesh.roots
        self._numbers = {label.lower(): number for number, label in enumerate(labels)}
        self._groups: dict[str, list[int]] = {}
        for number, label in enumerate(labels):
            self._groups.setdefault(label.partition("[")[0], []).append(number)

    @property
    def cells(self) -> list[Locations]:
        return self._cells

    def members(self, name: str, key: str) -> list[int]:
        """The cells that "pv", "pv[*]" or "pv[3]" stands for."""
        group, bracket, index = tidy(name).partition("[")
        names = list(self._groups)
        group = names[group_number(group, names, key, self._table)]
        members = self._groups[group]
        if not bracket or index == "*]":
            return members
        if tidy(name) in self._numbers:
            return [self._numbers[tidy(name)]]
        if index == "0]":  # of a group that is one cell
            return members[:1]
        raise InputError(
            f"{key}: there is no {name.strip()}. {group} has {counted(len(members), 'cell')}, "
            f"numbered from 0 to {len(members) - 1}."
        )

    def split(self, name: str, key: str) -> tuple[list[int], str]:
        """The cells that a location names, if any, and the rest of it."""
        if not (found := re.match(GROUP_PREFIX, name)):
            return [], name
        return self.members(found[0][:-1], key), name[found.end() :]

    def in_each(self, cells: list[int], name: str, key: str) -> list[int]:
        """The segment of a bare location in each of these cells."""
        found = np.empty(len(cells), np.int64)
        for own, at in by_identity([self._cells[number] for number in cells]):
            found[at] = own.point(name, key)
        return [int(segment) for segment in found + self._roots[cells]]

    def is_beyond(self, name: str) -> bool:
        return self._cells[0].is_beyond(name)

    def point(self, name: str, key: str) -> int:
        cells, bare = self.split(name, key)
        if _is_of_all(name):
            raise InputError(f"{key}: '{name}' is many places, and this key takes one.")
        return self.in_each(cells[:1] or [0], bare, key)[0]

    def points(self, names: list[str], key: str) -> dict[str, int]:
        found = {}
        for name in names:
            cells, bare = self.split(name, key)
            for number in cells if _is_of_all(name) else cells[:1] or [0]:
                prefix = self.labels[number] + ":" if cells else ""
                if "[" not in name.removesuffix(bare):  # as it was asked for
                    prefix = re.sub(r"\[.*\]", "", prefix)
                for label, segment in self._cells[number].points([bare], key).items():
                    found[prefix + label] = segment + int(self._roots[number])
        return found

    def _area(self, name: str, key: str) -> Ints:
        (named, name), parts, errors = self.split(name, key), [], []
        cells = np.array(named or range(len(self._cells)))
        for own, at in by_identity([self._cells[number] for number in cells]):
            try:
                parts.append(np.add.outer(self._roots[cells[at]], own.area([name], key)).ravel())
            except InputError as error:
                errors.append(error)
        if not parts:
            raise errors[0]
        return np.concatenate(parts)


def _is_of_all(location: str) -> bool:
    return bool(re.match(r"[\w-]+\[\*\]:", tidy(location)))


def joined_cells(
    cells: list[ResolvedCell], labels: list[str], mesh: Mesh, table: str
) -> ResolvedCell:
    """`mesh` comes from `joined_mesh`. All that is not by segment is the first cell's."""
    kinds = [cell for cell, _ in by_identity(cells)]

    def by_segment(name: str) -> np.ndarray:
        own = {id(c): np.broadcast_to(getattr(c, name), c.places.mesh.size) for c in kinds}
        return np.concatenate([own[id(cell)] for cell in cells])

    ions, has_script = max(len(c.reversals) for c in kinds), any(c.mechanisms for c in kinds)
    # Where a script does not say otherwise, Cl is in equilibrium at rest.
    reversals = {id(c): [*c.reversals, 0 * c.reversals[0] + c.potential][:ions] for c in kinds}
    mechanisms = {
        id(c): c.mechanisms
        or [tuple(each.mechanism for each in c.channels)] * len(c.places.mesh.counts) * has_script
        for c in kinds
    }
    arrays: dict[str, Any] = {name: by_segment(name) for name in _BY_SEGMENT}
    return replace(
        cells[0],
        parts=cells,
        places=GroupLocations([cell.places for cell in cells], labels, mesh, table),
        reversals=np.hstack([reversals[id(cell)] for cell in cells]),
        channels=list({c.mechanism: c for cell in kinds for c in cell.channels}.values()),
        mechanisms=[section for cell in cells for section in mechanisms[id(cell)]],
        notes=list(dict.fromkeys(note for cell in kinds for note in cell.notes)),
        cautions=list(dict.fromkeys(note for cell in kinds for note in cell.cautions)),
        **arrays,
    )


def joined_mesh(meshes: list[Mesh], prefixes: list[str]) -> Mesh:
    """Each cell's names get its prefix, and it stays where it is."""
    whole: dict[str, Any] = {}
    for name in (field.name for field in fields(Mesh)):
        parts = [getattr(own, name) for own in meshes]
        if name == "sections" and any(parts):
            whole[name] = [x for m in meshes for x in m.sections or [BY_SCRIPT] * len(m.counts)]
        elif name.endswith("names"):
            whole[name] = [p + x for p, part in zip(prefixes, parts, strict=True) for x in part]
        elif isinstance(parts[0], list):
            whole[name] = [x for part in parts for x in part]
        else:
            whole[name] = np.concatenate(parts, -1)
    sizes, sections = np.array([(own.size, len(own.counts)) for own in meshes]).T
    whole["section"] += np.repeat(sections.cumsum() - sections, sizes)
    whole["parent"] += np.repeat(sizes.cumsum() - sizes, sizes) * (whole["parent"] >= 0)
    return Mesh(**whole)
