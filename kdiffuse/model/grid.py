"""The grid that a scenario's box asks for: its voxels, its step, its sources and its frames."""

import itertools
import math
import tomllib
from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from kdiffuse._util.errors import InputError
from kdiffuse.io.last_state import stored_rows
from kdiffuse.model.balls import in_balls
from kdiffuse.model.description import Arrays
from kdiffuse.model.glia import PER_MS, extracellular_fraction
from kdiffuse.model.neuropil import make_neuropil_setup, voxel_for_a_wave
from kdiffuse.model.numerics import rounded_down
from kdiffuse.model.pools import ADDED_WITH_K
from kdiffuse.physics.constants import DIFFUSION, GLIA, ION_COUNT, PERIAXONAL, K
from kdiffuse.physics.grid_setup import MARKS, PREFIX, GridSetup, NeuropilSetup, VoxelLoad
from kdiffuse.physics.setup import IonSetup
from kdiffuse.physics.voxels import Voxels
from kdiffuse.scenario.schema import Scenario
from kdiffuse.scenario.tissue_tables import AXES, SOURCE_RADIUS

MOST_VOXELS, MOST_ACROSS = 2_000_000, 10_000  # in all, and along one axis
MOST_VOXEL_STEPS, MOST_STEPS = 1e12, 2e8
VOXEL = 20.0  # µm
VOXELS_TO_THE_BATH = 5  # at least, from the middle of the box
VOXELS_TO_AN_ELECTRODE = 8  # from a source, for as long as the box then has at most AFFORDABLE
AFFORDABLE = 250_000
LONGEST_STEP, STEP_OF_WAVE = 5.0, 1.0  # ms
SHARE_OF_LIMIT = 1 / 4  # of the time in which the quickest flux would even out its own cause
SHARE_FOR_NEUROPIL = 1 / 12  # likewise, with every channel open
MOST_FRAMES, FEWEST_FRAMES, USUAL_FRAME_BYTES = 200, 10, 50e6
FRAME_BYTES = 4 * (ION_COUNT + 1)  # for each voxel


def with_voxel(scenario: Scenario) -> Scenario:
    """With a `tissue.voxel` that is fine enough, if its box leaves that open."""
    tissue = scenario.tissue
    if not (tissue and tissue.size) or tissue.voxel:
        return scenario
    usual = min(VOXEL, voxel_for_a_wave(scenario))
    lengths = [tissue.to_bath / VOXELS_TO_THE_BATH]
    for source, electrode in itertools.product(scenario.source, scenario.k_electrode):
        if source.position and electrode.position:
            reach = max(math.dist(source.position, electrode.position), source.radius or 0)
            lengths.append((reach or SOURCE_RADIUS) / VOXELS_TO_AN_ELECTRODE)
    finest = (math.prod(tissue.size) / AFFORDABLE) ** (1 / 3)
    voxel = rounded_down(min(usual, max(min(lengths), finest, 1)))
    return scenario.model_copy(update={"tissue": tissue.model_copy(update={"voxel": voxel})})


def make_voxels(scenario: Scenario) -> Voxels:
    """Whole voxels fill each axis. A line or a sheet stays one when it is refined."""
    tissue, refinement = scenario.tissue, scenario.run.refinement
    assert tissue and tissue.size
    voxel, sealed = tissue.voxel or VOXEL, tuple(axis in (tissue.sealed or []) for axis in AXES)
    counts = [math.ceil(length / voxel - 1e-9) for length in tissue.size]
    shape = tuple(
        count if count == 1 and is_sealed else count * refinement
        for count, is_sealed in zip(counts, sealed, strict=True)
    )
    if math.prod(shape) > MOST_VOXELS or max(shape) > MOST_ACROSS:
        refined = f", divided by run.refinement = {refinement}," * (refinement > 1)
        raise InputError(
            f"tissue.voxel: voxels of {voxel:g} µm{refined} make a grid of "
            f"{' × '.join(f'{count:,}' for count in shape)}. The limit is {MOST_VOXELS:,} voxels, "
            f"and {MOST_ACROSS:,} along an axis. Lengthen it, or make tissue.size smaller."
        )
    return Voxels(tuple(tissue.size), shape, sealed)


