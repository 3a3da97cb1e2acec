"""What reaches a cell in the course of a run other than electrodes: synapses, and timed code.

A script's events are left to NEURON. They wait in its queue while the cell is brought to rest or
washed in, as its clock is then kept from reaching them.
"""

import math
from typing import Any

import numpy as np
from neuron import h

from kdiffuse._util.arrays import Floats
from kdiffuse._util.errors import FastEngineRefusal, InputError, listed
from kdiffuse.engine.messages import part_of
from kdiffuse.engine.neuron import rehearsal, synapses
from kdiffuse.engine.neuron.cell import REVERSALS, Cable, State
from kdiffuse.engine.neuron.connections import mute_spikes
from kdiffuse.engine.neuron.in_flight import CLOCK, InFlight, unseen_state
from kdiffuse.engine.neuron.loading import with_a_pointer
from kdiffuse.engine.neuron.pointers import Pointers
from kdiffuse.engine.neuron.rehearsal import MOST_LOOKS
from kdiffuse.engine.process.job import in_fork
from kdiffuse.io.last_state import stored_rows
from kdiffuse.model.carriers import carrying_shares
from kdiffuse.model.description import Model, Synapse

# ms by which NEURON's clock is ahead, so that rounding never moves an event across a checkpoint
NUDGE = 1e-6


