"""The whole state of a running cell and its tissue, as named rows.

A row has a value for each segment, or else for each node of a space. A name with # is of
something else, such as a synapse's conductance or the modes of a plume.
"""

import numpy as np

from kdiffuse._util.arrays import Floats
from kdiffuse.engine.run_state import IS_QUIET, SINCE_PULSE, RunState, follow_k
from kdiffuse.engine.stepping import Stepper
from kdiffuse.io.last_state import PLUMES
from kdiffuse.physics.constants import COMPARTMENTS, IONS, K
from kdiffuse.physics.ion_step import discount_glial_charge, find_excess, take_concentrations
from kdiffuse.physics.near_field import FAR, FIRST_STORE

State = dict[str, Floats]

POOLS = tuple(f"{ion}.{space}" for space in COMPARTMENTS for ion in IONS)  # mM
EXCESS = tuple(f"excess_charge.{space}" for space in COMPARTMENTS)  # mM
VOLUMES = tuple(f"relative_volume.{space}" for space in COMPARTMENTS)
GLIAL, HOLDING, ELECTRODE_K = "glial_potential", "holding_current", "electrode_log_k"
ELECTRODE_PLUMES = "#electrode_plumes"
MEMORIES = {"is_quiet": IS_QUIET, "time_since_pulse": SINCE_PULSE}  # in the first segment


def read_state(stepper: Stepper, run: RunState) -> State:
    pools, pipettes = run.ions.pools, run.pipettes
    state = stepper.read()
    if run.dynamic:
        state |= {name: row.copy() for name, row in _pool_rows(run).items()}
        state |= _by_space(run, EXCESS, _excess(run) / pools.volume)
        state[GLIAL] = run.ions.glia.potential.copy()
        state |= {name: row.copy() for name, row in _near_rows(run).items()}
        if not (run.ions.plumes.load_volumes.any() or run.ions.plumes.at_cell.any()):
            state.pop(PLUMES, None)
        if run.ions.water.inner.size:
            state |= _by_space(run, VOLUMES, pools.volume / pools.resting_volume)
        if run.k_electrodes.log_k.size:
            state[ELECTRODE_K] = run.k_electrodes.log_k.copy()
    state |= {name: np.full(run.v.size, np.nan) for name in (HOLDING, *MEMORIES)}
    holds = np.isfinite(pipettes.hold)
    state[HOLDING][pipettes.segments[holds]] = pipettes.bias[holds]
    for name, place in MEMORIES.items():
        state[name][0] = run.memory[place]
    return state


def write_state(state: State, stepper: Stepper, run: RunState, known: State) -> None:
    """What `state` lacks stays as it is, and what the cell, which has `known`, lacks is ignored."""
    ions, pools, pipettes = run.ions, run.ions.pools, run.pipettes
    for name, row in (_pool_rows(run) | {GLIAL: ions.glia.potential}).items():
        row[:] = state.get(name, row)
    for name, row in _near_rows(run).items():
        if name in state and state[name].size == row.size:  # the electrodes may be others
            row[:] = state[name]
    if state.keys() >= set(VOLUMES):
        pools.volume[:] = pools.resting_volume * np.concatenate([state[n] for n in VOLUMES])
    take_concentrations(ions)
    stepper.write({name: row for name, row in state.items() if name in known or "#" in name})
    run.v[:] = state["v"]
    # Whatever charge the ions and membranes do not account for is untracked.
    pools.untracked_charge[:] = 0
    pools.untracked_charge[:] = -_excess(run)
    if state.keys() >= set(EXCESS):
        pools.untracked_charge[:] += pools.volume * np.concatenate([state[n] for n in EXCESS])
    follow_k(
        run.k_electrodes,
        pools.concentration[K],
        ions.plumes.at_electrodes,
        ions.bath.concentration[K],
        0.0,
    )
    if ELECTRODE_K in state and state[ELECTRODE_K].size == run.k_electrodes.log_k.size:
        run.k_electrodes.log_k[:] = state[ELECTRODE_K]
    if HOLDING in state:
        held = np.nan_to_num(state[HOLDING][pipettes.segments])
        pipettes.bias[:] = np.where(np.isfinite(pipettes.hold), held, 0)
    for name in MEMORIES.keys() & state.keys():
        run.memory[MEMORIES[name]] = state[name][0]


def _excess(run: RunState) -> Floats:
    find_excess(run.ions.pools, run.ions.axolemma, run.v)
    discount_glial_charge(run.ions.pools, run.ions.glia)
    return run.ions.pools.excess


def _by_space(run: RunState, names: tuple[str, ...], values: Floats) -> State:
    return dict(zip(names, np.split(values, run.ions.pools.first[1:-1]), strict=True))


def _near_rows(run: RunState) -> State:
    """Views of what the tissue near the cell remembers, in mM."""
    stores, plumes = run.ions.near.states[FIRST_STORE:FAR], run.ions.plumes
    rows = {f"near_field.{number}": store for number, store in enumerate(stores)}
    rows |= {PLUMES: plumes.cell_modes.ravel(), ELECTRODE_PLUMES: plumes.electrode_modes.ravel()}
    return {name: row for name, row in rows.items() if row.size}


def _pool_rows(run: RunState) -> State:
    """Views of the concentrations."""
    spaces = np.split(run.ions.pools.concentration, run.ions.pools.first[1:-1], axis=1)
    return dict(zip(POOLS, (row for space in spaces for row in space), strict=True))
