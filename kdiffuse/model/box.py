"""What cells ask of the box that they lie in: voxels that suit them, and a step to match."""

import math

import numpy as np

from kdiffuse._util.errors import InputError
from kdiffuse.model.description import Model
from kdiffuse.model.grid import with_voxel
from kdiffuse.model.numerics import rounded_down
from kdiffuse.model.radial import Lattice
from kdiffuse.model.resolved_cell import ResolvedCell
from kdiffuse.scenario.schema import Scenario

COARSEST = 2.0  # times the way to a cell's nearest neighbour, whose K it then feels by about half
FINEST = 1 / 3  # of the widest radius. Finer voxels would resolve the space that the cell fills.


def with_voxel_for_cells(scenario: Scenario, resolved: ResolvedCell) -> Scenario:
    """With a `tissue.voxel` that suits both the box and the cells, or else a refusal."""
    is_given = bool(scenario.tissue and scenario.tissue.voxel)
    scenario = with_voxel(scenario)
    if not ((tissue := scenario.tissue) and tissue.voxel) or scenario.is_all_neuropil:
        return scenario
    _check_cells(scenario)
    apart, widest = _to_nearest_neighbour(resolved), float(resolved.places.mesh.radius.max())
    if not is_given:
        voxel = max(rounded_down(min(tissue.voxel, apart)), math.ceil(FINEST * widest))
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
    return scenario.model_copy(update={"tissue": tissue})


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
    ion_dt = model.numerics.ion_dt
    step = ion_dt * max(1, math.floor(model.grid.step / ion_dt + 1e-9))
    return Lattice(model.grid.voxels.volume ** (1 / 3), step, lag=ion_dt)
