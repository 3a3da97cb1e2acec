"""Brings any cell to a true rest, and gives it the leaks and pump that keep each ion still there.

The leaks, pump and transport together pass what the cell's own leak did, so that with fixed ions
the cell is electrically unchanged.
"""

import numpy as np
from neuron import h

from kdiffuse._util.arrays import Floats
from kdiffuse._util.errors import InputError
from kdiffuse.engine.neuron.cell import BALANCE, ION_NAMES, PUMP, Cable
from kdiffuse.engine.neuron.introspect import point_processes
from kdiffuse.engine.neuron.loading import currents_of, mechanism
from kdiffuse.engine.neuron.relaxing import Baseline, find_baseline, is_stable, restless
from kdiffuse.engine.stepping import Pump, Rest
from kdiffuse.model.description import Model
from kdiffuse.physics.balance import balance_rest, chord_conductance
from kdiffuse.physics.constants import (
    AXOPLASM,
    NA,
    PERIAXONAL,
    PUMPED_OUT,
    SIEMENS_PER_MILLISIEMENS,
    K,
    nernst,
)

ION_CURRENTS = [f"i{ion}" for ion in ION_NAMES]
HOLDING = 1e9  # S/cm²
Leak = tuple[Floats, Floats]  # its conductance and its reversal


def baseline_of(model: Model, cable: Cable, known: Baseline | None = None) -> tuple[Baseline, Leak]:
    """NEURON is left in it. `known` is the one that like cells were found to have."""
    membrane = model.membrane
    h.half_na_kd_pump, h.half_k_kd_pump = membrane.pump_half_na, membrane.pump_half_k
    leak, leak_reversal = _take_over_leak(model, cable)
    given = membrane.rest_is_given
    if given.all():
        _set(cable, g_other=leak, v_rest=leak_reversal)
        cable.initialize(membrane.potential)
        found = Baseline(cable.state())
    else:  # Any cell whose rest is given is held there, while the others find theirs.
        holding = np.where(given, membrane.potential, leak_reversal)
        _set(cable, g_other=np.where(given, HOLDING, leak), v_rest=holding)
        found = known or find_baseline(model, cable)
        if known:
            cable.restart(known.state["v"])
            cable.set_state(known.state)
    return found, (leak, leak_reversal)


def bring_to_rest(model: Model, cable: Cable, known: Baseline | None = None) -> Rest:
    membrane, setup, given = model.membrane, model.ions, model.membrane.rest_is_given
    found, (leak, leak_reversal) = baseline_of(model, cable, known)
    state = found.state
    v, passed = state["v"], present_currents(cable) if found.passed is None else found.passed
    drive = v - nernst(setup.reference[AXOPLASM], setup.reference[PERIAXONAL], setup.psi)
    leak_current = np.where(given, -passed.sum(axis=0), leak * (v - leak_reversal))
    own_pump = _own_pump_current(membrane.own_pump, cable)
    passed[:3] -= PUMPED_OUT[:, None] * np.nan_to_num(own_pump)
    balance = balance_rest(
        drive,
        passed[:3],
        leak,
        leak_current,
        cl_fraction=membrane.cl_leak_fraction,
        may_grow=membrane.leak_may_grow,
        own_pump=own_pump,
    )
    if model.dynamic and membrane.is_stock and balance.impossible.any():
        raise _unbalanced(model, v, int(np.argmax(balance.impossible)))
    has_untracked = model.code.network or bool(
        _untracked_currents(cable) or point_processes(cable.sections) or found.is_held
    )
    frozen_current, frozen_slope = _freeze(model, cable, v)
    pumps = _size_pumps(model, cable, balance.pump)
    total = balance.leak.sum(axis=0)
    leak_reversal = v - np.divide(leak_current, total, np.full(v.size, np.nan), where=total > 0)
    rest = Rest(
        state={name: state[name] for name in cable.state()},
        leak=balance.leak + frozen_slope[:3],
        transport=balance.transport + frozen_current[:3] - frozen_slope[:3] * drive,
        other_conductance=frozen_slope[3],
        standing=balance.standing + frozen_current[3],
        pump=balance.pump,
        pumps=pumps,
        conductance=balance.leak + chord_conductance(passed[:3], drive),
        leak_conductance=total,
        leak_reversal=leak_reversal,
        has_untracked=has_untracked,
        start=found.start,
        own_rate=found.rate,
        own_origin=found.origin,
        cautions=tuple(found.cautions),
    )
    for ion, name in enumerate(ION_NAMES):
        _set(cable, **{f"g_{name}": rest.leak[ion], f"transport_{name}": rest.transport[ion]})
    _set(cable, g_other=rest.other_conductance, v_rest=v, i_standing=rest.standing)
    is_untried = given.all() and not (membrane.is_stock or model.is_trial)
    if is_untried and not is_stable(cable, rest.state):
        raise restless(model)
    shifted = np.isfinite(membrane.shifted_leak_reversal)
    if shifted.any() and not total[shifted].any():
        own = "Set that leak's reversal with [[channel]]."
        raise InputError(
            "leak_shift: the cell has no `pas` or g_leak there, and a leak inside a channel's file "
            f"cannot be shifted. {'Raise cell.g_leak.' if given[shifted].any() else own}"
        )
    rest.standing[:] -= total * np.nan_to_num(membrane.shifted_leak_reversal - leak_reversal)
    _set(cable, i_standing=rest.standing)
    for number, pump in enumerate(pumps if (membrane.local_pump_scale != 1).any() else ()):
        pumps[number] = pump._replace(unscaled=pump.unscaled * membrane.local_pump_scale)
    scale_pumps(cable, pumps, 1)
    return rest


