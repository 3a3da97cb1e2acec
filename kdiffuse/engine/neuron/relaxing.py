"""Finds what a cell does when left alone with its ions fixed: it rests, or it fires by itself."""

import math
from collections.abc import Callable, Iterator
from dataclasses import dataclass, field, replace

import numpy as np
from neuron import h

from kdiffuse._util.arrays import Bools, Floats
from kdiffuse._util.cache import Store, digest
from kdiffuse._util.errors import InputError
from kdiffuse._util.notes import Note
from kdiffuse._util.resources import model_fingerprint
from kdiffuse.engine.neuron import network_baseline, synapses
from kdiffuse.engine.neuron.cell import BALANCE, ION_NAMES, Cable, State
from kdiffuse.engine.neuron.loading import mechanism
from kdiffuse.engine.process.job import in_fork, report
from kdiffuse.engine.record.spikes import SHORTEST_GAP
from kdiffuse.engine.steady_state import Anderson
from kdiffuse.model.description import Model
from kdiffuse.physics.constants import NANOAMPERES_PER_DENSITY, PUMPED_OUT

ENDLESS = 1e12  # ms: one such implicit step solves the cable for the present gates
STILL = 1e-10  # mV
KICK, KICK_STEP, KICK_TIME = 0.1, 0.1, 300  # mV, ms, ms
# Each is a step in ms and how many to take. A mechanism that is stepped explicitly needs the slow.
QUICK, SLOW = [(ENDLESS, 1)], [(10.0, 20), (0.1, 500)]
# A pacemaker runs until the mean intervals of its last two quarters differ by less than STEADY.
STEADY, FEWEST_SPIKES, SHORTEST, LONGEST = 0.005, 8, 200.0, 10_000.0  # share, count, ms, ms
MOST_WORK = 5e7  # segment-steps, after which FEWEST_SPIKES will do
CREEP, LATEST_START = 1e-3, 1000.0  # mV/ms at which a cell may yet fire, and ms by which it must
AT_REST = 20.0  # ms within 1 mV of rest, after which a cell is taken to stay there
SILENCE = 3000.0  # ms with no spike, after which a cell is no pacemaker
FAR_POTENTIAL, FAR_GATE = 5.0, 0.1  # mV, and share of a gate, between a script's start and rest
NEARLY_STILL = 0.1  # mV in one iteration
NEURONS_V_INIT = -65.0  # mV
FEWEST_REMEMBERED, MOST_REMEMBERED = 100, 32  # segments of a cell, and baselines in the cache
BISTABLE = Note(
    "bistable",
    "This run starts from the cell's true rest. From where its script starts it, the cell fires by "
    "itself, so what counts here as an afterdischarge may be its usual firing. To run it as its "
    'authors did, set run.start = "script".',
)


@dataclass(frozen=True)
class Baseline:
    """The condition in which the cell's ions are to be balanced."""

    state: State
    passed: Floats | None = (
        None  # mean mA/cm² of K, Na, Cl and all else, if they do not stand still
    )
    start: State | None = None  # in which the run is to begin, if not in `state`
    is_held: bool = False  # whether it takes a current from outside to keep the cell there
    rate: float = 0  # Hz at which it fires by itself
    origin: int = -1  # the segment where it does
    cautions: list[Note] = field(default_factory=list)


def find_baseline(model: Model, cable: Cable) -> Baseline:
    """For any cell whose rest is not given. NEURON is left in the baseline's state."""
    v = model.membrane.potential
    if model.membrane.is_stock:
        if not _iterate_gates(cable, v):
            raise restless(model)
        return Baseline(cable.state())
    if not cable.cell:
        found = _left_alone(model, cable)
    elif model.is_trial or (model.code.network and model.balance_at is not None):
        found = Baseline(cable.started)
    else:  # in a fork, as a script has counters, random numbers and other cells that must not move
        found = in_fork(lambda: _remembered(model, cable))
    if model.balance_at is not None and not model.is_trial:
        state = _held(model, cable)
        passed = _with_the_rest(
            cable, np.array([cable.get(f"i{i}") for i in ION_NAMES]), state["v"]
        )
        found = Baseline(state, passed, None, True, found.rate, found.origin)
    if model.starts_by_script:
        found = replace(found, start=cable.started)
    elif model.last_state:  # it does not start from rest
        found = replace(
            found, cautions=[each for each in found.cautions if each.code != BISTABLE.code]
        )
    elif cable.cell and not (found.is_held or found.start or found.cautions):
        found.cautions.extend(_far_from_start(model, cable.started, found.state))
    if found.passed is not None and any(insert.frozen for insert in model.membrane.inserts):
        raise InputError(
            "channel: a channel can be frozen only at rest, and this cell fires by itself or "
            "has cell.balance_at. Take out `frozen`."
        )
    cable.restart(v)
    cable.set_state(found.state)
    return found


