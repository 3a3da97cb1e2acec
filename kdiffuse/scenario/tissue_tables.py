"""The tables that put cells in tissue: [[fiber]], [tissue] and [[k_electrode]]."""

import math
import re
from collections.abc import Sequence
from typing import Any, Literal

from pydantic import field_validator, model_validator

from kdiffuse._util.errors import InputError, choices, listed
from kdiffuse.cells.cell import Cell
from kdiffuse.scenario.diameters import Diameters, read_diameters
from kdiffuse.scenario.keys import (
    ASSUMED,
    Key,
    OptionalQuantity,
    Quantity,
    Table,
    quantity,
    setting,
)
from kdiffuse.scenario.stimulus_tables import FARTHEST
from kdiffuse.scenario.units import parse_quantity

# The keys of [ions] and [[region]] that stand in for tissue where there is none
MEAN_FIELD = ("active_fraction", "bath_exchange_time")
GROUP_PREFIX = r"\s*([\w-]+)\s*(?:\[[^\]]*\])?\s*:"  # as in "silent:bouton10" or "pv[3]:soma"
MOST_GROUPS, MOST_K_ELECTRODES = 200, 100
USUAL_DISTINCT, MOST_DISTINCT = 24, 10_000  # fibers that are simulated for one group
DEPTH, SLICE_THICKNESS, RADIUS, SOURCE_RADIUS = 100.0, 400.0, 200.0, 50.0  # µm; all assumed
AXES, LONGEST_SIDE = ("x", "y", "z"), 1e6  # µm
# Each of these keys chooses a kind of space, and cannot go with the keys beside it.
_RIVALS = {
    "size": (
        "cell_density",
        "active_radius",
        "bundle_radius",
        "radius",
        "depth",
        "slice_thickness",
    ),
    "bundle_radius": ("cell_density", "active_radius", "depth", "slice_thickness"),
    "active_radius": ("depth", "slice_thickness"),
    "radius": ("depth", "slice_thickness"),
}


class Fiber(Table):
    """A group of fibers of one kind. All the groups share the space outside."""

    heading = "fiber"
    read_later = ("diameters",)

    name: str = setting("fibers", 'The name before a location in this group, as in "silent:soma".')
    count: int = quantity(1, "", "Fibers in the group, or one for each listed.", ge=1, le=1e8)
    makes_room: bool = setting(False, "Whether to lower its count if the bundle would be overfull.")
    cell: Key[Any, Cell | dict[str, Any] | None] = setting(
        None,
        "The group's own cell, with the keys of [cell]. With no `model`, it is [cell] with these "
        "keys changed. Default: [cell].",
    )
    diameters: Key[Diameters | None, Any] = setting(
        None,
        'Those of its fibers, in place of the cell\'s one: `{ mean = "8 um", sd = "2 um" }` with '
        "any `min` and `max`, a list, or a table relative to the scenario.",
    )
    position: Key[list[float] | None, Any] = setting(
        None,
        "The y and z of its fibers, from the nerve's axis. Default: scattered through the bundle.",
    )
    shift: OptionalQuantity = quantity(
        None,
        "µm",
        "The x at which its fibers start. Default: 0, or for scattered myelinated fibers anywhere "
        "within one internode, so that their nodes do not line up.",
        ge=-FARTHEST,
        le=FARTHEST,
    )
    distinct: int | None = quantity(
        None,
        "",
        "How many are simulated, if they differ in diameter or position. Each stands for an equal "
        f"share. Default: up to {USUAL_DISTINCT} in a run, and all of them in `recruit`.",
        ge=1,
        le=MOST_DISTINCT,
    )
    max_segment_length: OptionalQuantity = quantity(
        None,
        "µm",
        "In place of `run.max_segment_length`. Default: that, or for myelinated fibers their own.",
        ge=0.1,
        le=1e4,
    )
    seed: int = quantity(1, "", "The same seed gives the same diameters and places.", ge=0, le=2e9)

    def _stand_in(self, key: str) -> list[float]:
        return [1]

    @property
    def group(self) -> str:
        """The name of its [[fiber]] entry, if it is one of that entry's distinct fibers."""
        return self.name.partition("[")[0]

    @field_validator("diameters", mode="before")
    @classmethod
    def _a_spread(cls, given: Any) -> Diameters | None:
        return None if given is None else read_diameters(given)

    @field_validator("position", mode="before")
    @classmethod
    def _across(cls, given: Any) -> list[float] | None:
        if given is None or str(given).strip().lower() == "scattered":
            return None
        if isinstance(given, list) and len(given) == 2:
            position = [parse_quantity(value, "µm") for value in given]
            if max(map(abs, position)) <= FARTHEST:
                return position
        raise ValueError('give y and z, across the nerve, as in ["0 um", "150 um"].')

    @field_validator("name")
    @classmethod
    def _is_a_word(cls, name: str) -> str:
        return group_name(name)


