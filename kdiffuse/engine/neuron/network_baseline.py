"""What a network does with fixed ions and its background drive alone: it rests, or it is active.

Its ions are balanced in that condition, as a pacemaker's are over its own cycles.
"""

from collections import defaultdict
from collections.abc import Callable
from typing import Any, NamedTuple, TypeVar

import numpy as np
from neuron import h

from kdiffuse._util.arrays import Floats
from kdiffuse._util.errors import InputError
from kdiffuse._util.notes import Note
from kdiffuse.engine.neuron.cell import BALANCE, ION_NAMES, PUMP, Cable
from kdiffuse.engine.neuron.network import Drive, drive_of_network
from kdiffuse.engine.process.job import report
from kdiffuse.model.description import Model
from kdiffuse.physics.constants import PUMPED_OUT

# It is run for spans that double, until the last two agree.
FIRST_SPAN, MOST_SPANS, FEWEST_SPANS = 100.0, 5, 3  # ms, and counts
MOST_WORK = 2e8  # steps times segments and synapses, past which FEWEST_SPANS will do
LOOKS = 100  # at the meters in each span
STEADY, DRIFTING = 0.02, 0.1  # shares by which the fluxes of two spans differ
CALM = 5.0  # mV within which every segment stays, in a network that may be coming to rest
FOREVER = 1e15  # ms
T = TypeVar("T")


class Means(NamedTuple):
    values: Floats  # [mA/cm² of K, Na and Cl, and then mV; segment]
    cautions: list[Note]


def left_alone(model: Model, cable: Cable, find_rest: Callable[[], T | None]) -> T | Means:
    """For a fork of the process. If it finds no rest, NEURON is left where the activity has led."""
    h.secondorder = 2 * (not model.numerics.backward)
    h.backward_kd_balance = model.numerics.backward
    _take_out_the_pump(model, cable)
    cable.restart(model.membrane.potential)
    drive = drive_of_network()
    aside = h.Section(name="aside")
    _leave_only_background(drive, aside)
    span, means = FIRST_SPAN, list[Floats]()
    work = (model.mesh.size + h.List("kd_carrier").count()) / model.numerics.dt
    while len(means) < FEWEST_SPANS or (len(means) < MOST_SPANS and 2 * span * work < MOST_WORK):
        mean, is_calm = _mean_over(model, cable, span)
        means.append(mean)
        if is_calm and not drive.steady_sources and (rest := find_rest()):
            return rest
        if (
            len(means) > 1
            and _change(*(_by_cell(model, cable, each) for each in means[-2:])) < STEADY
        ):
            return Means(mean, [])
        span *= 2
    whole = [_by_cell(model, cable, each).sum(axis=1) for each in means[-2:]]
    caution = Note(
        "restless",
        f"Left alone, the network's activity is not yet steady over {span / 2:,.0f} ms. Its ions "
        "were balanced over that time, so they may drift with no stimulus. A run with no "
        "stimulus shows by how much.",
        "changes its activity",
    )
    return Means(_pooled(model, cable, *means[-2:]), [caution] * (_change(*whole) > DRIFTING))


def _take_out_the_pump(model: Model, cable: Cable) -> None:
    """Ours passes nothing until the cell is balanced, and would take a fifth of each step."""
    if PUMP in cable.has and not (cable.get(f"i_max_{PUMP}") > 0).any():
        h("kd_no_current = 0")
        for index in np.flatnonzero(cable.has[PUMP]):
            cable.segments[index].kd_balance._ref_pumped_na = h._ref_kd_no_current
        cable.remove(PUMP, np.unique(model.mesh.section[cable.has[PUMP]]).tolist())


def _leave_only_background(drive: Drive, aside: Any) -> None:
    """Electrodes are moved to that section, where no code of the script can switch them on."""
    for clamp in drive.steady_currents:
        clamp.delay, clamp.dur = -FOREVER, 2 * FOREVER
    for electrode in drive.pulses:
        electrode.loc(aside(0.5))
    timed = set(drive.timed_sources)
    for link in (link for link in h.List("NetCon") if link.syn()):
        if link.pre() in timed:
            link.active(0)
        elif link.pre() is None and link.preseg() is None:  # the script queues its events
            link.weight[0] = 0


def _mean_over(model: Model, cable: Cable, span: float) -> tuple[Floats, bool]:
    """And whether its second half was calm. The weights taper, as it may end in mid-rhythm."""
    assert cable.cell
    names = [f"q_{name}_{BALANCE}" for name in (*ION_NAMES, "pump", "v")]
    start, before = h.t, np.array([cable.get(name) for name in names])
    charge, time = 0 * before, 0.0
    low, high = np.full(model.mesh.size, np.inf), np.full(model.mesh.size, -np.inf)
    for look in range(1, LOOKS + 1):
        report(f"letting the network run by itself, {h.t - cable.started_at:.0f} ms so far")
        weight, since = np.sin(np.pi * (look - 0.5) / LOOKS) ** 2, h.t
        cable.cell.step_until(start + span * look / LOOKS + h.dt / 4)
        now, v = np.array([cable.get(name) for name in names]), cable.get("v")
        if not np.isfinite(v).all():
            raise InputError(
                f"{model.code.source}: left alone, the potential of a cell runs away. Check that "
                "the network runs in NEURON with this run.dt."
            )
        charge, time, before = charge + weight * (now - before), time + weight * (h.t - since), now
        if 2 * look > LOOKS:
            low, high = np.minimum(low, v), np.maximum(high, v)
    ions = (charge[:3] + PUMPED_OUT[:, None] * charge[3]) / time  # the meter sets the pump apart
    mean_v = charge[4] / time + cable.get(f"v_rest_{BALANCE}")
    return np.vstack([ions, mean_v]), bool(np.max(high - low) < CALM)


def _by_cell(model: Model, cable: Cable, means: Floats) -> Floats:
    """The flux of each ion, [ion, cell]."""
    return np.array([np.bincount(model.mesh.cell, cable.area * row) for row in means[:3]])


def _change(before: Floats, now: Floats) -> float:
    return float(abs(now - before).sum() / max(abs(now).sum(), 1e-300))


def _pooled(model: Model, cable: Cable, before: Floats, now: Floats) -> Floats:
    """Like cells that fire irregularly differ in part by chance, which must not size their pumps.

    Each keeps the share of its difference from their mean that the earlier span had too.
    """
    assert cable.cell
    kinds = [name for name, cells in cable.cell.populations.items() for _ in cells]
    segments = np.split(np.arange(model.mesh.size), np.flatnonzero(model.mesh.parent < 0)[1:])
    alike, pooled = defaultdict(list), now.copy()
    for kind, own in zip(kinds, segments, strict=True):
        alike[kind, cable.area[own].round(3).tobytes()].append(own)
    for cells in map(np.array, alike.values()):
        mean = now[:, cells].mean(axis=1, keepdims=True)
        fluxes = [(each[:3, cells] * cable.area[cells]).sum(axis=2) for each in (before, now)]
        earlier, later = (flux - flux.mean(axis=1, keepdims=True) for flux in fluxes)
        lasting = np.clip((earlier * later).sum() / max((later**2).sum(), 1e-300), 0, 1)
        pooled[:, cells] = mean + lasting * (now[:, cells] - mean)
    return pooled
