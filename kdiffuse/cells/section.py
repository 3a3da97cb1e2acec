"""The unbranched piece of cable from which every cell is put together."""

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
