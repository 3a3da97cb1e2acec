"""A cell cut into segments."""

import math
from dataclasses import dataclass, replace

import numpy as np

from kdiffuse.arrays import Bools, Floats, Ints
from kdiffuse.cells.section import Section


def segment_counts(sections: list[Section], longest: float) -> list[int]:
    """Segments in each section: an odd number, so that one lies at its middle."""
    return [math.ceil(section.length / longest - 1e-9) | 1 for section in sections]


@dataclass(frozen=True)
class Mesh:
    """The segments in depth-first order, so that each subtree is one run of indices."""

    sections: list[Section]
    counts: list[int]  # segments in each section
    names: list[str]  # a section's middle segment has its name; the others add [index]
    section: Ints
    parent: Ints  # the segment towards the soma; -1 for the first
    length: Floats  # µm
    distance: Floats  # µm of path from the soma's edge to the segment's centre; 0 in the soma
    order: Ints  # axonal branch points between the soma and the segment

    @property
    def size(self) -> int:
        return len(self.names)

    def of_kind(self, *kinds: str) -> Bools:
        return np.array([section.kind in kinds for section in self.sections])[self.section]

    @property
    def is_axon(self) -> Bools:
        return self.of_kind("initial_segment", "axon", "bouton")

    def path_to(self, segment: int) -> list[int]:
        """The segments from the first one out to this."""
        path = [segment]
        while self.parent[path[-1]] >= 0:
            path.append(int(self.parent[path[-1]]))
        return path[::-1]


def make_mesh(sections: list[Section], longest: float) -> Mesh:
    sections = _depth_first(sections)
    counts = segment_counts(sections, longest)
    axonal = [section.kind not in ("soma", "dendrite") for section in sections]
    forks = [0] * len(sections)
    for section, is_axon in zip(sections[1:], axonal[1:], strict=True):
        forks[section.parent] += is_axon
    last: list[int] = []
    end_distance: list[float] = []
    orders: list[int] = []
    names: list[str] = []
    parents: list[int] = []
    distances: list[float] = []
    for section, count in zip(sections, counts, strict=True):
        above, first = section.parent, len(names)
        is_soma = above < 0
        start = 0.0 if is_soma else end_distance[above]
        step = 0.0 if is_soma else section.length / count
        names += [f"{section.name}[{index}]" for index in range(count)]
        names[first + count // 2] = section.name
        parents += [-1 if is_soma else last[above], *range(first, first + count - 1)]
        distances += [start + (index + 0.5) * step for index in range(count)]
        last.append(first + count - 1)
        end_distance.append(start + count * step)
        orders.append(0 if is_soma else orders[above] + (axonal[above] and forks[above] > 1))
    section_of = np.repeat(np.arange(len(sections)), counts)
    lengths = np.array([section.length for section in sections]) / counts
    return Mesh(
        sections=sections,
        counts=counts,
        names=names,
        section=section_of,
        parent=np.array(parents),
        length=lengths[section_of],
        distance=np.array(distances),
        order=np.array(orders)[section_of],
    )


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
        ordered.append(replace(sections[index], parent=new_index[sections[index].parent]))
        waiting += reversed(children[index])
    return ordered
