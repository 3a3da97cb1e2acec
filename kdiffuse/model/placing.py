"""Where the cells of populations lie and how they are turned, and whether they can lie there."""

import math
import zlib

import numpy as np

from kdiffuse._util.arrays import Bools, Floats, Ints
from kdiffuse._util.errors import InputError, counted
from kdiffuse.model.description import Placement
from kdiffuse.morphology.mesh import Mesh
from kdiffuse.scenario.population_table import Population
from kdiffuse.scenario.schema import Scenario

MOST_DRAWS = 300  # of a place for one cell
SAME_PLACE = 0.01  # µm
DENSEST = 0.38  # share of a volume that balls fill at most, when each is dropped at random
_PLACES, _TURNS = range(2)  # streams of random numbers


def centre_of(mesh: Mesh) -> Floats:
    """µm: the middle of one cell's soma, or of the whole of a cell that has none."""
    soma = mesh.of_kind("soma")
    area = mesh.radius * mesh.length * (soma if soma.any() else 1)
    return mesh.position[1] @ area / area.sum()


def body_radius(mesh: Mesh) -> float:
    """µm of a sphere with the soma's area, or of the fiber if there is no soma."""
    if (soma := mesh.of_kind("soma")).any():
        return math.sqrt(mesh.radius[soma] @ mesh.length[soma] / 2)
    return float(mesh.outer_radius.max())


def moved(mesh: Mesh, positions: Floats, rotations: Floats) -> Floats:
    """`Mesh.position` of a copy of one cell at each of these places, as [..., copy, segment]."""
    around = mesh.position - centre_of(mesh)[:, None]
    return np.einsum("cij,ejs->eics", rotations, around) + positions.T[:, :, None]


def arrange(scenario: Scenario, radii: Floats) -> tuple[Floats, Floats]:
    """The position and the rotation matrix of each cell, given its `body_radius`.

    A scattered soma lies wholly in the box, and clear of every other.
    """
    populations, sizes = scenario.populations, scenario.population_sizes
    own = [slice(end - size, end) for size, end in zip(sizes, np.cumsum(sizes), strict=True)]
    positions = np.full((sum(sizes), 3), np.nan)
    for population, cells in zip(populations, own, strict=True):
        positions[cells] = population.positions or np.nan
    for population, cells in zip(populations, own, strict=True):
        if not population.positions:
            assert scenario.box
            key, chosen = key_of(scenario, population), np.arange(radii.size)[cells]
            scatter(population, np.array(scenario.box), chosen, positions, radii, key)
    return positions, np.concatenate(list(map(_rotations, populations, sizes)))


def _generator(population: Population, stream: int) -> np.random.Generator:
    name = zlib.crc32(population.name.lower().encode())
    return np.random.default_rng([population.seed, name, stream])


def scatter(
    population: Population, sides: Floats, cells: Ints, positions: Floats, radii: Floats, key: str
) -> None:
    """Fill in these cells' positions, in a block. One that falls on another is drawn again."""
    radii = np.ceil(10 * radii - 1e-6) / 10  # so that a finer mesh gives the same places
    reach, generator = sides / 2 - radii[cells, None], _generator(population, _PLACES)
    waiting = np.zeros(radii.size, bool)
    waiting[cells] = True
    may_fit = 4 / 3 * np.pi * (radii[cells] ** 3).sum() <= DENSEST * sides.prod()
    for _ in range(MOST_DRAWS if (may_fit or len(cells) == 1) and (reach >= 0).all() else 0):
        drawn = np.round(reach * (2 * generator.random(reach.shape) - 1), 3)
        positions[waiting] = drawn[waiting[cells]]
        first, second, gap = _pairs(positions, 2 * radii.max())
        drawn_last = np.where(waiting[second], second, first)
        clashing = drawn_last[(gap < radii[first] + radii[second]) & waiting[drawn_last]]
        waiting = np.isin(np.arange(radii.size), clashing)
        if not waiting.any():
            return
    raise InputError(
        f"{key}: more cells than fit. The box has no room to scatter "
        f"{counted(len(reach), 'cell')} whose somata are {2 * radii[cells].max():.3g} µm across. "
        "Use fewer, or a larger tissue.size."
    )


