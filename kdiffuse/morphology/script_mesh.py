"""The mesh of a cell that a script has built, however its sections are joined."""

import re
from collections import defaultdict
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from kdiffuse._util.errors import InputError, choices
from kdiffuse.morphology.locations import matching
from kdiffuse.morphology.mesh import Mesh, Points, placed

_SOMA = re.compile(r"soma|cell_?body|^s$|^body", re.I)
_AXON = re.compile(
    r"ax|node|ranvier|myel|^ais|iseg|init.*seg|hill|bouton|terminal|mysa|flut|stin|collat", re.I
)
_DENDRITE = re.compile(r"dend|apic|basal", re.I)
BARE = 1000.0  # S/cm² across a layer of `extracellular`, from which it is no sheath


class Layer(NamedTuple):
    """The first of `extracellular` in one segment. By default, as if the segment had none."""

    girth: float  # µm² of membrane for each µm
    xg: float = 1e10  # S/cm²
    xc: float = 0  # µF/cm²
    xraxial: float = np.inf  # MΩ/cm


@dataclass(frozen=True)
class ScriptSection:
    name: str
    length: float  # µm
    segments: int
    parent: int  # index in the cell's list; -1 for NEURON's root
    joins_at: float  # where on the parent
    joins_with: int  # its own end there, 0 or 1
    arc: tuple[float, ...]  # µm from its 0 end
    outline: tuple[tuple[float, float], ...]  # (x, y) at each arc position
    area: float  # µm²
    mechanisms: tuple[str, ...]
    synapses: tuple[str, ...]  # the kinds of point process in it that pass a current
    ions: dict[str, list[float]]  # ek, ki, ko and so on in each segment, for each ion that it has
    passes_na: bool  # at the start, which is false of channels whose density is zero
    points: Points = ()  # (x, y, z) at each arc position, as NEURON's define_shape() has them
    layers: tuple[Layer, ...] = ()  # of each segment
    axial_resistivity: float = np.nan  # Ω cm


def choose_parts(
    sections: list[ScriptSection], soma: str | None, axon: list[str] | None
) -> list[str]:
    """Each section's kind. What is neither soma nor axon counts as dendrite."""
    names = [section.name for section in sections]

    def named(patterns: list[str], key: str) -> set[int]:
        chosen: set[int] = set()
        for pattern in patterns:
            if not (found := matching(pattern, names)):
                raise InputError(
                    f"{key}: no section is named '{pattern}'. {choices(pattern, names)}"
                )
            chosen.update(found)
        return chosen

    def guessed(pattern: re.Pattern[str]) -> set[int]:
        return {i for i, name in enumerate(names) if pattern.search(name.rpartition(".")[2])}

    somatic = named([soma], "cell.soma") if soma else guessed(_SOMA)
    axonal = (guessed(_AXON) if axon is None else named(axon, "cell.axon")) - somatic
    if somatic and axon is None:  # what lies beyond an axon is axon, unless its name says otherwise
        whole = list(range(len(sections) + 1))  # as if each were one segment
        others = somatic | guessed(_DENDRITE)
        for section, above in zip(*_walk(_meetings(sections, whole), min(somatic)), strict=True):
            if above in axonal and section not in others:
                axonal.add(section)
    if not (somatic or axonal) and len(sections) == 1:
        return ["soma"]
    if not (somatic or axonal):
        raise InputError(
            "cell.soma: no section has a name like soma or axon. Name them, as in "
            f'soma = "{names[0]}" and axon = ["{names[-1]}"]. {choices("", names)}'
        )
    return [
        "soma" if i in somatic else "axon" if i in axonal else "dendrite" for i in range(len(names))
    ]


def script_mesh(sections: list[ScriptSection], kinds: list[str], counts: list[int]) -> Mesh:
    """The segments outward from the soma's middle, or from the axon's start if there is no soma."""
    first = np.append(0, np.cumsum(counts)).tolist()
    section_of = np.repeat(np.arange(len(sections)), counts)
    index = np.arange(first[-1]) - np.array(first)[section_of]
    length = (np.array([section.length for section in sections]) / counts)[section_of]
    is_soma, is_axon = (np.array(kinds)[section_of] == kind for kind in ("soma", "axon"))
    if is_soma.any():
        main = max(np.unique(section_of[is_soma]), key=lambda i: sections[i].area)
        root = first[main] + counts[main] // 2
    else:
        root = first[kinds.index("axon")]
    visited, parent = _walk(_meetings(sections, first), root)

    place = np.argsort(visited)
    parent = np.append(-1, place[parent[1:]])
    section_of, index, length = section_of[visited], index[visited], length[visited]
    is_axon, half = is_axon[visited], np.where(is_soma[visited], 0, length / 2)
    forks = np.bincount(parent[1:], is_axon[1:], len(visited))
    distance, order = half.copy(), np.zeros(len(visited), dtype=np.int64)
    for segment, above in enumerate(parent.tolist()[1:], start=1):
        distance[segment] += distance[above] + half[above]
        order[segment] = order[above] + (is_axon[above] and forks[above] > 1)
    drawing, position = placed(sections, counts)
    return Mesh(
        sections=[],
        section_names=[section.name for section in sections],
        kinds=kinds,
        counts=counts,
        names=[
            _name(sections[s].name, i, counts[s]) for s, i in zip(section_of, index, strict=True)
        ],
        section=section_of,
        index=index,
        parent=parent,
        length=length,
        distance=distance,
        order=order,
        drawing=drawing[:, visited],
        position=position[..., visited],
        radius=np.array([s.area / (2 * np.pi * s.length) for s in sections])[section_of],
    )


def _name(section: str, index: int, count: int) -> str:
    return section if index == count // 2 else f"{section}({(index + 0.5) / count:.5g})"


def _meetings(sections: list[ScriptSection], first: list[int]) -> list[list[int]]:
    """The groups of segments that touch at one point."""

    def point(number: int, x: float) -> tuple[str, int, float]:
        while sections[number].parent >= 0 and x == sections[number].joins_with:
            number, x = sections[number].parent, sections[number].joins_at
        count = first[number + 1] - first[number]
        return ("end", number, x) if x in (0, 1) else ("middle", first[number] + int(x * count), 0)

    meetings: list[list[int]] = []
    ends: dict[tuple[str, int, float], list[int]] = defaultdict(list)
    for number in range(len(sections)):
        start, stop = first[number], first[number + 1]
        meetings += [[segment, segment + 1] for segment in range(start, stop - 1)]
        for x, segment in (0, start), (1, stop - 1):
            if (where := point(number, x))[0] == "end":
                ends[where].append(segment)
            else:
                meetings.append([where[1], segment])
    return [*meetings, *ends.values()]


def _walk(meetings: list[list[int]], root: int) -> tuple[list[int], np.ndarray]:
    """The segments depth first, and the one before each."""
    touching: dict[int, list[list[int]]] = defaultdict(list)
    for meeting in meetings:
        for segment in meeting:
            touching[segment].append(meeting)
    visited, parents, waiting = [], [], [(root, -1)]
    while waiting:
        segment, above = waiting.pop()
        visited.append(segment)
        parents.append(above)
        for meeting in touching[segment]:
            waiting += [(other, segment) for other in meeting if other != segment]
            meeting.clear()
    return visited, np.array(parents)
