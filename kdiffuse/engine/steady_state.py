"""Brings a cell to its steady state in the conditions in which a run is to start.

Sodium and slow gates take minutes to settle. So stretches of long implicit steps are run, and
where they are heading is extrapolated. The state found is then tried with the run's own steps.
"""

import math
from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np

from kdiffuse._util.arrays import Floats
from kdiffuse._util.errors import InputError, NoSteadyState
from kdiffuse.engine.state import ELECTRODE_K, EXCESS, GLIAL, MEMORIES, POOLS, VOLUMES, State
from kdiffuse.engine.stepping import SHEATH
from kdiffuse.model.description import Model, Numerics
from kdiffuse.physics.astrocyte import resting_state
from kdiffuse.physics.constants import AXOPLASM, IONS, K_FOR_NA, PERIAXONAL, K


class Anderson:
    """SciPy's asks for a function, and here each step is a simulation that may have to be undone.

    Every guess is a weighted mean of earlier results, so it conserves whatever they do.
    """

    def __init__(self, weight: Floats, longest: float, depth: int) -> None:
        """No guess lies further than `longest` from the last result, in weighted units.

        `depth` is how many steps are remembered.
        """
        self._weight, self._longest, self._depth = weight, longest, depth
        self._results: list[Floats] = []
        self._changes: list[Floats] = []

    def guess(self, before: Floats, after: Floats) -> Floats:
        self._results = [*self._results[-self._depth :], after]
        self._changes = [*self._changes[-self._depth :], (after - before) * self._weight]
        if len(self._results) == 1:
            return after
        changes = np.diff(self._changes, axis=0)
        size = np.linalg.norm(changes, axis=1) + 1e-300
        shares = np.linalg.lstsq(changes.T / size, self._changes[-1], rcond=1e-9)[0] / size
        leap = -shares @ np.diff(self._results, axis=0)
        return after + leap / max(1, abs(leap * self._weight).max() / self._longest)


STRETCH, RECOVERY = 300.0, 200.0  # ms in which the drift is measured, and before that after a leap
PLAIN_STRETCHES, MOST_STRETCHES = 6, 300
STILL = 2e-5  # mV in a stretch, or as much in the reversal of a pool
LONGEST_LEAP = 2.0  # likewise
CREEP = 1e-3  # likewise: 0.2 mV a minute, which is left if it would outlast the experiment
PATIENCE = 100  # stretches, after which a creep is left in any case, as that of Cl under myelin
EXPERIMENT = 3.6e6  # ms; assumed
FILLS = 20  # parts in which a new bath is put in
DEPTH, ONWARD = 20, 20  # stretches remembered, and most that are leapt where no guess holds
TRIAL, KICK, TOLERATED = 300.0, 0.01, 0.05  # ms, mV, mV
SWING = 10.0  # mV in stretch after stretch, which only firing gives, though long steps blunt it
RUN_DOWN = 0.5  # share of its resting value by which K inside may not change
STAND_IN_STEP, TRIAL_STEP = 5.0, 0.025  # ms, in which myelin is settled and then tried


@dataclass(frozen=True)
class Idle:
    """A cell that can be left to itself."""

    read: Callable[[], State]
    write: Callable[[State], None]
    run: Callable[[Numerics], float | None]  # the widest swing in mV; None if it broke down


def long_steps(numerics: Numerics, duration: float = STRETCH) -> Numerics:
    return Numerics(duration, numerics.ion_dt, True, 1, 1)


def for_settling(model: Model) -> Model | None:
    """A stand-in that reaches the same steady state, if the model's own steps would take too long.

    The steps of the built-in myelin follow its spike, and at rest it needs none so short.
    """
    is_plain = model.ions.sheath and not (model.code.identity or model.grid or model.checkpoint)
    if not (is_plain and (model.settles or model.bath_wait)):
        return None
    steps = Numerics(model.numerics.duration, STAND_IN_STEP, True, 1, 1)
    return replace(model, engine="fast", numerics=steps, settles=True, wash_in=0)