def restless(model: Model) -> InputError:
    if model.membrane.is_stock:
        return InputError(
            "cell.leak_reversal: the cell has no resting potential with this leak and these "
            "channels. Lower cell.leak_reversal or g_na, or set cell.resting_potential."
        )
    if model.membrane.rest_is_given.all():
        return InputError(
            "channel: the cell has no stable rest at cell.resting_potential: left alone it fires "
            "or drifts away. Lower that potential, or change the channels."
        )
    return InputError(
        f"{model.code.source or 'channel: the cell'} has no stable rest, and left alone its "
        "potential runs away. Check that it runs in NEURON with this run.dt."
    )


def _remembered(model: Model, cable: Cable) -> Baseline:
    """A large cell takes minutes, and the runs of a comparison or a sweep often share the cell."""
    if model.mesh.size < FEWEST_REMEMBERED and not model.code.network:
        return _left_alone(model, cable)
    numerics, code = model.numerics, replace(model.code, time_limit=0)
    leak = {name: cable.get(f"{name}_{BALANCE}") for name in ("g_other", "v_rest")}
    arrays = [*(cable.settings() | leak | cable.started).items(), ("area", cable.area)]
    name = digest(
        (code, model_fingerprint(), numerics.dt, numerics.backward, model.starts_by_script),
        (model.prefers_firing or code.network, model.recording.spike_threshold),
        [each.constants for each in model.membrane.inserts],
        [mechanism(name).source for name in cable.has],
        *(name.encode() + values.tobytes() for name, values in arrays),
    )
    baselines = Store[Baseline]("baselines", MOST_REMEMBERED)
    return baselines.remember(name, lambda: _left_alone(model, cable))


def _of_network(model: Model, cable: Cable) -> Baseline:
    def at_rest() -> Baseline | None:
        for link in h.List("NetCon"):  # as a long step may cross a threshold
            link.active(0)
        if not (rest := _stable_rest(cable, model.membrane.potential, QUICK)):
            return None
        if all(synapses.role_of(p) == "synapse" for p in synapses.passing_current(cable.sections)):
            return Baseline(rest)
        h.fcurrent()  # a graded synapse passes ions at rest, and no cell's state holds its own
        ions = np.array([cable.get(f"i{ion}") for ion in ION_NAMES])
        return Baseline(rest, _with_the_rest(cable, ions, rest["v"]))

    found = network_baseline.left_alone(model, cable, lambda: in_fork(at_rest))
    if isinstance(found, Baseline):
        return found
    start, ions, v = cable.state(), found.values[:3], found.values[3]
    return Baseline(
        start | {"v": v}, _with_the_rest(cable, ions, v), start, cautions=found.cautions
    )


def _left_alone(model: Model, cable: Cable) -> Baseline:
    if model.code.network:
        return _of_network(model, cable)
    v = model.membrane.potential
    rest = _stable_rest(cable, v, QUICK)
    # A cell can have a rest and still keep firing from where its script starts it.
    may_fire = (rest is None or model.prefers_firing) and _fires(model, cable, v, rest)
    if may_fire and (cycles := _over_cycles(model, cable, v)).rate:
        return cycles
    if rest := rest or _stable_rest(cable, v, SLOW):
        is_untried = cable.cell and not (may_fire or model.prefers_firing)
        is_bistable = is_untried and _fires(model, cable, v, rest)
        return Baseline(rest, cautions=[BISTABLE] if is_bistable else [])
    return cycles if may_fire else _over_cycles(model, cable, v)


def _iterate_gates(cable: Cable, v: Floats) -> bool:
    """For cells whose INITIAL blocks give the steady state. False if this does not converge."""
    h.secondorder, mixer, last = 0, Anderson(np.ones(v.size), NEARLY_STILL, depth=5), 0.0
    for _ in range(500):
        cable.initialize(v)
        cable.step(ENDLESS)
        before, v = v, cable.get("v")
        if (change := abs(v - before).max()) < STILL:
            cable.initialize(v)
            return True
        if change < min(last, NEARLY_STILL):  # only then, as a guess could find an unstable state
            v = mixer.guess(before, v)
        last = change
    return False


def _stable_rest(cable: Cable, v: Floats, ways: list[tuple[float, int]]) -> State | None:
    if not _relax(cable, lambda: cable.restart(v), ways):
        return None
    rest = cable.state()
    return rest if is_stable(cable, rest) else None