def cell_of_group(usual: Cell, group: Any) -> Cell:
    """Of a [[fiber]] or a [[population]]."""
    if isinstance(group.cell, dict):
        return usual.model_copy(update=group.cell)
    return group.cell or usual


def group_name(name: str) -> str:
    if not re.fullmatch(r"[A-Za-z][A-Za-z0-9_-]*", name := name.strip()):
        raise ValueError(
            f"'{name}' cannot go before a location. Use letters, digits, _ and -, and start with a "
            "letter."
        )
    return name


def group_number(name: str, groups: list[str], key: str, table: str = "fiber") -> int:
    lowered = [group.lower() for group in groups]
    if name.strip().lower() not in lowered:
        remedy = choices(name, groups) if groups else f"Add a [[{table}]] entry with that name."
        kind = "group of fibers" if table == "fiber" else table
        raise InputError(f"{key}: there is no {kind} named '{name}'. {remedy}")
    return lowered.index(name.strip().lower())


def three_lengths(given: Any) -> list[float] | None:
    if given is None:
        return None
    if not isinstance(given, list | tuple) or len(given) != len(AXES):
        raise ValueError('give x, y and z, in µm or with a unit, as in [200, 200, "0.1 mm"].')
    return [parse_quantity(value, "µm") for value in given]


