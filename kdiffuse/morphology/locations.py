"""Finds the segments that a scenario's location names stand for."""

import re

import numpy as np

from kdiffuse._util.arrays import Ints
from kdiffuse._util.errors import InputError, choices
from kdiffuse.morphology.mesh import AXONAL, SHEATHED, Mesh, segment_at
from kdiffuse.scenario.units import parse_quantity

PROXIMAL_DISTANCE = 50.0  # µm along the axon
DISTAL_SHARE = 0.85  # of the main path's length: far out, but clear of the sealed end's echo
GROUPS = {
    "all": ("soma", "dendrite", *AXONAL),
    "axon": AXONAL,
    "shafts": ("axon",),
    "boutons": ("bouton",),
    "dendrites": ("dendrite",),
    **{f"{kind}s": (kind,) for kind in ("node", *SHEATHED)},
}
_SELECTOR = re.compile(r"(axon|order)@([^:]+)(?::(.+))?")
_POSITION = re.compile(r"(.+)\(([^()]+)\)")


class Locations:
    """The names of one meshed cell. Its main path runs from the soma to the farthest axon tip."""

    def __init__(self, mesh: Mesh) -> None:
        self.mesh = mesh
        self.labels: list[str] = []  # of the cells, if they have names
        on_path = mesh.is_axon if mesh.is_axon.any() else np.ones(mesh.size, dtype=bool)
        path = np.array(mesh.path_to(int(np.argmax(np.where(on_path, mesh.distance, -1)))))
        self.main_path = path[on_path[path]]
        start, end = mesh.distance[self.main_path[[0, -1]]]
        self._named = {"soma": 0} if mesh.of_kind("soma").any() else {}
        self._named["proximal_axon"] = self.along(start + min(PROXIMAL_DISTANCE, (end - start) / 4))
        self._named["distal_axon"] = self.along(start + DISTAL_SHARE * (end - start))
        self._named |= {tidy(name): index for index, name in enumerate(mesh.names)}
        self._by_section = np.lexsort((mesh.index, mesh.section))
        self._first = np.append(0, np.cumsum(mesh.counts))
        self._pieces: dict[str, list[int]] = {}  # a section with short ends is built of several
        for section, name in enumerate(mesh.section_names):
            self._pieces.setdefault(name, []).append(section)
        self._stretches: dict[str, list[int]] = {}
        if "node" in mesh.kinds:
            self._name_myelin()

    def _name_myelin(self) -> None:
        """A name without its letter, or "sheath3", stands for sections between two nodes."""
        mesh, nodes = self.mesh, []
        for section, (name, kind) in enumerate(zip(mesh.section_names, mesh.kinds, strict=True)):
            if kind == "node":
                nodes.append(self._named[name])
                continue
            for stretch in name[:-1], f"sheath{len(nodes) - 1}":
                self._stretches.setdefault(stretch, []).append(section)
        for name, sections in self._stretches.items():
            self._named[name] = self._at(sections[(len(sections) - 1) // 2], 0.5, "")
        far = abs(mesh.distance[nodes] - mesh.distance[self._named["distal_axon"]])
        self._named |= {"proximal_axon": nodes[1], "distal_axon": nodes[far.argmin()]}

    @property
    def cells(self) -> list["Locations"]:
        """Those of each cell in the mesh, by itself."""
        return [self]

    def label(self, name: str) -> str:
        """A location's name in a result. A script's own names keep their case."""
        return tidy(name) if self.mesh.sections else name.strip()

    def along(self, distance: float) -> int:
        """The segment of the main path nearest to a path distance."""
        return int(self.main_path[np.argmin(abs(self.mesh.distance[self.main_path] - distance))])

    def is_beyond(self, name: str) -> bool:
        """Whether it is a distance along the main path that this cell does not reach."""
        found = re.fullmatch(r"axon@([0-9]+(\.[0-9]*)?)", tidy(name))
        return bool(found and float(found[1]) > self._reach())

    def point(self, name: str, key: str) -> int:
        """The one segment that a name stands for: for a section, its middle."""
        name = tidy(name)
        if name in self._named:
            return self._named[name]
        selector = _SELECTOR.fullmatch(name)
        position = _POSITION.fullmatch(name)
        sections = matching(position[1] if position else name, self.mesh.section_names)
        if len({self.mesh.section_names[s] for s in sections}) == 1 and name not in GROUPS:
            return self._at(
                sections[0], self._bound("x", position[2], key) if position else 0.5, key
            )
        if sections or name in GROUPS or (selector and selector[3]):
            raise InputError(f"{key}: '{name}' is many places, and this key takes one.")
        if not selector:
            raise InputError(f"{key}: unknown location '{name}'. {self._allowed(name)}")
        value = self._bound(selector[1], selector[2], key)
        if selector[1] == "order":
            of_order = self.main_path[self.mesh.order[self.main_path] == value]
            if of_order.size:
                return int(of_order[of_order.size // 2])
        elif 0 <= value <= self._reach():
            return self.along(value)
        raise self._nothing_at(name, key)

    def points(self, names: list[str], key: str) -> dict[str, int]:
        """Segments by name. A group gives the middle of each of its sections."""
        found: dict[str, int] = {}
        for asked in names:
            name = tidy(asked)
            if name == "segments":
                found |= {label: index for index, label in enumerate(self.mesh.names)}
            elif name in GROUPS or "*" in name:
                sections = dict.fromkeys(self.mesh.section[self.area([name], key)].tolist())
                found |= {self.mesh.section_names[s]: self._at(s, 0.5, key) for s in sections}
            else:
                found[self.label(asked)] = self.point(name, key)
        return found

    def area(self, names: list[str], key: str) -> Ints:
        """Every segment of the named sections, groups and ranges."""
        if not names:
            raise InputError(f"{key}: the list is empty. Name at least one location.")
        return np.unique(np.concatenate([self._area(tidy(name), key) for name in names]))

    def _area(self, name: str, key: str) -> Ints:
        mesh = self.mesh
        selector = _SELECTOR.fullmatch(name)
        if name in GROUPS:
            chosen = mesh.of_kind(*GROUPS[name])
        elif selector and (selector[3] or selector[1] == "order"):
            low = self._bound(selector[1], selector[2], key)
            high = self._bound(selector[1], selector[3] or selector[2], key)
            measure = mesh.order if selector[1] == "order" else mesh.distance
            chosen = mesh.is_axon & (measure >= low) & (measure <= high)
        elif name == "soma":
            chosen = mesh.of_kind("soma")
        elif sections := self._stretches.get(name) or matching(name, mesh.section_names):
            chosen = np.isin(mesh.section, sections)
        else:
            segment = self.point(name, key)
            if selector or "[" in name or "(" in name:
                return np.array([segment])
            chosen = mesh.section == mesh.section[segment]
        if not chosen.any():
            raise self._nothing_at(name, key)
        return np.flatnonzero(chosen)

    def _at(self, section: int, x: float, key: str) -> int:
        if not 0 <= x <= 1:
            raise InputError(f"{key}: a position in a section runs from 0 to 1, not to {x:g}.")
        pieces = self._pieces[self.mesh.section_names[section]]
        segments = self._by_section[self._first[pieces[0]] : self._first[pieces[-1] + 1]]
        return int(segments[segment_at(self.mesh.length[segments], x)])

    def _bound(self, measure: str, text: str, key: str) -> float:
        try:
            return parse_quantity(text, "µm" if measure == "axon" else "")
        except ValueError as error:
            raise InputError(f"{key}: {error}") from None

    def _reach(self) -> float:
        tip = self.main_path[-1]
        return float(self.mesh.distance[tip] + self.mesh.length[tip] / 2)

    def _nothing_at(self, name: str, key: str) -> InputError:
        return InputError(
            f"{key}: this cell has nothing at '{name}'. Its main path reaches {self._reach():.0f} "
            f"µm and branch order {self.mesh.order[self.main_path[-1]]}."
        )

    def _allowed(self, name: str) -> str:
        if self._stretches:
            return (
                f"This fiber has node0 to {self.mesh.section_names[-1]}. After node3 comes "
                "sheath3, with paranode3a and b, juxtaparanode3a and b, and internode3a to f. The "
                "groups are nodes, paranodes, juxtaparanodes and internodes."
            )
        landmarks = [n for n in ("soma", "proximal_axon", "distal_axon") if n in self._named]
        names = dict.fromkeys([*landmarks, *self.mesh.section_names])
        return f"{choices(name, names)} Also SECTION(X), axon@DISTANCE and order@N."


def tidy(name: str) -> str:
    return name.strip().lower().replace(" ", "")


def matching(pattern: str, names: list[str]) -> list[int]:
    """The sections that a name stands for.

    `*` is any text. "axon[3]" also finds "Cell[0].axon[3]", and "axon" all of "axon[0]", "axon[1]".
    """
    body = ".*".join(map(re.escape, tidy(pattern).split("*")))
    for form in body, rf"(.*\.)?{body}", rf"(.*\.)?{body}(\[\d+\])+":
        compiled = re.compile(form, re.I)
        if found := [
            i for i, name in enumerate(names) if compiled.fullmatch(name.replace(" ", ""))
        ]:
            return found
    return []
