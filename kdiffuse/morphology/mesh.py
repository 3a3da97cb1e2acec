"""A cell cut into segments."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from itertools import groupby, pairwise
from typing import Any, Literal

import numpy as np

from kdiffuse._util.arrays import Bools, Floats, Ints

Kind = Literal[
    "soma", "dendrite", "initial_segment", "axon", "bouton",
    "node", "paranode", "juxtaparanode", "internode",
]  # fmt: skip
Points = tuple[tuple[float, ...], ...]


@dataclass(frozen=True)
class Section:
    """A chain of truncated cones that starts at the far end of its parent.

    A cell is a list of these, with the soma first and every parent before its children.
    """

    name: str
    kind: Kind
    parent: int  # index in the cell's list; -1 for the soma
    arc: tuple[float, ...]  # µm along the section, strictly rising from 0
    diameter: tuple[float, ...]  # µm, at each arc position
    outline: tuple[tuple[float, float], ...]  # (x, y) in µm at each arc position, for drawing
    points: Points = ()  # (x, y, z) likewise, in its file's frame; default: the outline, at z = 0
    fiber_diameter: float = 0  # µm with the myelin, along a fiber that has it

    @property
    def length(self) -> float:
        return self.arc[-1]


BY_SCRIPT = Section("", "soma", -1, (), (), ())  # stands for a script's, beside built-in cells


class Shape:
    """Puts a stylised cell together from cylinders, starting with its soma."""

    def __init__(self, soma_diameter: float) -> None:
        size = soma_diameter
        outline = ((-size, 0.0), (0.0, 0.0))
        self.sections = [Section("soma", "soma", -1, (0.0, size), (size, size), outline)]

    def add(
        self, name: str, kind: Kind, parent: int, length: float, diameter: float, heading: float = 0
    ) -> int:
        """Add a cylinder, drawn at `heading` degrees, and return its index."""
        x, y = self.sections[parent].outline[-1]
        angle = math.radians(heading)
        outline = ((x, y), (x + length * math.cos(angle), y + length * math.sin(angle)))
        self.sections.append(
            Section(name, kind, parent, (0.0, length), (diameter, diameter), outline)
        )
        return len(self.sections) - 1


SHEATHED = ("paranode", "juxtaparanode", "internode")
AXONAL = ("initial_segment", "axon", "bouton", "node", *SHEATHED)


def segment_count(length: float, longest: float, refinement: int = 1) -> int:
    """An odd number, so that one segment lies at the section's middle."""
    return (math.ceil(length / longest - 1e-9) | 1) * refinement | 1


@dataclass(frozen=True)
class Mesh:
    """The segments in depth-first order, from the soma. Several cells follow one another."""

    sections: list[Section]  # to build; none if a script builds them
    section_names: list[str]
    kinds: list[str]  # of each section
    counts: list[int]  # segments in each section
    names: list[str]  # a section's middle segment has its name; the others add their place
    section: Ints
    index: Ints  # within its section, from the section's 0 end
    parent: Ints  # the segment towards the soma; -1 for the first
    length: Floats  # µm
    distance: Floats  # µm of path from the soma's edge to the segment's centre; 0 in the soma
    order: Ints  # axonal branch points between the soma and the segment
    drawing: Floats  # µm, [x or y, segment]
    position: Floats  # µm, [start, centre or end of the axis; x, y or z; segment]
    radius: Floats  # µm

    @property
    def size(self) -> int:
        return len(self.names)

    @cached_property
    def cell(self) -> Ints:
        return cell_of(self.parent)

    @cached_property
    def roots(self) -> Ints:
        """Each cell's first segment."""
        return np.flatnonzero(self.parent < 0)

    @cached_property
    def is_scripted(self) -> Bools:
        """For each cell, whether a script builds it."""
        if not self.sections:
            return np.ones(self.roots.size, bool)
        return np.array([self.sections[first] == BY_SCRIPT for first in self.section[self.roots]])

    @cached_property
    def outer_radius(self) -> Floats:
        """µm, with any myelin."""
        diameters = np.array([section.fiber_diameter for section in self.sections])
        return np.maximum(self.radius, diameters[self.section] / 2 if self.sections else 0)

    def of_kind(self, *kinds: str) -> Bools:
        names, number = self._numbered_kinds
        return np.isin(names, kinds)[number]

    @cached_property
    def _numbered_kinds(self) -> tuple[np.ndarray, Ints]:
        names, number = np.unique(self.kinds, return_inverse=True)
        return names, number[self.section]

    @cached_property
    def is_axon(self) -> Bools:
        return self.of_kind(*AXONAL)

    def beside(self, chosen: Bools) -> Bools:
        """The segments whose parent, or one of whose children, is chosen."""
        has_parent = self.parent >= 0
        above = np.bincount(self.parent[has_parent & chosen], minlength=self.size) > 0
        return above | has_parent & chosen[self.parent]

    def path_to(self, segment: int) -> list[int]:
        """The segments from the first one out to this."""
        path = [segment]
        while self.parent[path[-1]] >= 0:
            path.append(int(self.parent[path[-1]]))
        return path[::-1]