class Inputs:
    def __init__(self, model: Model, cable: Cable) -> None:
        self._model, self._cable = model, cable
        self._own = synapses.passing_current(cable.sections)
        number = {section: index for index, section in enumerate(cable.sections)}
        places = [point.get_segment() for point in self._own]
        self._segments = [
            int(cable.runs[number[at.sec]][min(int(at.x * at.sec.nseg), at.sec.nseg - 1)])
            for at in places
        ]
        self._reversals = np.array([cable.get(name) for name in REVERSALS]).T
        self._shares = [
            carrying_shares(synapses.reversal_of(point), self._reversals[segment])
            for point, segment in zip(self._own, self._segments, strict=True)
        ]
        carried = [*zip(self._own, self._segments, self._shares, strict=True)]
        groups = [("", point) for point in self._own]
        self._links: list[tuple[Any, Floats]] = []
        self._spreads: State = {}  # a scenario's synapse is in pieces, and its state is their sum
        for count, given in enumerate(model.synapses):
            for segment, share in given.spread.items():
                link = h.NetCon(None, point := h.Exp2Syn(cable.segments[segment]))
                point.tau1, point.tau2, point.e = given.rise, given.decay, given.reversal
                link.weight[0] = share * given.weights.max(initial=0)
                self._links.append((link, given.times))
                carried.append((point, segment, given.shares))
                groups.append((f"{count}.", point))
            for name in synapses.state_references(point):
                self._spreads[f"#{count}.{name}"] = np.array([*given.spread.values()])
        self._points = groups  # NEURON deletes any to which nothing refers
        self._carriers = [
            synapses.carrier_for(point, cable.segments[segment], shares, self._reversals[segment])
            for point, segment, shares in carried
            if shares.any()
        ]
        self.is_busy = bool(groups or cable.live_code or model.code.network)
        self._changes: list[str] = []  # the settings that the script is seen to change
        # ms on NEURON's clock at the run's time 0. A user's mechanism may depend on the time.
        elapsed = model.elapsed * bool(self.is_busy or model.code.identity)
        # A network keeps NEURON's own clock, as it can amplify even how a time is rounded.
        self._nudge = NUDGE * (self.is_busy and not model.code.network)
        self.origin = cable.started_at + elapsed + self._nudge
        self._solver = h.ParallelContext()
        self._solver.set_maxstep(1e9)
        references: dict[str, list[Any]] = {}
        for group, point in groups:
            for name, reference in synapses.state_references(point).items():
                references.setdefault(f"#{group}{name}", []).append(reference)
        self._states = {name: Pointers.to(each) for name, each in references.items()}
        self._in_flight: InFlight | None = None
        self._unseen = unseen_state(cable, self._own) if model.code.network else []
        self._as_started = self.read() if model.starts_by_script else {}

    def all_synapses(self) -> list[Synapse]:
        """The script's and the scenario's, with every event but those of the cells' own spikes."""
        own = in_fork(self._rehearse) if self._own else []
        return [*own, *self._model.synapses]

    def account_for_the_script(self) -> None:
        """Once the cell is balanced: refuse what its code does that this run cannot follow."""
        model, cable = self._model, self._cable
        if cable.cell and rehearsal.may_change_something(cable):
            span = cable.started_at, self.origin + model.numerics.duration
            self._changes = in_fork(lambda: rehearsal.changed_settings(model, cable, *span))
            cable.live_code += [f"code that changes {name} as it runs" for name in self._changes]
        if model.engine == "fast":
            self.check_for_fast_engine()
        if self._changes and len(model.ions.counts) > 1 and not model.code.network:
            raise InputError(
                f"fiber: {model.code.source} has {listed(cable.live_code)}, which cannot be copied "
                "to the other groups. Use one group."
            )
        if model.last_state and not self.can_resume:
            raise InputError(
                f"run.start: {model.code.source} has {listed(cable.live_code + self._unseen)}, "
                "whose state no result holds. Make it one run."
            )

    @property
    def can_resume(self) -> bool:
        """Whether the cell's state and the time are all that is needed to go on."""
        cell = self._cable.cell
        return not cell or (cell.is_all_seen and not self._changes and not self._unseen)

    def step_until(self, stop: float) -> None:
        """A script's own procedures and its other cells start at the run's time 0."""
        cell = self._cable.cell if stop > self.origin else None
        if cell:
            cell.others.release()
        if cell and cell.own_steps:
            cell.step_until(stop)
        else:
            self._solver.psolve(stop)
        if h.stoprun:
            raise InputError(
                f"{self._model.code.source} sets stoprun, at about {h.t - self.origin:.0f} ms. "
                "Take that out of the script, and end the run with run.duration."
            )

    def clock(self, time: float) -> float:
        """NEURON's time for one of the run's. Before the run, it stands just short of the start."""
        numerics = self._model.numerics
        exact = self.origin + (time if time >= 0 else -2 * numerics.ion_dt)
        is_kept = self._model.code.network and abs(h.t - exact) < numerics.dt / 1000
        return h.t if is_kept else exact

    def begin(self) -> None:
        """Once NEURON is initialized: queue the events, and let pass those that are in the past."""
        checkpoint, h.stoprun = self._model.checkpoint, 0  # as NEURON's run() clears it
        time = int(checkpoint["tick"]) * self._model.numerics.ion_dt if checkpoint else 0
        for link, times in self._links:
            for onset in times.tolist():
                link.event(self.origin + onset - (NUDGE / 2 if onset else -NUDGE))
        in_flight = InFlight(self._cable, self._own) if self._model.code.network else None
        if self.is_busy and self.origin + time > 2 * NUDGE:
            before, state, now = self.read(), self._cable.state(), self.origin + time
            if in_flight and (stored := self._stored()):
                in_flight.go_on_from(stored, now)
            else:
                synapses.deliver_until(now)
            self.write(before)
            self._cable.set_state(state)
            self._cable.zero_meters()
        self.write(self._as_started)
        self._in_flight = in_flight

    def _stored(self) -> State:
        """The state from which the run goes on, if it does."""
        checkpoint, last = self._model.checkpoint, self._model.last_state
        return part_of(checkpoint, "state.") if checkpoint else stored_rows(last) if last else {}

    def read(self) -> State:
        state = {name: pointers.read() for name, pointers in self._states.items()}
        state |= self._in_flight.read() if self._in_flight else {}
        return state | {name: state[name].sum(keepdims=True) for name in self._spreads}

    def write(self, state: State) -> None:
        for name in self._states.keys() & state.keys():
            values = state[name] * self._spreads.get(name, 1)
            if values.size == self._states[name].read().size:
                self._states[name].write(values)

    def check_for_fast_engine(self) -> None:
        cell, reasons = self._cable.cell, list(self._cable.live_code)
        if cell:
            reasons += with_a_pointer(list(h.allsec()))
            reasons += ["a NetCon that may run a statement"] * bool(cell.statements)
        reasons += ["rxd species of its own"] * any("#" in name for name in self._cable.state())
        reasons += ["cell.ion_aliases"] * bool(self._model.code.aliases)
        if layers := self._cable.layers:
            reasons += ["a field in e_extracellular"] * bool(layers.outside.read().any())
        if reasons:
            raise FastEngineRefusal(
                f"run.engine: the fast engine cannot run a cell with {listed(reasons)}. Leave out "
                '--fast, or set run.engine = "neuron".'
            )

    def _rehearse(self) -> list[Synapse]:
        cable, end = self._cable, self.origin + self._model.numerics.duration
        cable.initialize(cable.get("v"))
        mute_spikes(cable)
        log = synapses.EventLog(self._own)
        if (cell := cable.cell) and (cell.code_at_each_step or cell.others.running):
            self.begin()
            cable.set_state(cable.started)
            cell.others.release()
            cell.step_until(end)
        elif cable.live_code:  # timed statements wait for the end of a step, and may set weights
            for time in np.linspace(h.t, end, min(MOST_LOOKS, math.ceil(end)) + 1)[1:-1]:
                synapses.deliver_until(time)
        synapses.deliver_until(end)
        found, passed = [], self._stored().get(CLOCK, [-math.inf])[0]
        for index, point in enumerate(self._own):
            times, weights = log.of(index)
            # Rounding decides whether an event at the very end of a run on NEURON came in it.
            is_to_come = (times > passed) | (times < passed - NUDGE)
            times, weights = times[is_to_come], weights[is_to_come]
            if synapses.role_of(point) == "current" and hasattr(point, "onset"):
                times, weights = np.array([point.onset]), np.array([math.nan])
            rise, decay = synapses.kinetics_of(point)
            name, reversal = synapses.name_of(point), synapses.reversal_of(point)
            times = np.round(times - self.origin + self._nudge, 9)
            at, shares = self._segments[index], self._shares[index]
            found.append(Synapse(name, at, times, weights, rise, decay, reversal, shares, {at: 1}))
        return found