def settle(cell: Idle, model: Model) -> None:
    start, steps, last = cell.read(), long_steps(model.numerics), MOST_STRETCHES
    state = dict(start)
    names = [name for name in state if name not in (*MEMORIES, ELECTRODE_K)]
    rows = np.concatenate([state[name] for name in names])
    ends = np.cumsum([state[name].size for name in names])[:-1]
    known = np.isfinite(rows)
    weight = np.concatenate([_weight(name, state[name], model) for name in names])[known]
    mixer, firing = Anderson(weight, LONGEST_LEAP, depth=DEPTH), 0
    drift = np.zeros(weight.size)

    def after(duration: float) -> tuple[Floats, float]:
        swing = cell.run(replace(steps, duration=duration))
        state.update(cell.read())
        if swing is None:
            raise _unsteady("the cell runs down")
        rest = model.ions.reference[AXOPLASM, K]
        if abs(state.get("K.axoplasm", rest) / rest - 1).max() > RUN_DOWN:
            raise _unsteady(f"the cell runs down: K inside changes by over {RUN_DOWN:.0%}")
        return np.concatenate([state[name] for name in names])[known], swing

    for stretch in range(MOST_STRETCHES):
        (before, _), (x, swing) = after(RECOVERY), after(STRETCH)
        earlier, drift = drift, (x - before) * weight
        firing = firing + 1 if swing > SWING else 0
        if firing > PLAIN_STRETCHES and last == MOST_STRETCHES:
            # Long steps can make a steady cell oscillate, so its own have the last word.
            cell.write(start)
            steps, last = model.numerics, stretch + PLAIN_STRETCHES
            continue
        if firing > PLAIN_STRETCHES or stretch > last:
            raise _unsteady("the cell fires" if firing else "the cell keeps drifting")
        # The inside of a giant axon takes days to settle, at a pace that hardly changes.
        outlasts = abs(drift - earlier).max() * EXPERIMENT < abs(drift).max() * (RECOVERY + STRETCH)
        if abs(drift).max() < (CREEP if outlasts or stretch >= PATIENCE else STILL):
            break
        if stretch >= PLAIN_STRETCHES and not firing:
            leap = mixer.guess(before, x) - x
            # A guess against the drift is of a state that the cell is leaving, or of none.
            if (leap * weight) @ drift < 0:
                leap = (x - before) * min(ONWARD, LONGEST_LEAP / abs(drift).max())
            rows[known] = x + leap
            cell.write(dict(zip(names, np.split(rows, ends), strict=True)))
    else:
        raise _unsteady("the cell keeps drifting")
    if model.ions.drift:  # any excess is then rounding that the leaps have magnified
        state = {name: row for name, row in state.items() if name not in EXCESS}
    if stretch and not _stays(cell, state, replace(model.numerics, duration=TRIAL)):
        raise _unsteady("the cell fires or oscillates")


def takes_over(cell: Idle, state: State, numerics: Numerics) -> bool:
    """Whether it stays in the state that its stand-in found. If not, it is left as it was."""
    start = cell.read()
    steps = min(numerics.substeps, math.ceil(numerics.ion_dt / TRIAL_STEP))
    if abs(state["v"] - start["v"]).max() < KICK:
        cell.write(state)
    elif not _stays(cell, state, Numerics(TRIAL, numerics.ion_dt / steps, True, steps, steps)):
        cell.write(start)
        return False
    return True


def _stays(cell: Idle, state: State, trial: Numerics) -> bool:
    """Whether it comes back to that state after a kick. It is left in that state."""
    cell.write(state | {"v": state["v"] + KICK})
    moved = cell.run(trial)
    cell.write(state)
    return moved is not None and moved <= TOLERATED


def fill_with_bath(cell: Idle, model: Model) -> None:
    """From rest, put a new bath throughout the space outside, and the glia at their rest in it.

    That is where both are heading, and in tissue they would take minutes to get there.
    """
    setup = model.ions
    reference = setup.reference[PERIAXONAL, :, 0]
    bath = reference + K_FOR_NA * (setup.bath_k(0) - reference[K])
    is_in_tissue = setup.surroundings or setup.bundle or model.grid
    is_closed = not is_in_tissue and np.isinf(setup.bath_exchange_time).all()
    if is_closed or not model.dynamic or bath[K] == reference[K]:
        return
    levels = {f"{ion}.periaxonal": level for ion, level in zip(IONS, bath, strict=True)}
    if setup.glia_scale(0) and (rest := resting_state(setup.astrocyte, bath, setup.psi)):
        levels |= {f"{ion}.glia": level for ion, level in zip(IONS, rest[0], strict=True)}
        levels[GLIAL] = rest[1]
    for left in range(FILLS, 0, -1):  # all at once, it could jolt a steady cell into firing
        cell.run(long_steps(model.numerics, STRETCH / FILLS))
        state = cell.read()
        cell.write(state | {n: state[n] + (to - state[n]) / left for n, to in levels.items()})


def bring_into_bath(cell: Idle, model: Model) -> None:
    """To its steady state there. A cell that has none, as it fires, spends a while there."""
    rest = cell.read()
    try:
        settle(cell, model)
    except NoSteadyState:
        cell.write(rest)
        if cell.run(replace(model.numerics, duration=model.bath_wait)) is None:
            raise InputError(
                "ions.bath_k: the cell runs down in this bath before time 0. Choose a milder "
                'one, or set run.start = "rest" to watch it arrive.'
            ) from None


def _unsteady(cause: str) -> NoSteadyState:
    return NoSteadyState(
        f'run.start: there is no steady state, as {cause}. Set run.start = "rest", with a '
        "run.wash_in for the bath to arrive, or choose a milder bath, pump, glia or clamp."
    )


def _weight(name: str, values: Floats, model: Model) -> Floats:
    """Makes a change in any row about as large as the mV that it is worth."""
    name = name.removeprefix("grid.")  # a voxel's rows count as a cell's do
    if name in POOLS or name in VOLUMES:
        return model.ions.psi / values
    if name in ("v", GLIAL, SHEATH, *EXCESS):
        return np.ones(values.size)
    return 100 / np.maximum(abs(values), 1)  # a mechanism's variable, or the holding current