def cell_of(parent: Ints) -> Ints:
    """The number of each segment's cell."""
    return np.cumsum(parent < 0) - 1


def is_in_line(parent: Ints) -> bool:
    """Whether each cell is unbranched, and starts at one of its ends."""
    return bool(((parent < 0) | (parent == np.arange(parent.size) - 1)).all())


def nearest_of(chosen: Bools, parent: Ints) -> Ints:
    """For each segment, the chosen one that is the fewest segments away along its cell."""
    nearest, away = list(range(parent.size)), np.where(chosen, 0, np.inf).tolist()
    pairs = [(child, above) for child, above in enumerate(parent.tolist()) if above >= 0]
    for child, above in reversed(pairs):
        if away[child] + 1 < away[above]:
            nearest[above], away[above] = nearest[child], away[child] + 1
    for child, above in pairs:
        if away[above] + 1 <= away[child]:
            nearest[child], away[child] = nearest[above], away[above] + 1
    return np.array(nearest)


def path_lengths(parent: Ints, distance: Floats, start: int) -> Floats:
    """µm along a cell from one point to each, or inf in another tree. The order is depth first."""
    # In that order, two paths part at the lowest parent of the points from one to the other.
    below = np.where(parent >= 0, distance[parent], -np.inf)
    before = np.minimum.accumulate(below[start:0:-1])[::-1]
    fork = np.concatenate([before, [distance[start]], np.minimum.accumulate(below[start + 1 :])])
    return distance + distance[start] - 2 * fork


def with_short_ends(sections: list[Section], shortest: float, longest: float) -> list[Section]:
    """With pieces cut from each sealed end of the axon, each twice as long as the one beyond it.

    They keep their section's name.
    """
    widths = shortest * 2.0 ** np.arange(math.ceil(math.log2(longest / shortest)))
    sections = _depth_first(sections)
    parents = {section.parent for section in sections}
    pieces: list[Section] = []
    last = {-1: -1}  # each section's last piece
    for index, section in enumerate(sections):
        cuts = [0.0, section.length]
        depths = [depth for depth in widths.cumsum().tolist() if depth < section.length / 3]
        if section.kind in AXONAL and section.parent < 0:
            cuts += depths
        if section.kind in AXONAL and index not in parents:
            cuts += [section.length - depth for depth in depths]
        parent = last[section.parent]
        for start, end in pairwise(sorted(cuts)):
            pieces.append(_piece(section, start, end, parent))
            parent = last[index] = len(pieces) - 1
    return pieces


def _piece(section: Section, start: float, end: float, parent: int) -> Section:
    arc = [start, *(x for x in section.arc if start < x < end), end]

    def along(points: Any) -> Any:
        columns = [
            np.interp(arc, section.arc, column).tolist() for column in zip(*points, strict=True)
        ]
        return tuple(zip(*columns, strict=True))

    return replace(
        section,
        parent=parent,
        arc=tuple(x - start for x in arc),
        diameter=tuple(np.interp(arc, section.arc, section.diameter).tolist()),
        outline=along(section.outline),
        points=along(section.points),
    )