def scale_pumps(cable: Cable, pumps: list[Pump], scale: float) -> None:
    for _, density, unscaled in pumps:
        if np.ndim(unscaled):
            cable.set(density, scale * unscaled)
        elif density:
            setattr(h, density, scale * unscaled)


def pump_current(cable: Cable, name: str) -> Floats:
    """The net mA/cm² of one pump, when NEURON last found the currents. NaN where it is not."""
    return cable.get(f"ina_{name}") / PUMPED_OUT[NA]


def _own_pump_current(name: str, cable: Cable) -> Floats:
    if name not in cable.has:
        return np.full(len(cable.segments), np.nan)
    net, potassium = pump_current(cable, name), cable.get(f"ik_{name}")
    for i in np.flatnonzero((net < 0) | (abs(potassium - PUMPED_OUT[K] * net) > 1e-4 * abs(net))):
        raise InputError(
            f"pump.mechanism: at rest {name} passes {PUMPED_OUT[NA] * net[i]:.3g} mA/cm² of Na and "
            f"{potassium[i]:.3g} of K, which is not three Na out for two K in. Name the cell's "
            "Na/K pump, or leave the key out, and the mechanism is counted among the channels."
        )
    return net


def _size_pumps(model: Model, cable: Cable, current: Floats) -> list[Pump]:
    """Make ours pass this current. A frozen pump of the cell's own is replaced by ours."""
    membrane, own, pumps = model.membrane, model.membrane.own_pump, []
    if own in cable.has and membrane.pump_frozen:
        cable.remove(own, np.unique(model.mesh.section[cable.has[own]]).tolist())
        cable.meter_pump("")
    if own in cable.has:
        pumps.append(_own_pump(model, cable))
    if PUMP in cable.has:
        cable.set(f"i_max_{PUMP}", 1)
        h.fcurrent()
        activation = pump_current(cable, PUMP)
        cable.set(f"frozen_activation_{PUMP}", activation * membrane.pump_frozen)
        pumps.append(Pump(PUMP, f"i_max_{PUMP}", current / activation))
    scale_pumps(cable, pumps, 1)
    return pumps


