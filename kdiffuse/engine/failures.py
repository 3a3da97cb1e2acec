"""Why a run had to stop, and the remedy that applies."""

import numpy as np

from kdiffuse._util.arrays import Floats
from kdiffuse._util.errors import InputError, KdiffuseError, SimulationError
from kdiffuse.engine.run_state import WILDEST_POTENTIAL, RunState
from kdiffuse.model.description import Model
from kdiffuse.physics.constants import (
    BATH,
    CHANNELS,
    COMPARTMENTS,
    ELECTRODE,
    GLIA,
    GLIAL,
    IONS,
    KCC2,
    PERIAXONAL,
    PUMP,
    SOURCE,
)
from kdiffuse.physics.ion_step import by_segment

_CAUSES = {
    CHANNELS: ("the channels", "Fire fewer spikes, or {give_room}"),
    PUMP: ("the neuron's pump", "Lower pump.scale"),
    GLIAL: ("the glia", "Lower glia.pump_scale or glia.scale"),
    BATH: ("the bath", "Change ions.bath_k"),
    SOURCE: ("the neighbouring cells", "Lengthen ions.neighbour_uptake_time"),
    KCC2: ("KCC2", "Lower ions.kcc2"),
    ELECTRODE: ("the electrode", "Weaken or shorten the stimulus"),
}


def diverged(model: Model, run: RunState, time: float, v: Floats) -> SimulationError:
    worst = np.nan_to_num(abs(v), nan=0) if np.isfinite(v).any() else abs(run.v)
    return SimulationError(
        f"The run stopped at {time:g} ms: the potential in {model.mesh.names[int(worst.argmax())]} "
        f"jumped by over {WILDEST_POTENTIAL:g} mV or is not finite. Lower the stimulus amplitude, "
        "or shorten run.dt."
    )


def _more_room(model: Model, side: int) -> str:
    if side != PERIAXONAL:
        return "lower the channels' densities"
    if model.ions.bundle:
        return "lower fiber.count"
    if model.ions.surroundings:
        return "lower tissue.cell_density or the channels' densities"
    return "widen ions.periaxonal_width or lower ions.active_fraction"


def emptied(model: Model, run: RunState, time: float) -> KdiffuseError:
    ions = run.ions
    share = np.nan_to_num(by_segment(ions, ions.pools.concentration / ions.budget.origin), nan=0)
    side, ion, _ = map(int, np.unravel_index(share.argmin(), share.shape))
    segment = int(np.argmax(share[side, ion] <= 0))  # of many that are alike, always the same one
    pool, place = f"{IONS[ion]}.{COMPARTMENTS[side]}", model.mesh.names[segment]
    for load in model.ions.loads:
        is_on = load.start < time and load.stop > time - run.length
        is_there = segment in load.segments or load.ball
        if is_on and side == PERIAXONAL and is_there and load.rates[ion] < 0:
            return InputError(
                f"{load.key}: this source empties the pool {pool} in {place} at {time:g} ms. "
                f"Make {load.key}.rate smaller or {load.key}.duration shorter."
            )
    moved = np.nan_to_num(ions.budget.added[:, side, ion])
    # At rest the channels and the pump cancel, so only what one has done beyond the other counts.
    taker = CHANNELS if moved[CHANNELS] < moved[PUMP] else PUMP
    net, moved[[CHANNELS, PUMP]] = moved[CHANNELS] + moved[PUMP], 0
    moved[taker] = net
    cause, remedy = _CAUSES[GLIAL if side == GLIA else min(_CAUSES, key=lambda p: moved[p])]
    remedy = remedy.format(give_room=_more_room(model, side))
    return SimulationError(
        f"The run stopped at {time:g} ms: {cause} emptied {pool} in {place}. {remedy}. If the "
        "fall was sudden, shorten run.slow_step."
    )
