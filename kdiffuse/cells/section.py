"""The unbranched piece of cable from which every cell is put together."""

import math
from dataclasses import dataclass
from typing import Literal

Kind = Literal["soma", "dendrite", "initial_segment", "axon", "bouton"]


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

    @property
    def length(self) -> float:
        return self.arc[-1]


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
