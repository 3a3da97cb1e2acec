"""The distinct fibers that are simulated for a group, and that each stand for a share of it."""

import cmath
import math
import random
from typing import TYPE_CHECKING, Any

from kdiffuse._util.errors import InputError
from kdiffuse.cells.cell import Cell
from kdiffuse.cells.myelinated import Myelinated
from kdiffuse.scenario.diameters import at_shares, check_range
from kdiffuse.scenario.keys import declared
from kdiffuse.scenario.tissue_tables import USUAL_DISTINCT, Fiber, cell_of_group

if TYPE_CHECKING:
    from kdiffuse.scenario.schema import Scenario

# Steps that spread any run of points evenly over a cube: powers of the root of x⁴ = x + 1
_EVEN_STEPS = [1.2207440846**-power for power in (1, 2, 3)]


def is_fiber(cell: Cell) -> bool:
    """Whether it is one straight axon, with a diameter and a length."""
    return hasattr(cell, "diameter") and not getattr(cell, "morphology", None)


def length_of(cell: Any) -> float:
    """µm, of such a cell."""
    return (cell.nodes - 1) * cell.geometry.period if isinstance(cell, Myelinated) else cell.length


def as_long_as(cell: Cell, length: float) -> dict[str, float]:
    """The key that makes such a cell so many µm long, or as nearly as whole internodes do."""
    if not isinstance(cell, Myelinated):
        return {"length": length}
    fewest = declared(Myelinated.model_fields["nodes"])["limits"]["ge"]
    return {"nodes": max(fewest, 1 + int(length / cell.geometry.period + 1e-9))}


def spanning(own: Cell, usual: Cell) -> dict[str, float]:
    """The key that lengthens a group's cell to the nerve's length, which is that of [cell]."""
    if not (is_fiber(own) and is_fiber(usual)):
        return {}
    longer = as_long_as(own, length_of(usual))
    return {key: value for key, value in longer.items() if value >= getattr(own, key)}


def node_spacing(scenario: "Scenario") -> float:
    """µm: the longest internode of the groups that have several fibers, or 0 if none has myelin.

    Those that one fiber stands for have their nodes anywhere within that length.
    """
    several = [each for each in scenario.groups if each.count > 1 or each.name != each.group]
    cells = [cell_of_group(scenario.cell, each) for each in several]
    return max((cell.geometry.period for cell in cells if isinstance(cell, Myelinated)), default=0)


def node_spreads(scenario: "Scenario") -> list[float]:
    """For each of `groups`, the µm over which the fibers that it stands for have a given node."""
    staggered = {g.name for g in scenario.fiber if g.shift is None and is_scattered(scenario, g)}
    return [
        cell.geometry.period * (1 - 1 / fiber.count)
        if isinstance(cell, Myelinated) and fiber.group in staggered
        else 0.0
        for fiber, cell in zip(scenario.groups, scenario.cells, strict=False)
    ]


def start_of(fiber: Fiber) -> list[float]:
    """The x, y and z to which the origin of its cell is moved."""
    return [fiber.shift or 0.0, *(fiber.position or (0.0, 0.0))]


def diameter_range(cell: Cell) -> tuple[float, float]:
    limits = declared(type(cell).model_fields["diameter"])["limits"]
    return limits["ge"], limits["le"]


def check_diameters(group: Fiber, cell: Cell, key: str) -> None:
    if group.diameters is None:
        return
    if not is_fiber(cell):
        raise InputError(
            f"{key}: this group's cell has no one diameter. Use the model myelinated, c_fiber, "
            "thin_axon or axon, with no morphology, or take the key out."
        )
    check_range(group.diameters, *diameter_range(cell), cell.model, key)


def is_scattered(scenario: "Scenario", group: Fiber) -> bool:
    """Only an electrode can tell one place in a bundle from another."""
    tissue, cell = scenario.tissue, cell_of_group(scenario.cell, group)
    in_bundle = tissue and not tissue.cell_density and group.count > 1
    return bool(in_bundle and scenario.electrode and group.position is None and is_fiber(cell))


def simulated_fibers(scenario: "Scenario", most: int = USUAL_DISTINCT) -> list[Fiber]:
    """The distinct fibers of every group, in the order of the file."""
    return [fiber for group in scenario.fiber for fiber in _distinct(scenario, group, most)]


def _distinct(scenario: "Scenario", group: Fiber, most: int) -> list[Fiber]:
    """Each as a group of its own, named as in "A[3]". A group of like fibers stays as it is.

    There are `most` at most, unless the group says how many. Each has an equal share of the fibers,
    in order of diameter. The first is of the middle share, or the first of a list.
    """
    diameters, scattered = group.diameters, is_scattered(scenario, group)
    if diameters is None and not scattered:
        return [group]
    cell: Any = cell_of_group(scenario.cell, group)
    size = min(group.count, group.distinct or most)
    if isinstance(diameters, list) and not scattered:
        size = min(size, len(diameters))
    chance = random.Random(f"{group.name.lower()} {group.seed}")  # random() is alike in any Python
    phases = [chance.random() for _ in _EVEN_STEPS]
    ranks = [(number + size // 2) % size for number in range(size)]
    if isinstance(diameters, list) and size == len(diameters):
        widths, ranks = diameters, list(range(size))
    else:
        # One of several that stand for themselves is drawn from its share. Others are its middle.
        is_drawn = size == group.count > 1
        shares = [(rank + (chance.random() if is_drawn else 0.5)) / size for rank in ranks]
        widths = at_shares(diameters or [cell.diameter], shares, *diameter_range(cell))
    radius = (scenario.tissue and scenario.tissue.bundle_radius) or 0
    fibers = []
    for number, (rank, width) in enumerate(zip(ranks, widths, strict=True)):
        own, position, shift = cell.model_copy(update={"diameter": width}), group.position, 0.0
        if scattered:
            area, turn, lag = ((p + rank * s) % 1 for p, s in zip(phases, _EVEN_STEPS, strict=True))
            reach = max(0, radius - width / 2) * math.sqrt(area)
            spot = _clear_of_electrodes(scenario, cmath.rect(reach, math.tau * turn), width)
            position = [round(spot.real, 3), round(spot.imag, 3)]
            shift = round(lag * own.geometry.period, 1) if isinstance(own, Myelinated) else 0.0
        shift = shift if group.shift is None else 0.0
        keys = {
            "name": f"{group.name}[{number}]" if size > 1 else group.name,
            "count": (rank + 1) * group.count // size - rank * group.count // size,
            "cell": own.model_copy(update=as_long_as(own, length_of(cell) - shift)),
            "diameters": None,
            "position": position,
            "shift": group.shift or shift,
        }
        fibers.append(group.model_copy(update=keys))
    return fibers


def _clear_of_electrodes(scenario: "Scenario", spot: complex, diameter: float) -> complex:
    """A point source within the bundle pushes a fiber aside. Places are y + iz."""
    for electrode in scenario.electrode:
        if not electrode.file:
            tip = complex(*(electrode.position or (0, 0, electrode.distance or 0))[1:])
            if abs(spot - tip) < diameter:
                spot = tip + cmath.rect(diameter, cmath.phase(spot - tip))
    return spot