def _relax(cable: Cable, begin: Callable[[], None], ways: list[tuple[float, int]]) -> bool:
    """Bring the potential, gates and Ca pools to a standstill, if that can be done.

    Each way begins anew, as a step that is too long for a mechanism can leave it at NaN.
    """
    for dt, steps in ways:
        begin()
        h.secondorder = 0
        try:
            for usual in 0.5, 2, 10:  # the way that the cell itself would go
                report("finding the cell's rest")
                cable.step(min(usual, dt), 50 if usual <= dt else steps)
        except RuntimeError:  # a mechanism's own solver has given up
            continue
        if _converges(cable, cable.state(), dt, steps):
            return True
    return False


def _converges(cable: Cable, start: State, dt: float, steps: int) -> bool:
    def flat(state: State) -> Floats:
        return np.concatenate(list(state.values()))

    values, ends = flat(start), np.cumsum([row.size for row in start.values()])[:-1]
    known = np.isfinite(values)
    if not np.isfinite(start["v"]).all():
        return False
    # In mV, or in hundredths of a gate or of a concentration.
    pools = {pool for name in cable.has for pool in mechanism(name).declared.pools}
    least = {name: 0.01 if name in pools or "#" in name else 1 for name in start}
    weights = {name: 100 / np.maximum(abs(row), least[name]) for name, row in start.items()}
    weight = flat(weights | {"v": np.ones(start["v"].size)})[known]
    mixer, x = Anderson(weight, longest=5, depth=40), values[known]
    for _ in range(200):
        report("finding the cell's rest")
        values[known] = x
        cable.set_state(dict(zip(start, np.split(values, ends), strict=True)))
        try:
            cable.step(dt, steps)
        except RuntimeError:
            return False
        after = flat(cable.state())[known]
        change = abs((after - x) * weight).max()
        if not change < 1e4 or change < 10 * STILL:
            return bool(change < 1)
        x = mixer.guess(x, after)
    return False


