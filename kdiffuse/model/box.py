"""What cells ask of the box that they lie in: voxels that suit them, and a step to match."""

import math
import tomllib

import numpy as np

from kdiffuse._util.arrays import Bools
from kdiffuse._util.errors import InputError
from kdiffuse._util.notes import Note
from kdiffuse.io.last_state import unpack
from kdiffuse.model.description import Model
from kdiffuse.model.glia import PER_MS
from kdiffuse.model.grid import AFFORDABLE, LONGEST_STEP, STEP_OF_WAVE, make_voxels, with_voxel
from kdiffuse.model.numerics import rounded_down, with_run
from kdiffuse.model.placing import is_inside
from kdiffuse.model.radial import Lattice
from kdiffuse.model.resolved_cell import ResolvedCell
from kdiffuse.morphology.mesh import Mesh
from kdiffuse.physics.voxels import Voxels
from kdiffuse.scenario.schema import Scenario

COARSEST = 2.0  # times the way to a cell's nearest neighbour, whose K it then feels by about half
LARGEST_JUMP = 0.02  # share by which a source may change K between two steps of the usual length
FINEST = 1 / 3  # of the widest radius. Finer voxels would resolve the space that the cell fills.


def with_voxel_for_cells(scenario: Scenario, resolved: ResolvedCell) -> Scenario:
    """With a voxel and a step of the grid that suit both the box and the cells, or a refusal."""
    scenario = _as_before(scenario)
    is_given = bool(scenario.tissue and scenario.tissue.voxel)
    scenario = with_voxel(scenario)
    tissue = scenario.tissue
    if not (tissue and tissue.size and tissue.voxel) or scenario.is_all_neuropil:
        return scenario
    _check_cells(scenario)
    apart, widest = _to_nearest_neighbour(resolved), float(resolved.places.mesh.radius.max())
    if not is_given:
        affordable = (math.prod(tissue.size) / AFFORDABLE) ** (1 / 3)
        voxel = min(tissue.voxel, max(apart, affordable), COARSEST * apart)
        voxel = max(rounded_down(max(voxel, 1)), math.ceil(FINEST * widest))
        tissue = tissue.model_copy(update={"voxel": float(voxel)})
    assert tissue.voxel
    if tissue.voxel > COARSEST * apart:
        raise InputError(
            f"tissue.voxel: {tissue.voxel:g} µm is too coarse for these cells, which would feel "
            f"too little of each other's K. Half of them lie within {apart:.3g} µm of another. "
            f"Leave it out, or make it {math.floor(COARSEST * apart):g} µm or less."
        )
    if tissue.voxel < FINEST * widest:
        raise InputError(
            f"tissue.voxel: {tissue.voxel:g} µm is too fine for a cell whose radius reaches "
            f"{widest:.3g} µm, as the voxels do not leave out the room that it takes. Leave it "
            f"out, or make it {math.ceil(FINEST * widest):g} µm or more."
        )
    rate = PER_MS * max((abs(each.rate) for each in scenario.source if each.radius != 0), default=0)
    if (
        not scenario.run.grid_step
        and rate * LONGEST_STEP > LARGEST_JUMP * scenario.ions.reference_k
    ):
        scenario = with_run(scenario, grid_step=STEP_OF_WAVE)
    return scenario.model_copy(update={"tissue": tissue})


def _as_before(scenario: Scenario) -> Scenario:
    """A run that goes on keeps the voxel and the step that were chosen for the earlier one."""
    tissue, start = scenario.tissue, scenario.attachments.get("run.start")
    if not (tissue and tissue.size and start):
        return scenario
    earlier = tomllib.loads(str(unpack(start.content).get("scenario", "")))
    voxel = tissue.voxel or earlier.get("tissue", {}).get("voxel")
    step = scenario.run.grid_step or earlier.get("run", {}).get("grid_step")
    scenario = scenario.model_copy(update={"tissue": tissue.model_copy(update={"voxel": voxel})})
    return with_run(scenario, grid_step=step)


def _to_nearest_neighbour(resolved: ResolvedCell) -> float:
    """µm from soma to soma, as the median over the cells."""
    if not resolved.placement or len(somata := resolved.placement.position) == 1:
        return math.inf
    from scipy.spatial import KDTree

    return float(np.median(KDTree(somata).query(somata, 2)[0][:, 1]))


def _check_cells(scenario: Scenario) -> None:
    assert scenario.tissue
    has_kir = any(getattr(cell, "myelin_kir_share", 0) for cell in scenario.cells)
    if has_kir and not scenario.tissue.open_sides:
        raise InputError(
            "cell.myelin_kir_share: the myelin passes its K to the bath, and this box has none. "
            "Set it to 0, or take an axis out of tissue.sealed."
        )


def lattice_of(model: Model) -> Lattice | None:
    """The voxels trade with the cells after a whole number of ion steps."""
    if not model.grid:
        return None
    ion_dt, voxels = model.numerics.ion_dt, model.grid.voxels
    step = ion_dt * max(1, math.floor(model.grid.step / ion_dt + 1e-9))
    is_beyond = _is_beyond(voxels, model.mesh)
    return Lattice(voxels.volume ** (1 / 3), step, ion_dt, is_beyond, voxels.size, voxels.sealed)


def _is_beyond(voxels: Voxels, mesh: Mesh) -> Bools:
    """Whether each segment's middle is past an open face. A sealed one folds it back in."""
    return ~is_inside(list(voxels.size), mesh.position[1].T * np.logical_not(voxels.sealed))


def parts_beyond(scenario: Scenario, mesh: Mesh) -> list[Note]:
    if not scenario.box or scenario.is_all_neuropil or scenario.ions.mode == "fixed":
        return []
    share = np.average(_is_beyond(make_voxels(scenario), mesh), weights=mesh.length * mesh.radius)
    if not share:
        return []
    return [
        Note(
            "beyond_the_box",
            f"{100 * share:.2g}% of the membrane lies beyond the box. It feels only the bath and "
            "its own K, and adds none to the box. To take it in, enlarge tissue.size, or list "
            "that axis in tissue.sealed, whose faces fold it back.",
        )
    ]
