"""The variables of a result that describe the cell, and the totals of its run."""

import numpy as np

from kdiffuse._util.arrays import Bools, Floats
from kdiffuse._util.notes import Note
from kdiffuse.engine.messages import Arrays
from kdiffuse.engine.record.currents import MICRO_PER_MILLI
from kdiffuse.engine.record.k_transients import k_transient_variables
from kdiffuse.engine.run_state import RunState
from kdiffuse.engine.stepping import Rest
from kdiffuse.model.description import Model
from kdiffuse.physics.axolemma import PUMPED, UNTRACKED
from kdiffuse.physics.constants import (
    AXOPLASM,
    IONS,
    NA,
    PERIAXONAL,
    SIEMENS_PER_MILLISIEMENS,
    K,
    nernst,
)
from kdiffuse.physics.ion_step import by_segment
from kdiffuse.physics.tissue import STORE_RATES

SPIKE = 1.0  # ms
LEAK_REVERSALS = ("e_pas", "el_hh")  # of NEURON's own mechanisms


def resting_values(model: Model, rest: Rest, run: RunState, area: Floats) -> Arrays:
    at, ions = list(model.recording.locations.values()), run.ions
    values = {
        "volume": _volumes(run)[:, at].T,
        "area": area[at],
        "leak_conductance": rest.leak_conductance[at] / SIEMENS_PER_MILLISIEMENS,
        "leak_reversal": rest.leak_reversal[at],
        "resting_conductance": rest.conductance[:, at].T / SIEMENS_PER_MILLISIEMENS,
        "resting_pump_current": MICRO_PER_MILLI * rest.pump[at],
        "resting_concentration": model.ions.reference[:, :, at].T,
        "resting_atp_rate": np.array(rest.pump @ _first_fiber(model, run)),
        "own_rate": np.array(float(rest.own_rate)),
        "own_origin": np.array(rest.own_origin),
        "segment_area": area,
        "segment_rest": rest.v,
        "segment_pump": MICRO_PER_MILLI * rest.pump,
        "segment_transport": MICRO_PER_MILLI * abs(rest.transport[[K, NA]]).sum(axis=0),
    }
    if not model.dynamic:
        c = by_segment(ions, ions.budget.origin)[:, :, at]
        values["concentration"] = c.T
        values["reversal_potential"] = nernst(c[AXOPLASM], c[PERIAXONAL], model.ions.psi).T
        values["relative_volume"] = np.ones_like(values["volume"])
        if model.k_electrodes:
            values["electrode_k"] = np.exp(run.k_electrodes.log_k)
    if electrodes := model.k_electrodes:
        values["electrode_k_position"] = model.mesh.distance[[e.segment for e in electrodes]]
        values["electrode_k_distance"] = np.array([e.distance for e in electrodes], dtype=float)
    if bundle := model.ions.bundle:
        values |= {
            "ring": bundle.radii,
            "slice": bundle.centres,
            "slice_length": np.diff(bundle.slice_edges),
        }
        values |= {
            "ring_inner_radius": bundle.ring_edges[:-1],
            "ring_outer_radius": bundle.ring_edges[1:],
        }
        interval = run.logged.steps_per_frame * run.length
        values["tissue_time"] = np.round(interval * np.arange(len(run.logged.frames)), 9)
    return values


def _volumes(run: RunState) -> Floats:
    """µm³ at rest, [space, segment]. Segments that share a pool divide it by their areas."""
    nodes, amol = run.ions.nodes, run.ions.axolemma.amol
    shares = np.array([amol / np.bincount(own, amol)[own] for own in nodes])
    return shares * run.ions.pools.resting_volume[nodes]


def _room_for_a_spike(run: RunState) -> Floats:
    """µm³ outside each segment. In open tissue, K also spreads into the stores within a spike."""
    room, near = _volumes(run)[PERIAXONAL], run.ions.near
    room[near.segments] += -np.expm1(-SPIKE * STORE_RATES) @ near.capacity
    return room


def resting_cautions(model: Model, rest: Rest) -> list[Note]:
    membrane, cautions = model.membrane, list(rest.cautions)
    given = {name for insert in membrane.inserts for name in insert.values}
    return cautions + [
        Note(
            "idle_leak",
            f"channel: {name} did not move the potential, as the leak is solved to keep "
            "cell.resting_potential. Change that key, or use a [[leak_shift]].",
            name,
        )
        for name in LEAK_REVERSALS
        if membrane.rest_is_given.any() and name in given
    ]


def totals(model: Model, run: RunState, rest: Rest, metered: Floats, time: float) -> Arrays:
    """`metered` is what has crossed the membrane in the whole run, up to `time`."""
    amol, highest = run.ions.axolemma.amol, by_segment(run.ions, run.highest)
    beyond_rest = (metered[[K, NA]] - time * rest.ion_currents[[K, NA]]) * amol
    untracked = abs(metered[UNTRACKED] * amol).sum()
    moved = untracked + abs(beyond_rest).sum()
    at_rest = time * abs(rest.ion_currents[[K, NA]] * amol).sum()
    cycles, entered = _of_one_fiber(model, run, metered)
    return _of_tissue(model, run) | {
        "peak_concentration": highest[:, :, _followed(model)].max(axis=2).T,
        "segment_peak_k": highest[PERIAXONAL, K],
        "segment_peak_na": highest[AXOPLASM, NA],
        "segment_k_release": beyond_rest[0] / _room_for_a_spike(run),
        "fiber_k_release": np.bincount(model.mesh.cell, beyond_rest[0] / model.fibers),
        "inert_share": np.array(untracked / moved if moved > 1e-6 * at_rest else 0.0),
        "atp_total": cycles if run.dynamic else np.full(2, np.nan),
        "sodium_entry": np.array(entered if run.dynamic else np.nan),
    }


def _followed(model: Model) -> Bools:
    """The segments of the first group of fibers, or of all the cells of populations."""
    return (model.mesh.cell == 0) | bool(model.placement)


def _first_fiber(model: Model, run: RunState) -> Floats:
    """amol for each mA ms/cm², in one fiber of the first group, or in the mean of placed cells."""
    cells = model.mesh.roots.size if model.placement else 1
    return run.ions.axolemma.amol / model.fibers * _followed(model) / cells


def _of_one_fiber(model: Model, run: RunState, metered: Floats) -> tuple[Floats, float]:
    """The pump cycles of such a fiber and of its share of the glia, and the Na that it let in."""
    amol, glial = _first_fiber(model, run), run.ions.budget.cycles[1] / sum(model.ions.counts)
    return np.array([metered[PUMPED] @ amol, glial]), float(-metered[NA] @ amol)


def _of_tissue(model: Model, run: RunState) -> Arrays:
    found = {}
    if bundle := model.ions.bundle:
        shape = (-1, bundle.radii.size, bundle.centres.size, len(IONS))
        found["tissue_concentration"] = run.logged.frames.reshape(shape)
    if model.k_electrodes:
        found |= k_transient_variables(run.k_transients)
    if run.swollen.size:
        beside = run.ions.nodes[PERIAXONAL]
        change = run.swollen[beside] / run.ions.pools.resting_volume[beside]
        found["space_change"] = np.array(100 * change[abs(change).argmax()])
    return found
