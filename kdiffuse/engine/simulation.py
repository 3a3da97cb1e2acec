"""Builds a model in NEURON, and has an engine step it. Once for each process."""

import time
from collections.abc import Callable, Iterator
from dataclasses import replace
from typing import TYPE_CHECKING, Any

import neuron
import numpy as np

from kdiffuse._util.arrays import Floats, Ints
from kdiffuse._util.errors import InputError, KdiffuseError, NoSteadyState, listed
from kdiffuse.engine import failures
from kdiffuse.engine.circuit import Circuit
from kdiffuse.engine.cut_ends import FieldEffect, field_effect
from kdiffuse.engine.electrodes import Drive, field_gains, make_drives, make_pipettes
from kdiffuse.engine.messages import Arrays, Chunk, Started, part_of
from kdiffuse.engine.neuron.balancing import bring_to_rest
from kdiffuse.engine.neuron.cell import Cable
from kdiffuse.engine.neuron.copies import check_copies
from kdiffuse.engine.neuron.drugs import Drugs
from kdiffuse.engine.neuron.inputs import Inputs
from kdiffuse.engine.neuron.like_cable import LikeCable, known_baseline
from kdiffuse.engine.neuron.open_tissue import open_on_tissue
from kdiffuse.engine.neuron.stepper import NeuronStepper
from kdiffuse.engine.neuron.user_script import ScriptCell
from kdiffuse.engine.process.job import in_fork, report
from kdiffuse.engine.record import totals
from kdiffuse.engine.record.k_transients import begin_k_transients, make_k_transients
from kdiffuse.engine.record.recorder import Recorder
from kdiffuse.engine.record.traces import make_k_electrodes, make_logged
from kdiffuse.engine.run_state import DIVERGED, SINCE_PULSE, SOUND, RunState, StepBatch
from kdiffuse.engine.search import Trial
from kdiffuse.engine.state import ELECTRODE_K, State, read_state, write_state
from kdiffuse.engine.steady_state import (
    Idle,
    bring_into_bath,
    fill_with_bath,
    for_settling,
    settle,
    takes_over,
)
from kdiffuse.engine.stepping import Stepper
from kdiffuse.engine.tracking import TrackingControls, track
from kdiffuse.engine.trials import TrialControls, searches
from kdiffuse.io.last_state import as_stored, stored_rows
from kdiffuse.model.description import Electrode, Model, Numerics, by_identity, script_synapses
from kdiffuse.model.like_cells import by_segment, like_cells
from kdiffuse.model.tissue import build_tissue
from kdiffuse.physics.bath import LOAD_SPANS, conditions
from kdiffuse.physics.constants import GLIA, NANOAMPERES_PER_DENSITY, PERIAXONAL, K
from kdiffuse.physics.ion_step import make_ion_state
from kdiffuse.physics.tissue import Fibers

if TYPE_CHECKING:
    from kdiffuse.engine.box import Box

VALUES_PER_CHUNK = 1_000_000
SEGMENT_STEPS_PER_CHUNK = {"neuron": 1e6, "fast": 1e7}  # under half a second of work


def _steady_state(model: Model) -> State | None:
    """None if it finds none, and the run's own steps then have the last word."""
    simulation = Simulation(model, None, is_stand_in=True)
    try:
        simulation._begin()
    except NoSteadyState:
        return None
    return simulation._read()