def _own_pump(model: Model, cable: Cable) -> Pump:
    """Its density is a parameter to which its current is in proportion, whatever its name."""
    membrane, name = model.membrane, model.membrane.own_pump
    is_patchy = (membrane.local_pump_scale != 1).any()

    def current_with(pump: Pump, scale: float) -> Floats:
        scale_pumps(cable, [pump], scale)
        h.fcurrent()
        return pump_current(cable, name)[cable.has[name]]

    for parameter, (_, is_local) in mechanism(name).parameters.items():
        density = f"{parameter}_{name}"
        pump = Pump(name, density, cable.get(density) if is_local else getattr(h, density))
        half, double, whole = (current_with(pump, scale) for scale in (0.5, 2, 1))
        is_density = whole.any() and np.allclose([2 * half, double / 2], whole, 1e-9, 0)
        if is_density and (is_local or not is_patchy):
            return pump
    if is_patchy or not membrane.pump_scale.stays_at(1):
        raise InputError(
            f"pump.mechanism: {name} cannot be scaled, as it has no {'RANGE ' * int(is_patchy)}"
            "PARAMETER to which its current is in proportion. Give it one, or leave pump.scale "
            "and every pump_scale at 1."
        )
    return Pump(name, "", 1.0)


def _set(cable: Cable, **values: Floats | float) -> None:
    for name, value in values.items():
        cable.set(f"{name}_{BALANCE}", value)


def _take_over_leak(model: Model, cable: Cable) -> Leak:
    """That of the cell's leak and NEURON's `pas` together."""
    given = SIEMENS_PER_MILLISIEMENS * model.membrane.leak_conductance
    reversal = model.membrane.leak_reversal
    if "pas" not in cable.has:
        return np.nan_to_num(given), reversal
    g, e = np.nan_to_num(cable.get("g_pas")), cable.get("e_pas")
    cable.remove("pas", np.unique(model.mesh.section[cable.has["pas"]]).tolist())
    if model.code.script:  # a [[region]] sets the conductance of the cell's own leak
        return np.where(np.isnan(given), g, given), np.where(np.isnan(e), reversal, e)
    pull = np.nan_to_num(g * (e - reversal))
    return given + g, reversal + np.divide(pull, given + g, 0 * g, where=given + g > 0)


def _untracked_currents(cable: Cable) -> list[str]:
    names = (current for name in cable.has if name != BALANCE for current in currents_of(name))
    return [name for name in dict.fromkeys(names) if name not in ION_CURRENTS]


def present_currents(cable: Cable) -> Floats:
    """mA/cm² of K, Na, Cl and of all else, in the present state."""
    h.fcurrent()
    untracked = sum(np.nan_to_num(cable.get(name)) for name in _untracked_currents(cable))
    return np.array([*map(cable.get, ION_CURRENTS), untracked + np.zeros(len(cable.segments))])


def _freeze(model: Model, cable: Cable, v: Floats) -> tuple[Floats, Floats]:
    """Take the frozen channels out, and return their currents and conductances at rest."""

    def measure() -> Floats:
        cable.set("v", v + 1e-3)
        nudged = present_currents(cable)
        cable.set("v", v)
        now = present_currents(cable)
        return np.array([now, (nudged - now) / 1e-3])

    frozen = [insert for insert in model.membrane.inserts if insert.frozen]
    if not frozen:
        return np.zeros((4, v.size)), np.zeros((4, v.size))
    before = measure()
    for insert in frozen:
        cable.remove(insert.mechanism, insert.sections)
    current, slope = before - measure()
    return current, slope


def _unbalanced(model: Model, v: Floats, segment: int) -> InputError:
    key = "resting_potential" if model.membrane.rest_is_given[segment] else "leak_reversal"
    bath = " Or set ions.reference_k as that group's cell has it by default."
    return InputError(
        f"cell.{key}: no leaks and pump can hold the ions still in "
        f"{model.mesh.names[segment]}, which rests at {v[segment]:.1f} mV. Rest "
        "must lie between cell.e_k and cell.e_na, with g_leak large enough to offset the "
        'channels that are open there. Change one of these, or set ions.mode = "fixed".'
        + (bath if len(model.ions.counts) > 1 else "")
    )