class Tissue(Table):
    """Tissue around the cell, out to a bath: a brain slice, unless a radius or a size is given.

    It takes the place of `ions.active_fraction` and `ions.bath_exchange_time`.
    """

    heading = "tissue"

    volume_fraction: Quantity = quantity(
        0.2,
        "",
        "Share of the volume that is extracellular.",
        "Halnes et al. 2013; 0.18 in CA3 and 0.12 in CA1, McBain et al. 1990",
        ge=0.01,
        le=0.9,
    )
    cell_density: Quantity = quantity(
        0, "/mm³", "Like cells that fire together with this one. 0 is a lone cell.", ge=0, le=1e12
    )
    depth: OptionalQuantity = quantity(
        None,
        "µm",
        f"Of the cell in the slice. Default: {DEPTH:g} µm, or the middle of a thinner slice.",
        ASSUMED,
        ge=1,
        le=1e6,
    )
    slice_thickness: OptionalQuantity = quantity(
        None,
        "µm",
        f"Of the brain slice, which has the bath on both faces. Default: {SLICE_THICKNESS:g} µm.",
        ASSUMED,
        ge=2,
        le=2e6,
    )
    active_radius: OptionalQuantity = quantity(
        None, "µm", "Cells fire only in a ball of this radius, and not in a slice.", ge=1, le=1e6
    )
    bundle_radius: OptionalQuantity = quantity(
        None,
        "µm",
        "The axons of [[fiber]] lie side by side in a bundle of this radius.",
        ge=0.1,
        le=1e5,
    )
    radius: OptionalQuantity = quantity(
        None,
        "µm",
        f"From the middle of a ball or a bundle to the bath. Default: {RADIUS:g} µm. With neither, "
        "it puts the cell on the axis of a cylinder of tissue.",
        ASSUMED,
        ge=1,
        le=1e6,
    )
    slice_length: OptionalQuantity = quantity(
        None,
        "µm",
        "Length of a slice along a bundle. Default: from one bouton to the next, or else 100 µm, "
        "and less if a pipette, a synapse or a source acts on a part of the axon.",
        ge=0.1,
        le=2e6,
    )
    rings: int | None = quantity(
        None,
        "",
        "Rings between a bundle and the bath, each wider than the last. Default: as many as are "
        "needed, narrow at both sides.",
        ge=1,
        le=64,
    )

    size: Key[list[float] | None, Sequence[float | str] | None] = setting(
        None, "Makes it a box about the origin, with these sides along x, y and z, in µm."
    )
    voxel: OptionalQuantity = quantity(
        None,
        "µm",
        "Longest side of a voxel of the box. Default: 20 µm, or 10 with a neuropil, and less in a "
        "small box.",
        ge=0.5,
        le=1e4,
    )
    sealed: Key[list[Literal["x", "y", "z"]] | None, Sequence[str] | None] = setting(
        None, "The axes whose two faces are closed. The box's other faces meet the bath."
    )

    @field_validator("size", mode="before")
    @classmethod
    def _sides(cls, given: Any) -> list[float] | None:
        size = three_lengths(given)
        if size and not all(1 <= side <= LONGEST_SIDE for side in size):
            raise ValueError("each side of the box must be from 1 µm to 1 m. Check the unit.")
        return size

    @model_validator(mode="before")
    @classmethod
    def _has_a_bath(cls, data: Any) -> Any:
        if isinstance(data, dict) and (data.get("bundle_radius") or data.get("active_radius")):
            return data | {"radius": RADIUS} if data.get("radius") is None else data
        return data

    @model_validator(mode="after")
    def _is_one_space(self) -> "Tissue":
        for key, rivals in _RIVALS.items():
            for rival in rivals:
                if getattr(self, key) and getattr(self, rival):
                    raise ValueError(
                        f"{key} and {rival} belong to two kinds of space. A slice has depth and "
                        "slice_thickness, a ball has active_radius and radius, and a bundle has "
                        "bundle_radius and radius, with its fibers counted in [[fiber]]. A box has "
                        "size, and its cells in [[population]]. Take one of the two keys out."
                    )
        if (self.voxel or self.sealed) and not self.size:
            raise ValueError(
                "voxel and sealed belong to a box. Give its sides, as in size = [400, 400, 300]."
            )
        for key in "bundle_radius", "active_radius":
            if (inner := getattr(self, key)) and inner >= self.to_bath:
                raise ValueError(
                    f"{key}, {inner:g} µm, must be less than radius, {self.to_bath:g} µm, where "
                    "the bath begins. Raise tissue.radius."
                )
        depth, thickness = self.in_slice
        if depth >= thickness:
            raise ValueError(
                f"a depth of {depth:g} µm is outside the slice, which is {thickness:g} µm thick. "
                "Lower tissue.depth, or raise tissue.slice_thickness."
            )
        return self

    @property
    def open_sides(self) -> list[float]:
        """µm of a box, along each axis that ends in the bath."""
        sides = zip(AXES, self.size or [], strict=False)
        return [side for axis, side in sides if axis not in (self.sealed or [])]

    def check_inside(self, position: list[float], key: str) -> None:
        if not self.size:
            raise ValueError(f"{key}: only a box has positions. Give tissue.size.")
        for axis, place, side in zip(AXES, position, self.size, strict=True):
            if not abs(place) <= side / 2:
                raise ValueError(
                    f"{key}: {axis} = {place:g} µm is outside the box, which reaches from "
                    f"{-side / 2:g} to {side / 2:g} µm. Move it, or raise tissue.size."
                )

    @property
    def in_slice(self) -> tuple[float, float]:
        """The cell's depth and the slice's thickness, in µm."""
        thickness = self.slice_thickness or SLICE_THICKNESS
        return self.depth or min(DEPTH, thickness / 2), thickness

    @property
    def to_bath(self) -> float:
        """µm to the nearest bath from the cell, a bundle's axis or a box's middle."""
        if self.size:
            return min(self.open_sides, default=math.inf) / 2
        depth, thickness = self.in_slice
        return self.radius or min(depth, thickness - depth)

    @property
    def place(self) -> str:
        """Where a cell lies that is not in a bundle, in words."""
        if self.size:
            sealed = f", sealed along {listed(sorted(set(self.sealed)))}" if self.sealed else ""
            return "in a box of {:g} × {:g} × {:g} µm".format(*self.size) + sealed
        if self.active_radius:
            return (
                f"in an active ball of radius {self.active_radius:g} µm, with the bath "
                f"{self.to_bath:g} µm from its centre"
            )
        if self.radius:
            return f"on the axis of a cylinder of tissue of radius {self.radius:g} µm"
        return "{:g} µm deep in a slice {:g} µm thick".format(*self.in_slice)


class KElectrode(Table):
    """A K-sensitive electrode. Its reading is the variable `electrode_k`."""

    heading = "k_electrode"

    name: str = setting("tip", "Its label in the result.")
    location: str | None = setting(
        None, "The place on the cell that it lies beside. Default: the far end."
    )
    distance: Quantity = quantity(
        0, "µm", "From the axis. 0 is in the bundle, or at the cell's surface.", ge=0, le=1e6
    )
    position: Key[list[float] | None, Sequence[float | str] | None] = setting(
        None, "In a box, in place of `location` and `distance`: its x, y and z, in µm."
    )
    response_time: Quantity = quantity(
        80,
        "ms",
        "Time constant with which it follows ln K. 0 reads K as it is.",
        "70 to 95 ms, Wen & Oakley 1990",
        ge=0,
        le=1e6,
    )

    _coordinates = field_validator("position", mode="before")(three_lengths)

    @model_validator(mode="after")
    def _is_placed_once(self) -> "KElectrode":
        if self.position and (self.location or self.distance):
            raise ValueError("place it in one way: with position, or with location and distance.")
        return self