def _pairs(positions: Floats, within: float) -> tuple[Ints, Ints, Floats]:
    """The earlier and the later of each two placed cells that are so near, and the µm between."""
    from scipy.spatial import KDTree

    placed = np.flatnonzero(np.isfinite(positions[:, 0]))
    first, second = placed[KDTree(positions[placed]).query_pairs(within, output_type="ndarray").T]
    return first, second, np.linalg.norm(positions[first] - positions[second], axis=1)


def _rotations(population: Population, count: int) -> Floats:
    turn = population.turn
    angles = np.zeros((count, 3))
    if isinstance(turn, tuple):
        angles += np.radians(turn)
    elif turn != "none":
        drawn = _generator(population, _TURNS).random((count, 3))
        angles = 2 * np.pi * drawn * [turn in (axis, "random") for axis in "xyz"]
        if turn == "random":  # which makes every orientation equally likely
            angles[:, 1] = np.arcsin(2 * drawn[:, 1] - 1)
    whole = np.tile(np.eye(3), (count, 1, 1))
    for axis, angle in enumerate(angles.T):
        a, b, about = (axis + 1) % 3, (axis + 2) % 3, np.tile(np.eye(3), (count, 1, 1))
        about[:, a, a] = about[:, b, b] = np.cos(angle)
        about[:, b, a], about[:, a, b] = np.sin(angle), -np.sin(angle)
        whole = about @ whole
    return whole


def key_of(scenario: Scenario, population: Population) -> str:
    """The key that places its cells."""
    if scenario.is_network:
        return "cell.network"
    return f"population.{scenario.population.index(population)}.{population.way}"


def is_inside(box: list[float], points: Floats) -> Bools:
    """Of points given as [..., axis]."""
    return np.asarray((abs(points) <= np.divide(box, 2) * (1 + 1e-9)).all(axis=-1))


def on_top(positions: Floats, radii: Floats, *, allows_chance: bool) -> tuple[Ints, Floats, Ints]:
    """The somata that hold another's centre. Then the µm to each one's two nearest, and those.

    Where a script draws its positions at random, up to half may overlap so by chance.
    """
    from scipy.spatial import KDTree

    gaps, nearest = KDTree(positions).query(positions, k=2)
    covered = gaps[:, 1] < radii
    if allows_chance and 2 * covered.sum() <= covered.size:
        covered = gaps[:, 1] < SAME_PLACE
    return np.flatnonzero(covered), gaps, nearest


def check_places(scenario: Scenario, placement: Placement, radii: Floats) -> None:
    """Refuse a soma that is outside the box, or whose centre is inside another."""
    positions = placement.position

    def told(cell: int) -> tuple[str, str]:
        key = key_of(scenario, scenario.populations[placement.population[cell]])
        return key, "{}, at ({:g}, {:g}, {:g}) µm,".format(placement.labels[cell], *positions[cell])

    if (box := scenario.box) and (outside := np.flatnonzero(~is_inside(box, positions))).size:
        key, cell = told(outside[0])
        more = f", and so are {outside.size - 1:,} more" * (outside.size > 1)
        reach = "±{:g}, ±{:g} and ±{:g} µm".format(*np.divide(box, 2))
        raise InputError(
            f"{key}: {cell} is outside the box{more}. The box lies about the origin, and reaches "
            f"{reach}. Move the cells, check their unit, or enlarge tissue.size."
        )
    covered, gaps, nearest = on_top(positions, radii, allows_chance=scenario.is_network)
    if covered.size:
        earlier, later = sorted(nearest[covered[0]].tolist())
        key, cell = told(later)
        raise InputError(
            f"{key}: {cell} lies on top of {placement.labels[earlier]}. Their centres are "
            f"{gaps[covered[0], 1]:.3g} µm apart, and the soma's radius is {radii[covered[0]]:.3g} "
            "µm. Move them apart or, if the positions are not in µm, give length_unit."
        )