def is_stable(cable: Cable, rest: State) -> bool:
    """Whether a small push dies away. NEURON is left in the resting state."""
    h.secondorder = 0 if cable.layers or (cable.cell and cable.cell.has_circuit) else 2
    cable.initialize(rest["v"])
    cable.set_state(rest | {"v": rest["v"] + KICK})
    window = round(20 / KICK_STEP)
    for _ in range(round(KICK_TIME / KICK_STEP / window)):
        largest = 0.0
        for _ in range(window // 10):
            report("checking that rest is stable")
            try:
                cable.step(KICK_STEP, 10)
            except RuntimeError:  # it has run so far off that a mechanism's own solver gave up
                largest = math.inf
                break
            largest = np.maximum(largest, abs(cable.get("v") - rest["v"]).max())
        if not KICK / 10 < largest < 100 * KICK:
            break
    cable.set_state(rest)
    return bool(largest < KICK)


def _held(model: Model, cable: Cable) -> State:
    """With so large a capacitance, the potential stays where it is put."""
    v = np.full(model.mesh.size, model.balance_at, dtype=float)

    def begin() -> None:
        cable.restart(v)
        cable.set_state({"v": v, "cm": np.full(v.size, 1e30)})

    is_steady = _relax(cable, begin, QUICK + SLOW)
    cable.set("cm", cable.capacitance)
    if not is_steady:
        raise InputError(
            f"cell.balance_at: held at {model.balance_at:g} mV, the cell's gates or pools do not "
            "come to a standstill. Choose a more negative potential, or leave the key out."
        )
    h.fcurrent()
    return cable.state()


def _with_the_rest(cable: Cable, ions: Floats, v: Floats) -> Floats:
    """The mean currents of K, Na and Cl, and of what else must pass for `v` to be the mean."""
    leak = cable.get(f"g_other_{BALANCE}") * (v - cable.get(f"v_rest_{BALANCE}"))
    arriving = cable.circuit().inflow(cable.inside(v)) / (NANOAMPERES_PER_DENSITY * cable.area)
    return np.vstack([ions, arriving - leak - ions.sum(axis=0)])


def _rises(model: Model, cable: Cable, dt: float) -> Iterator[tuple[float, Floats, Bools]]:
    """After each step: the time, the potentials, and which have just risen through threshold."""
    threshold, v = model.recording.spike_threshold, cable.get("v")
    last_above = np.where(v >= threshold, 0, -np.inf)  # a notch in a spike does not make it two
    for step in range(1, round(LONGEST / dt) + 1):
        try:
            cable.step(dt)
        except RuntimeError:
            raise restless(model) from None
        v = cable.get("v")
        if not np.isfinite(v).all():
            raise restless(model)
        report(f"letting the cell run by itself, {step * dt:.0f} ms so far")
        time, is_above = step * dt, v >= threshold
        yield time, v, is_above & (time - last_above > dt + SHORTEST_GAP)
        last_above[is_above] = time


def _fires(model: Model, cable: Cable, v: Floats, rest: State | None) -> bool:
    """A first look, in coarse steps. A cell with no rest may creep for long before it fires."""
    h.secondorder, spikes, last_away, before = 0, np.zeros(v.size), 0.0, v
    cable.restart(v)
    for time, now, rising in _rises(model, cable, KICK_STEP):
        spikes += rising
        last_away = last_away if rest and abs(now - rest["v"]).max() < 1 else time
        is_creeping = not rest and abs(now - before).max() > CREEP * KICK_STEP
        is_over, before = time > (LATEST_START if is_creeping else SHORTEST), now
        if spikes.max() > 1 or is_over or time - last_away > AT_REST:
            break
    return bool(spikes.max() > 1)


def _over_cycles(model: Model, cable: Cable, v: Floats) -> Baseline:
    """The means between two spikes of the segment that leads, or else over the last half."""
    dt, names = model.numerics.dt, [f"q_{name}_{BALANCE}" for name in (*ION_NAMES, "pump", "v")]
    h.secondorder, h.backward_kd_balance = (
        2 * (not model.numerics.backward),
        model.numerics.backward,
    )
    cable.restart(v)
    spikes, leader, times, charges = np.zeros(v.size), -1, list[float](), list[Floats]()
    halfway, is_steady = (0.0, np.zeros((len(names), v.size))), False
    for time, _, rising in _rises(model, cable, dt):
        spikes += rising
        leader = int(spikes.argmax()) if leader < 0 and spikes.max() > 1 else leader
        if leader >= 0 and rising[leader]:
            times.append(time)
            charges.append(np.array([cable.get(name) for name in names]))
            if len(times) > FEWEST_SPIKES and time > SHORTEST:
                earlier, later = np.diff(times[:: -(len(times) // 4)][:3])
                is_steady = bool(abs(later / earlier - 1) < STEADY)
                if is_steady or time / dt * v.size > MOST_WORK:
                    break
        if halfway[0] < (times[-1] if times else 0) + SILENCE / 2 <= time:
            halfway = time, np.array([cable.get(name) for name in names])
        if time > (times[-1] if times else 0) + SILENCE:
            times = []
            break
    if len(times) > 2:
        first = len(times) // 2
        span, charge = times[-1] - times[first], charges[-1] - charges[first]
        rate = 1000 * (len(times) - 1 - first) / span
        cable.step(dt, round(500 / rate / dt))  # so that the run starts between two spikes
    else:
        span, rate = time - halfway[0], 0.0
        charge = np.array([cable.get(name) for name in names]) - halfway[1]
    ions = (charge[:3] + PUMPED_OUT[:, None] * charge[3]) / span  # the meter sets the pump apart
    mean = charge[-1] / span + cable.get(f"v_rest_{BALANCE}")
    doing = "fires irregularly, or its rate still drifts" if rate else "never comes to rest"
    caution = Note(
        "restless",
        f"Left alone, the cell {doing}. Its ions were balanced over {span:,.0f} ms of that, so "
        "they may drift with no stimulus. A run with no stimulus shows by how much.",
        doing,
    )
    start, passed = cable.state(), _with_the_rest(cable, ions, mean)
    origin = leader if rate else -1
    state = start | {"v": mean} | cable.steady_layer(mean)
    return Baseline(state, passed, start, False, rate, origin, [caution][is_steady:])


def _far_from_start(model: Model, started: State, rest: State) -> Iterator[Note]:
    """A script that leaves every segment at NEURON's default has chosen no start."""
    if (started["v"] == NEURONS_V_INIT).all():
        return
    gaps = {
        name: np.nan_to_num(abs(rest[name] - started[name])) for name in rest if "#" not in name
    }
    gates = [n for n in gaps if np.nanmin(rest[n]) >= 0 and np.nanmax(rest[n]) <= 1]
    limits = {"v": FAR_POTENTIAL} | dict.fromkeys(gates, FAR_GATE)
    name = max(limits, key=lambda name: gaps[name].max() / limits[name])
    name = "v" if gaps["v"].max() > FAR_POTENTIAL else name
    at = int(gaps[name].argmax())
    if gaps[name][at] > limits[name] and math.isfinite(started[name][at]):
        what, unit = ("the potential", " mV") if name == "v" else (name, "")
        yield (
            Note(
                "far_from_start",
                "This run starts from the cell's true rest, which is far from where its script "
                f"starts it: {what} in {model.mesh.names[at]} is {rest[name][at]:.3g}{unit}, and "
                f"not {started[name][at]:.3g}. To run it as its authors did, set run.start = "
                '"script".',
            )
        )
