"""The [[population]] table: cells of one kind, each at a place of its own."""

import math
from typing import Any, Literal

from pydantic import field_validator, model_validator

from kdiffuse.cells.cell import Cell
from kdiffuse.scenario.keys import Key, OptionalQuantity, Table, quantity, setting
from kdiffuse.scenario.stimulus_tables import FARTHEST
from kdiffuse.scenario.tissue_tables import Tissue, group_name
from kdiffuse.scenario.units import parse_quantity

MOST_CELLS = 20_000
CUBIC_MM = 1e9  # µm³
NEUROPIL = "neuropil"  # the cell model that fills every voxel, and so has no positions


class Population(Table):
    """Cells of one kind, each at a place of its own. All the populations share the tissue."""

    heading = "population"
    read_later = ("positions",)

    name: str = setting("cells", 'The name before a location in its cells, as in "pv[3]:soma".')
    cell: Key[Any, Cell | dict[str, Any] | None] = setting(
        None,
        "Its cell, with the keys of [cell]. With no `model`, it is [cell] with these keys "
        "changed. If there is no [cell], the first population's stands for it.",
    )
    positions: Key[list[list[float]] | None, Any] = setting(
        None,
        "The x, y and z of each soma's centre, or of the middle of a cell with no soma: a list, "
        "or a table relative to the scenario.",
    )
    length_unit: Literal["um", "nm", "mm", "cm", "m"] | None = setting(
        None, "Unit of the bare numbers in `positions`. Default: as the file says, or else µm."
    )
    density: OptionalQuantity = quantity(
        None, "/mm³", "In place of `positions`: scatter this many through the box.", gt=0, le=1e12
    )
    count: int | None = quantity(
        None, "", "In place of `positions`: scatter this many in all.", ge=1, le=1e12
    )
    seed: int = quantity(1, "", "The same seed gives the same places and turns.", ge=0, le=2**32)
    turn: Key[str | tuple[float, ...], Any] = setting(
        "none",
        'How each cell is turned about its position: "none", "random", at random about the axis '
        '"x", "y" or "z", or by three angles in degrees, about x, then y, then z.',
    )
    surface: OptionalQuantity = quantity(
        None,
        "µm²/µm³",
        "Of the neuropil only: its membrane in each volume of tissue. Default: 0.638.",
        "Mori 2015",
        ge=0,
        le=20,
    )

    def _stand_in(self, key: str) -> list[list[float]]:
        return [[0, 0, 0]]

    @property
    def is_placed(self) -> bool:
        """Whether it has cells at places. Otherwise it is the neuropil."""
        return bool(self.way)

    @property
    def way(self) -> str:
        """The key that places its cells, if any does."""
        return next((key for key in ("positions", "density", "count") if getattr(self, key)), "")

    def size(self, box: list[float] | None) -> int:
        """How many cells it has, in a box with these sides."""
        if self.density and box:
            return round(self.density * math.prod(box) / CUBIC_MM)
        return self.count or len(self.positions or [])

    @field_validator("name")
    @classmethod
    def _is_a_word(cls, name: str) -> str:
        return group_name(name)

    @field_validator("positions", mode="before")
    @classmethod
    def _points(cls, given: Any) -> list[list[float]] | None:
        if given is None:
            return None
        form = "give x, y and z for each cell, as in [[0, 0, 0], [60, 0, 0]]."
        if not (isinstance(given, list) and given):
            raise ValueError(form)
        if len(given) > MOST_CELLS:
            raise ValueError(f"there are {len(given):,} cells, and the limit is {MOST_CELLS:,}.")
        points = []
        for number, point in enumerate(given):
            if not isinstance(point, list) or len(point) != 3:
                raise ValueError(f"cell {number} is at {point!r}, but {form}")
            points.append([parse_quantity(value, "µm") for value in point])
            if max(map(abs, points[-1])) > FARTHEST:
                raise ValueError(f"cell {number} is over 10 m from the origin. Check the unit.")
        return points

    @field_validator("turn", mode="before")
    @classmethod
    def _a_turn(cls, given: Any) -> str | tuple[float, ...]:
        if isinstance(given, list | tuple) and len(given) == 3:
            angles = tuple(parse_quantity(angle, "") for angle in given)
            if max(map(abs, angles)) <= 360:
                return angles
        elif (name := str(given).strip().lower()) in ("none", "random", "x", "y", "z"):
            return name
        raise ValueError(
            'give "none", "random", "x", "y", "z", or three angles of up to 360 degrees, as in '
            "[0, 0, 90]."
        )

    @model_validator(mode="after")
    def _is_placed_once(self) -> "Population":
        if sum(map(bool, (self.positions, self.density, self.count))) > 1:
            raise ValueError("place its cells in one way: with positions, density or count.")
        return self


def check_room(entries: list[Population], tissue: Tissue) -> None:
    """Refuse cells that have no box to lie in, or that are too many to simulate."""
    for key in (
        "cell_density",
        "bundle_radius",
        "active_radius",
        "radius",
        "depth",
        "slice_thickness",
    ):
        if getattr(tissue, key):
            raise ValueError(
                f"tissue.{key}: the cells of [[population]] lie in a box, whose sides are "
                "tissue.size. Take this key out."
            )
    total = 0
    for index, entry in enumerate(entries):
        if not (way := entry.way):
            continue
        key, size = f"population.{index}.{way}", entry.size(tissue.size)
        if way != "positions" and not tissue.size:
            raise ValueError(
                f"{key}: this scatters the cells through a box. Give its sides, as in "
                "tissue.size = [400, 400, 300]."
            )
        if not size:
            raise ValueError(
                f"{key}: {entry.density:g} in each mm³ is less than one cell in this box. Raise "
                "it, or tissue.size."
            )
        if (total := total + size) > MOST_CELLS:
            raise ValueError(
                f"{key}: that makes {total:,} cells in all, and the limit is {MOST_CELLS:,}. Use "
                "fewer, or a smaller tissue.size."
            )