def make_grid_setup(
    scenario: Scenario, ions: IonSetup, last_state: Arrays | None
) -> GridSetup | None:
    """None if there is no box. The scenario has its `run.duration`."""
    if not ((tissue := scenario.tissue) and tissue.size):
        return None
    voxels, neuropil = make_voxels(scenario), make_neuropil_setup(scenario, ions.psi)
    duration = scenario.run.duration
    assert duration
    interval = scenario.record.grid_interval or _frame_interval(duration, voxels)
    step = _step(scenario, voxels, ions, neuropil, interval)
    steps = (duration + scenario.run.wash_in) / step
    if steps > MOST_STEPS or steps * voxels.count > MOST_VOXEL_STEPS:
        raise InputError(
            f"run.duration: it takes {steps:.3g} steps of {step:g} ms for {voxels.count:,} voxels. "
            f"The limit is {MOST_STEPS:.3g} steps, and {MOST_VOXEL_STEPS:.3g} for steps times "
            "voxels. Shorten the run, or lengthen tissue.voxel."
        )
    loads = [*_loads(scenario, voxels), *_beside_cells(scenario, ions, voxels)]
    setup = GridSetup(voxels, tissue.volume_fraction, step, loads, neuropil)
    placed = [each.position for each in scenario.source if each.position] or [[0.0] * 3]
    probe = voxels.nearest(np.array(placed[0]))
    if scenario.source and (way := setup.way_from(probe)).size:
        probe = int(way[way.size // 2])
    ground = _farthest_from(placed, voxels)
    if last_state:
        probe, ground = _as_before(scenario, voxels, last_state)
    return replace(
        setup,
        frame_interval=interval,
        frames=int(duration / interval + 1e-9) + 1,
        probe=probe,
        ground=ground,
    )


def _farthest_from(points: list[list[float]], voxels: Voxels) -> int:
    """The voxel whose nearest point is farthest from it, or the last of several."""
    squares = np.full(voxels.count, np.inf)
    for point in points:
        x, y, z = np.ix_(*((voxels.centres(axis) - at) ** 2 for axis, at in enumerate(point)))
        np.minimum(voxels.as_box(squares), x + y + z, out=voxels.as_box(squares))
    return int(np.flatnonzero(np.isclose(squares, squares.max(), rtol=1e-12))[-1])


def _as_before(scenario: Scenario, voxels: Voxels, last_state: Arrays) -> list[int]:
    """The probe and the ground of the run that this one goes on from, whose box it must have."""
    assert scenario.tissue
    rows, earlier = stored_rows(last_state), tomllib.loads(str(last_state.get("scenario", "")))
    marks = [rows.get(PREFIX + name, np.zeros(0)) for name in MARKS]
    size = earlier.get("tissue", {}).get("size")
    if size != scenario.tissue.size or marks[0].size != voxels.count:
        raise InputError(
            "run.start: that result had another box, or none. Use the same tissue.size, "
            "tissue.voxel and run.refinement as it did."
        )
    return [int(mark.argmax()) for mark in marks]


def _ladder(start: float) -> Iterator[float]:
    """1, 2 and 5 times the powers of ten, from one of those."""
    return (round(start * n * 10**power, 9) for power in itertools.count() for n in (1, 2, 5))


def _frame_interval(duration: float, voxels: Voxels) -> float:
    frames = np.clip(USUAL_FRAME_BYTES / (FRAME_BYTES * voxels.count), FEWEST_FRAMES, MOST_FRAMES)
    return first_round_interval(duration / frames)


def first_round_interval(least: float) -> float:
    """ms: one that every usual step divides."""
    return next(interval for interval in _ladder(10) if interval >= least)


def _step(
    scenario: Scenario,
    voxels: Voxels,
    ions: IonSetup,
    neuropil: NeuropilSetup | None,
    interval: float,
) -> float:
    """ms. The step is explicit, so it must be short beside every flux, whatever is asked for."""
    cell, refinement, alpha = (
        ions.astrocyte,
        scenario.run.refinement,
        extracellular_fraction(scenario),
    )
    is_crossed = np.greater(voxels.shape, 1) | ~np.array(voxels.sealed)
    ease = max(ions.tortuosity[PERIAXONAL] ** -2, ions.glial_coupling / ions.tortuosity[GLIA] ** 2)
    diffusion = 2 * DIFFUSION.max() * ease * (voxels.spacing**-2.0)[is_crossed].sum()
    # A channel evens out the logarithm of a concentration, which is quickest where that is least.
    outside = ions.reference[PERIAXONAL, :, 0].copy()
    baths = [scenario.ions.bath_k, *(change.bath_k for change in scenario.schedule)]
    outside[K] = min(outside[K], *filter(None, baths), math.inf)
    stiffness = 1 / outside + 1 / (cell.volume_ratio * ions.reference[GLIA, :, 0])
    g = np.array([ions.kir_scale.highest * cell.g_kir + cell.g_k_leak, cell.g_na, cell.g_cl])
    pump = 2 * ions.glia_pump_scale.highest * cell.pump_maximum
    glial = ((ions.psi * g + pump + 4 * sum(cell.cotransport)) * stiffness).max()
    rates = [diffusion, ions.glia_scale.highest * cell.area_per_volume * glial]
    longest = LONGEST_STEP
    if neuropil and neuropil.surface:
        per_volume = neuropil.surface / min(alpha, neuropil.volume_fraction)
        gated = neuropil.permeability.sum() * max(scale.highest for scale in neuropil.scales)
        leaks = (ions.psi * neuropil.leak + ions.kcc2) * (1 / outside + 1 / neuropil.inside)
        rates.append(per_volume * max(gated * SHARE_OF_LIMIT / SHARE_FOR_NEUROPIL, leaks.max()))
        longest = STEP_OF_WAVE
    longest = min((scenario.run.grid_step or longest) / refinement, interval)
    if max(rates) * longest <= SHARE_OF_LIMIT:
        return longest
    steps = itertools.takewhile(lambda step: max(rates) * step <= SHARE_OF_LIMIT, _ladder(1e-9))
    return max(steps, default=1e-9)


def _loads(scenario: Scenario, voxels: Voxels) -> Iterator[VoxelLoad]:
    """The sources that have a `position`, and with no other cell those that fill the neuropil."""
    for index, source in enumerate(scenario.source):
        key = f"source.{index}"
        if source.position:
            filled, volumes = voxels.ball(np.array(source.position), source.radius or SOURCE_RADIUS)
        elif scenario.is_all_neuropil:
            filled, volumes = np.arange(voxels.count), np.full(voxels.count, voxels.volume)
        else:
            continue
        yield VoxelLoad(
            key,
            segments=np.zeros(0, int),
            start=source.start,
            stop=source.start + source.duration,
            rates=source.rate * PER_MS * ADDED_WITH_K[source.counter_ion],
            voxels=filled,
            volumes=extracellular_fraction(scenario) * volumes,
        )


def _beside_cells(scenario: Scenario, ions: IonSetup, voxels: Voxels) -> Iterator[VoxelLoad]:
    """The sources that name parts of cells. One fills the balls about those, or the whole box."""
    for load in ions.loads:
        if load.position or not (load.radius and ions.surroundings):
            continue
        volumes = np.full(voxels.count, voxels.volume)
        if load.ball:
            volumes = in_balls(voxels, ions.surroundings.middles_of(load), load.ball)
        filled = np.flatnonzero(volumes)
        volumes = extracellular_fraction(scenario) * volumes[filled]
        yield VoxelLoad(**vars(load), voxels=filled, volumes=volumes)