def make_mesh(sections: list[Section], longest: float, refinement: int = 1) -> Mesh:
    """Sections that follow one another under one name are pieces of one."""
    sections = _depth_first(sections)
    counts = [segment_count(section.length, longest, refinement) for section in sections]
    axonal = [section.kind in AXONAL for section in sections]
    forks = [0] * len(sections)
    for section, is_axon in zip(sections[1:], axonal[1:], strict=True):
        forks[section.parent] += is_axon
    last: list[int] = []
    end_distance: list[float] = []
    orders: list[int] = []
    parents: list[int] = []
    distances: list[float] = []
    for section, count in zip(sections, counts, strict=True):
        above, first = section.parent, len(parents)
        is_root = above < 0
        start = 0.0 if is_root else end_distance[above]
        step = 0.0 if section.kind == "soma" else section.length / count
        parents += [-1 if is_root else last[above], *range(first, first + count - 1)]
        distances += [start + (index + 0.5) * step for index in range(count)]
        last.append(first + count - 1)
        end_distance.append(start + count * step)
        orders.append(0 if is_root else orders[above] + (axonal[above] and forks[above] > 1))
    section_of = np.repeat(np.arange(len(sections)), counts)
    lengths = np.array([section.length for section in sections]) / counts
    drawing, position = placed(sections, counts)
    diameters = [tuple(zip(section.diameter)) for section in sections]
    return Mesh(
        sections=sections,
        section_names=[section.name for section in sections],
        kinds=[section.kind for section in sections],
        counts=counts,
        names=_segment_names(sections, counts),
        section=section_of,
        index=np.concatenate([np.arange(count) for count in counts]),
        parent=np.array(parents),
        length=lengths[section_of],
        distance=np.array(distances),
        order=np.array(orders)[section_of],
        drawing=drawing,
        position=position,
        radius=along_sections(sections, diameters, counts)[1, 0] / 2,
    )


def _segment_names(sections: list[Section], counts: list[int]) -> list[str]:
    names = []
    for name, pieces in groupby(zip(sections, counts, strict=True), lambda piece: piece[0].name):
        lengths = [section.length / count for section, count in pieces for _ in range(count)]
        own = [f"{name}[{index}]" for index in range(len(lengths))]
        own[segment_at(lengths, 0.5)] = name
        names += own
    return names


def segment_at(lengths: Sequence[float] | Floats, x: float) -> int:
    """Which of a section's segments holds a position from 0 to 1. On a border it is the later."""
    ends = np.cumsum(lengths)
    return min(int(np.searchsorted(ends, (x + 1e-12) * ends[-1])), ends.size - 1)


def along_sections(sections: Sequence[Any], values: Sequence[Points], counts: list[int]) -> Floats:
    """Values at the points of sections, as [start, centre or end; axis; segment].

    The sections are laid end to end with a gap between them, so that one call does them all.
    """
    lengths = np.array([section.arc[-1] for section in sections])
    starts = np.append(0, (lengths + 1).cumsum())[:-1]
    arc = np.repeat(starts, [len(s.arc) for s in sections]) + [x for s in sections for x in s.arc]
    index = np.arange(sum(counts)) - np.repeat(np.cumsum(counts) - counts, counts)
    steps = np.repeat(lengths / counts, counts)
    at = np.repeat(starts, counts) + (index + np.array([[0], [0.5], [1]])) * steps
    columns = np.array([point for points in values for point in points], dtype=float).T
    return np.stack([np.interp(at, arc, column) for column in columns], axis=1)


def placed(sections: Sequence[Any], counts: list[int]) -> tuple[Floats, Floats]:
    """`Mesh.drawing` and `Mesh.position`, section by section."""
    points = [s.points or tuple((x, y, 0.0) for x, y in s.outline) for s in sections]
    drawing = along_sections(sections, [section.outline for section in sections], counts)[1]
    return drawing, along_sections(sections, points, counts)


def _depth_first(sections: list[Section]) -> list[Section]:
    children: list[list[int]] = [[] for _ in sections]
    for index, section in enumerate(sections[1:], start=1):
        children[section.parent].append(index)
    new_index = {-1: -1}
    ordered: list[Section] = []
    waiting = [0]
    while waiting:
        index = waiting.pop()
        new_index[index] = len(ordered)
        section, parent = sections[index], new_index[sections[index].parent]
        ordered.append(section if parent == section.parent else replace(section, parent=parent))
        waiting += reversed(children[index])
    return ordered