class Simulation:
    def __init__(self, model: Model, cell: ScriptCell | None, *, is_stand_in: bool = False) -> None:
        self._model, stand_in = model, None if is_stand_in else for_settling(model)
        self._steady = in_fork(lambda: _steady_state(stand_in)) if stand_in else None
        self._build(cell)
        cable, circuit, self._area = self.cable, self.cable.circuit(), self.cable.area
        self._events = np.sort(np.concatenate([[], *(each.times for each in cable.synapses)]))
        self._recorder = Recorder(
            model, self._rest, circuit, cable.capacitance, cable.area, cable.synapses
        )
        self._circuit = circuit
        self._run, self._stepper = self._make_engine(cable, circuit)
        self._box: Box | None = None
        if model.grid:
            from kdiffuse.engine import box

            self._box = box.Box(model, self._run, self._stepper, cable.area)
        self._fields = list(model.whole_fields)
        self._drives = make_drives(model.electrodes, model.numerics.dt)
        self._baselines = np.array([electrode.baseline for electrode in model.electrodes], float)
        self._k_at_first_pulse = np.full(len(model.recording.locations), np.nan)
        self._done = 0
        self._metered_before = np.zeros_like(self._run.ions.axolemma.metered)

    def _build(self, cell: ScriptCell | None) -> None:
        """Like cells are balanced once and, for the fast engine, built once too."""
        whole, like = self._model, like_cells(self._model)
        model = like.model if like and whole.engine == "fast" else whole
        known = known_baseline(model, cell, like if model is whole else None)
        self.cable = Cable(model, cell)
        self._inputs = Inputs(model, self.cable)
        if model.engine == "fast":
            from kdiffuse.engine.neuron.read_out import check_what_is_not_translated

            self._inputs.check_for_fast_engine()
            check_what_is_not_translated(self.cable)
        self._rest = bring_to_rest(model, self.cable, known)
        self._inputs.account_for_the_script()
        self._drugs = Drugs(model, self.cable)
        self.cable.synapses = self._inputs.all_synapses()
        if like and model is not whole:
            if cell:
                check_copies(cell, whole)
            self.cable = LikeCable(whole, like, self.cable)
            self.cable.synapses = list(whole.synapses)
            self._rest = by_segment(self._rest, like.segment)

    def _make_engine(self, cable: Cable, circuit: Circuit) -> tuple[RunState, Stepper]:
        model, rest, watched = self._model, self._rest, self._recorder.watched
        mesh, ion_dt = model.mesh, model.numerics.ion_dt
        fibers = Fibers(
            mesh.parent, mesh.length, cable.area, cable.volume, cable.capacitance, rest.v
        )
        lattice = pools = None
        if model.grid:
            from kdiffuse.model.box import lattice_of

            lattice = lattice_of(model)
        tissue = build_tissue(model.ions, fibers, model.k_electrodes, lattice)
        if model.dynamic and model.ions.surroundings:
            open_on_tissue(cable, tissue)
        if model.dynamic and model.engine == "neuron":
            from kdiffuse.engine.neuron.rxd_pools import RxdPools

            pools = RxdPools(model, cable, tissue)
            ions = make_ion_state(tissue, model.ions, ion_dt, pools.fed, diffused=pools.diffused)
        else:
            ions = make_ion_state(tissue, model.ions, ion_dt)
        conductance = NANOAMPERES_PER_DENSITY * rest.conductance.sum(axis=0) * cable.area
        run = RunState(
            ions=ions,
            dynamic=model.dynamic,
            length=ion_dt,
            v=rest.v.copy(),
            memory=np.zeros(2),
            pipettes=make_pipettes(model, conductance),
            field_gain=self._field_gains(model),
            k_electrodes=make_k_electrodes(model, tissue, ions),
            k_transients=make_k_transients(model, self._events),
            highest=ions.pools.concentration.copy(),
            swollen=np.zeros(ions.pools.volume.size * model.ions.swells),
            logged=make_logged(model, tissue, ions),
        )
        run.memory[SINCE_PULSE] = 1e12
        if model.engine == "neuron":
            return run, NeuronStepper(
                cable, rest, circuit, pools, run, watched, self._inputs, self._drugs
            )

        from kdiffuse.engine.fast.blocks import BlockStepper, divide
        from kdiffuse.engine.fast.stepper import FastStepper, make_cable
        from kdiffuse.engine.neuron.read_out import read_out

        membrane = read_out(model, cable, rest, self._inputs.origin)
        if len(parts := divide(model, membrane, run)) > 1:
            whole = circuit, tissue, membrane, cable.area, cable.capacitance, rest, run, watched
            return run, BlockStepper(model, parts, *whole)
        fast_cable = make_cable(circuit, cable.area, cable.capacitance)
        if model.ions.sheath:
            from kdiffuse.engine.fast.double_cable import DoubleCableStepper

            return run, DoubleCableStepper(model, circuit, membrane, fast_cable, rest, run, watched)
        return run, FastStepper(membrane, fast_cable, rest, run, watched, model.numerics)

    def messages(self) -> Iterator[Started | Chunk | list[Trial] | Arrays]:
        model, numerics = self._model, self._model.numerics
        self._resume(model.checkpoint) if model.checkpoint else self._begin()
        if model.tracked_segment is not None:
            yield from track(model, TrackingControls(self._aside, self._inject))
            return
        if model.search:
            is_pacemaker = self._rest.start and not model.starts_by_script
            if self._events.size or self.cable.live_code or is_pacemaker:
                raise InputError(
                    "--outcome: every trial of this search starts from one resting state, which a "
                    "cell that fires by itself, or that gets synaptic or timed events, does not "
                    f"have. Take out {listed(self.cable.live_code) or 'those'}, or use 'kdiffuse "
                    "sweep'."
                )
            controls = self._aside, self._use, self._try, self._apply_fields, self._run.v
            yield from searches(model, TrialControls(*controls))
            return
        values = totals.resting_values(model, self._rest, self._run, self._area)
        yield Started(neuron.__version__, values, totals.resting_cautions(model, self._rest))
        steps = min(
            VALUES_PER_CHUNK / self._recorder.width,
            SEGMENT_STEPS_PER_CHUNK[model.engine] / model.mesh.size,
        )
        per_chunk = max(1, int(max(steps, 200) / numerics.substeps))
        per_chunk = min(per_chunk, self._box.longest_chunk) if self._box else per_chunk
        onsets = [electrode.onset[0] for electrode in model.electrodes if electrode.onset.size]
        first_pulse = int(min(onsets) / numerics.ion_dt + 1e-9) if onsets else -1
        kept_at = time.monotonic()
        while (first := self._done) < numerics.ion_steps:
            if first == first_pulse:
                outside = self._run.logged.nodes[PERIAXONAL]
                self._k_at_first_pulse = self._run.ions.pools.concentration[K, outside]
            # The ion step before the first pulse stands alone, as it gives the baseline.
            stops = (first + per_chunk, first_pulse - 1, first_pulse, numerics.ion_steps)
            self._done = min(stop for stop in stops if stop > first)
            chunk, failure = self._advance(first, self._done)
            if failure:
                yield from [chunk] if chunk else []
                raise failure
            assert chunk
            if time.monotonic() - kept_at > model.checkpoint_interval and self._inputs.can_resume:
                chunk, kept_at = replace(chunk, checkpoint=self._checkpoint()), time.monotonic()
            yield chunk

    def _begin(self) -> None:
        model, run, ions = self._model, self._run, self._run.ions
        pools, budget = ions.pools, ions.budget
        ions.bath.concentration[:] = model.initial[PERIAXONAL, :, 0]
        pools.concentration[:, slice(*pools.first[PERIAXONAL : GLIA + 1])] = model.initial[
            PERIAXONAL, :, :1
        ]
        pools.concentration[:, ions.nodes] = model.initial.swapaxes(0, 1)
        if self._box:
            self._box.prepare()
        self._write(self._rest.state | (self._rest.start or {}))
        if stored := model.last_state:
            from kdiffuse.model.earlier_state import by_script_synapse, from_format_3

            if not np.allclose(stored["segment_area"], self._area, rtol=1e-6):
                raise InputError(
                    "run.start: that result is of another cell: its segments have other areas. "
                    "Use the same [cell] as it did."
                )
            state = stored_rows(stored)
            if not (state.keys() & self._rest.state.keys()) - {"v"} and len(self._rest.state) > 1:
                raise InputError(
                    "run.start: that result is of another cell: it has none of these channels. "
                    "Use the same [cell] as it did."
                )
            own, readings = self._read(), state.pop(ELECTRODE_K, np.empty(0))
            state = from_format_3(state, own, model)
            if any(
                state[name].size != own[name].size
                for name in own.keys() & state.keys()
                if "#" not in name
            ):
                raise InputError(
                    "run.start: that result had another space around its fibers. Use the same "
                    "[tissue] as it did."
                )
            own |= script_synapses(model, self.cable.synapses)
            self._write(by_script_synapse(state, own, len(model.ions.counts)))
            known = np.flatnonzero(np.isfinite(readings))  # a new electrode starts at its level
            run.k_electrodes.log_k[known] = readings[known]
        if model.settles or model.bath_wait or model.wash_in:
            # A clamp is to hold its pool where the cell has settled.
            ions.clamped[:] = 0
            idle = Idle(self._read, self._write, self._run_idle)
            is_settled = self._steady and takes_over(idle, self._steady, model.numerics)
            if (model.settles or model.bath_wait) and not is_settled:
                self._settle(idle)
            if (
                model.wash_in
                and self._run_idle(replace(model.numerics, duration=model.wash_in)) is None
            ):
                raise InputError(
                    "run.wash_in: a pool empties or the potential runs away in that time. Set it "
                    "to 0 to see which."
                )
            ions.clamped[:] = model.ions.clamped
            budget.added[:] = budget.cycles[:] = 0
            self._metered_before = -ions.axolemma.metered
        budget.origin[:] = run.highest[:] = pools.concentration
        budget.origin_volume[:] = pools.volume
        run.swollen[:] = (pools.volume - pools.resting_volume)[: run.swollen.size]
        begin_k_transients(run.k_transients, np.exp(run.k_electrodes.log_k))
        frames = run.logged.frames
        frames[:] = pools.concentration[:, run.logged.ring_nodes].T
        frames[1:] += np.nan if model.dynamic else 0
        first_row = self._recorder.begin(self._stepper.now(), run)
        if self._box:
            self._box.begin(first_row)

    def _settle(self, idle: Idle) -> None:
        is_network = self._model.code.network  # for which no time passes before 0
        fill_with_bath(replace(idle, run=lambda _: 0.0) if is_network else idle, self._model)
        if self._box:
            self._box.face_grid()
        if not is_network:
            (settle if self._model.settles else bring_into_bath)(idle, self._model)
        if self._box:
            self._box.release()

    def _read(self) -> State:
        return read_state(self._stepper, self._run) | (self._box.read() if self._box else {})

    def _write(self, state: State) -> None:
        write_state(state, self._stepper, self._run, self._rest.state)
        if self._box:
            self._box.write(state)

    def _aside(self, work: Callable[[], Any]) -> Any:
        """NEURON and a user's code may remember more than the state holds, so they get a fork."""
        if self._model.engine == "neuron" or self._model.code.identity:
            return in_fork(work)
        state, drives = self._read(), list(self._drives)
        found = work()
        self._write(state)
        self._drives = drives
        return found

    def _use(self, number: int, electrode: Electrode) -> None:
        self._drives[number] = Drive(electrode, self._model.numerics.dt)

    def _field_gains(self, model: Model) -> Floats:
        fields = list(model.whole_fields.values())
        if model.ions.sheath:
            return np.reshape(fields, (-1, model.mesh.size))
        return field_gains(fields, self._circuit)

    def _apply_fields(self, model: Model) -> FieldEffect:
        self._run.field_gain[:] = self._field_gains(model)
        return field_effect(model, self._circuit, self._rest, self._area, self.cable.capacitance)

    def _try(self, first: int, last: int) -> tuple[Floats, float]:
        batch = self._batch(first, last, np.full(last - first, -1), np.empty((0, 0)))
        log, _, failure = self._step(batch)
        if failure:
            raise failure
        return log, self._recorder.widest(log)

    def _step(self, batch: StepBatch) -> tuple[Floats, int, KdiffuseError | None]:
        """The log, how many ion steps of it can be kept, and why the run must stop, if it must."""
        model, run = self._model, self._run
        log, done, status = (self._box or self._stepper).advance(batch, model.numerics)
        when = (batch.first + done + 1) * model.numerics.ion_dt
        if status == DIVERGED:
            return log, 0, failures.diverged(model, run, when, self._stepper.read()["v"])
        if status == SOUND:
            return log, done, None
        in_voxel = self._box.emptied(when) if self._box else None
        return log, done, in_voxel or failures.emptied(model, run, when)

    def _advance(self, first: int, last: int) -> tuple[Chunk | None, KdiffuseError | None]:
        """What was simulated soundly, if anything was, and why the run must then stop."""
        model, run, numerics = self._model, self._run, self._model.numerics
        batch = self._batch(first, last, *self._recorder.room_for_ions(first, last))
        (log, done, failure), ion_log = self._step(batch), batch.log
        if failure:
            if not (logged := np.flatnonzero(batch.slot[:done] >= 0)).size:
                return None, failure
            last, ion_log = first + int(logged[-1]) + 1, ion_log[: logged.size]
            log = log[: np.searchsorted(log[:, 0], last * numerics.ion_dt + numerics.dt / 2)]
        until, final = last * numerics.ion_dt, last == numerics.ion_steps
        chunk = self._recorder.take(run, log, ion_log, until, final=final or bool(failure))
        metered = self._metered_before + run.ions.axolemma.metered
        chunk.so_far.update(totals.totals(model, run, self._rest, metered, until))
        chunk.so_far["k_at_first_pulse"] = self._k_at_first_pulse
        if self._box:
            self._box.complete(chunk)
        if final:
            state = self._read() | script_synapses(model, self.cable.synapses)
            chunk.so_far.update(as_stored(state, model.mesh.size))
            chunk.so_far["final_time"] = np.array(model.elapsed + until)
        return chunk, failure

    def _batch(self, first: int, last: int, slot: Ints, log: Floats) -> StepBatch:
        model, numerics = self._model, self._model.numerics
        steps, count = numerics.substeps, last - first
        drive = np.empty((count * steps + 1, len(self._drives)))
        for source, columns in by_identity(self._drives):
            drive[:, columns] = source.over(first * steps - 1, last * steps)[:, None]
        middles = (np.arange(first, last) + 0.5) * numerics.ion_dt
        # An event keeps the steps short and a holding current still, as a pulse does.
        events = np.diff(
            np.searchsorted(self._events, np.arange(first, last + 1) * numerics.ion_dt)
        )
        piped, outside = drive[1:] + self._baselines, list(model.fields)
        piped[:, outside] = 0
        return StepBatch(
            first=first,
            drive=piped,
            field_drive=drive[1:].take(self._fields, axis=1),
            switching=(drive[1:] != drive[:-1]).reshape(count, -1).any(axis=1) + events,
            pulsing=np.count_nonzero(drive[1:].reshape(count, -1), axis=1) + events,
            pump_scale=model.membrane.pump_scale.at(middles),
            channel_scale=model.membrane.channel_scales(middles),
            conditions=conditions(model.ions, middles, numerics.ion_dt),
            slot=slot,
            log=log,
        )

    def _run_idle(self, numerics: Numerics) -> float | None:
        """With no pulses or sources, and all else as it is at the start."""
        model, steps = self._model, numerics.substeps
        most = min(VALUES_PER_CHUNK / len(self._recorder.watched), 1e7 / model.mesh.size)
        size = max(1, int(most / steps))
        low, high = np.inf, -np.inf
        for first in range(0, numerics.ion_steps, size):
            report("letting the cell settle")
            count = min(size, numerics.ion_steps - first)
            if (v := self._inject(np.zeros(count * steps), numerics)) is None:
                return None
            low, high = np.minimum(low, v.min(axis=0)), np.maximum(high, v.max(axis=0))
        return float(np.max(high - low))

    def _inject(self, current: Floats, numerics: Numerics) -> Floats | None:
        """The mV at the sites, for so many nA more through every pipette in each step.

        There are no sources, and all else is as it is at the start. None if the run broke down.
        """
        model, start = self._model, np.zeros(current.size // numerics.substeps)
        now = conditions(model.ions, start, numerics.ion_dt)
        now[:, LOAD_SPANS:] = 0
        none, pump_scale = start.astype(np.int64), model.membrane.pump_scale.at(start)
        drive, before = self._baselines + current[:, None], -start.size  # so that no event comes
        no_field, no_log = np.zeros((len(drive), len(self._fields))), np.empty((0, 0))
        scales = pump_scale, model.membrane.channel_scales(start)
        on = np.count_nonzero(current.reshape(start.size, -1), axis=1)
        batch = StepBatch(before, drive, no_field, on, on, *scales, now, none - 1, no_log)
        log, _, status = (self._box or self._stepper).advance(batch, numerics)
        return log[:, 1 : 1 + len(model.recording.sites)] if status == SOUND else None

    def _checkpoint(self) -> Arrays:
        run = self._run
        return {
            "tick": np.array(self._done),
            "metered": self._metered_before + run.ions.axolemma.metered,
            "k_at_first_pulse": self._k_at_first_pulse,
            **{f"kept.{name}": array for name, array in _running_totals(run).items()},
            **{f"state.{name}": row for name, row in self._read().items()},
            **{f"recorder.{name}": array for name, array in self._recorder.kept().items()},
            **{f"box.{name}": a for name, a in (self._box.kept() if self._box else {}).items()},
        }

    def _resume(self, checkpoint: Arrays) -> None:
        self._done, self._metered_before = int(checkpoint["tick"]), checkpoint["metered"]
        self._k_at_first_pulse = checkpoint["k_at_first_pulse"]
        for name, array in _running_totals(self._run).items():
            array[:] = checkpoint[f"kept.{name}"]
        self._run.ions.pools.concentration[:] = self._run.ions.budget.origin
        self._write(part_of(checkpoint, "state."))
        if self._box:
            self._box.restore(part_of(checkpoint, "box."))
        self._recorder.restore(part_of(checkpoint, "recorder."))


def _running_totals(run: RunState) -> Arrays:
    extremes = {"highest": run.highest, "swollen": run.swollen, "frames": run.logged.frames}
    return run.ions.budget._asdict() | extremes | {"k_transients": run.k_transients.memory}
