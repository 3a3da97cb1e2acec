"""Says what an engine is to log, and makes samples and spikes of each stretch of it."""

import math
from functools import cache

import numpy as np

from kdiffuse._util.arrays import Bools, Floats, Ints
from kdiffuse.engine.circuit import Circuit
from kdiffuse.engine.electrodes import Drive
from kdiffuse.engine.messages import (
    STEP_CURRENTS,
    TRANSIENT,
    Arrays,
    Chunk,
    part_of,
)
from kdiffuse.engine.record.cell_spikes import as_balances, cell_tracker
from kdiffuse.engine.record.compound import CompoundMeter
from kdiffuse.engine.record.currents import ElectrodePotentials, axoplasm_terms
from kdiffuse.engine.record.loose_patch import PatchRecorder
from kdiffuse.engine.record.ringing import SPAN, RingingFilter
from kdiffuse.engine.record.spikes import LEAST_RISE, REACHED, Balances, Pulses, SpikeTracker
from kdiffuse.engine.record.surface_k import SurfaceElectrodes
from kdiffuse.engine.record.synaptic import SynapticCauses, summed
from kdiffuse.engine.record.traces import GRAINS, Sampler, Traces, ion_log_layout
from kdiffuse.engine.run_state import RunState, log_ion_step
from kdiffuse.engine.stepping import CLAMP_CURRENT, Rest, Watched
from kdiffuse.model.description import Electrode, Model, Synapse, pulse_table
from kdiffuse.physics.constants import NANOAMPERES_PER_DENSITY, NANOFARADS_PER_CAPACITANCE

CLAMPED = 0.8  # share of a voltage clamp's step that makes a site's potential the clamp's own
FIELD_MARGIN = 2.0  # times its estimate by which a field may polarize a site without any spike
FAINTEST = 0.002  # share of a dendrite's depolarization that can matter at the soma; assumed
RECENT_STEPS = SPAN + 2  # that give the last one's current, free of ringing
MOST_BALANCES = 6  # sites for each electrode at which the membrane's own current is worked out


class Recorder:
    def __init__(
        self,
        model: Model,
        rest: Rest,
        circuit: Circuit,
        capacitance: Floats,
        area: Floats,
        synapses: list[Synapse],
    ) -> None:
        self._model = model
        recording, patches = model.recording, model.recording.patches
        sites = list(recording.sites.values())
        self._columns = 1 + recording.site_of(list(recording.locations.values()))
        conductance = np.maximum(rest.conductance.sum(axis=0), rest.leak_conductance)
        self._circuit = circuit
        self._membrane = model.ions.through_myelin(NANOAMPERES_PER_DENSITY * area * conductance)
        self._sites, self._influences = sites, dict[int, Floats]()
        self._nanofarads = NANOFARADS_PER_CAPACITANCE * capacitance * area
        electrodes = model.electrodes
        self.watched: Watched = [("v", i) for i in sites]
        self._column_of = {variable: 1 + n for n, variable in enumerate(self.watched)}
        calcium = np.full(len(sites), -1)
        calcium[recording.site_of(recording.calcium)] = [
            self._column("entry_kd_calcium", i) for i in recording.calcium
        ]
        if model.placement:  # Causes and a clamp's steps are worked out for one cell only.
            self._tracker, held = cell_tracker(
                model, circuit, self._nanofarads, calcium, self._column
            )
            self._site_totals, synapses, clamps = {"site_held": held.astype("i4")}, [], []
        else:
            self._tracker, self._site_totals = self._tracker_of_causes(calcium)
            clamps = [number for number, e in enumerate(electrodes) if e.conductance]
        # The engines pass nothing for an extracellular stimulus, so its column is filled in here.
        self._outside = {
            self._column(CLAMP_CURRENT, number): Drive(electrodes[number], model.numerics.dt)
            for number in model.fields
        }
        polarized = [self._polarization(electrodes[number]) for number in model.fields]
        extremes = {int(find(v)) for v in polarized for find in (np.argmin, np.argmax)}
        extremes |= set(sites) if extremes else set()
        self._extremes, self._widest = [self._column("v", i) for i in extremes], 0.0
        self._synapses = SynapticCauses(
            model, synapses, rest.v, cache(self._resistance), self._influence, self._column
        )
        onset, width, _, which = pulse_table(electrodes if clamps else [])
        self._clamp_columns = [self._column(CLAMP_CURRENT, number) for number in clamps]
        self._step_edges = np.where(np.isin(which, clamps), [onset, onset + width], np.nan)
        self._step_currents = np.full((1 + len(STEP_CURRENTS), onset.size * bool(clamps)), np.nan)
        self._surface = SurfaceElectrodes(model, 1 + len(self.watched))
        self.watched += self._surface.watched
        self._traces, self._patches, self._potentials, self._compound = None, None, None, None
        if recording.electrodes and not model.search:
            self._potentials = ElectrodePotentials(model, circuit, 1 + len(self.watched))
            self.watched += self._potentials.watched
            self._compound = None if model.placement else CompoundMeter(model)
        if recording.traces:
            self._traces = Traces(
                model, rest, circuit, capacitance, area, self._columns, 1 + len(self.watched)
            )
            self.watched += self._traces.watched
        self._peaks = self._traces.peaks if self._traces else {}
        if patches:
            attached = list(patches.locations.values())
            ringing = RingingFilter(model) if self._can_ring(attached) else None
            self._patches = PatchRecorder(
                patches, capacitance[attached], model.numerics.dt, ringing
            )
            self._patch_columns = np.append(0, 1 + recording.site_of([patches.soma, *attached]))
        self._ion_width = 1 + sum(map(math.prod, ion_log_layout(model).values()))
        self._snapshot_times = recording.snapshot_onsets[:, None] + recording.lags
        self._snapshots = np.full((*self._snapshot_times.shape, len(self._columns)), np.nan, "f4")
        # The last steps and ion step, as a sample may fall between them and the next
        self._recent = np.empty((0, 1 + len(self.watched)))
        self._ion_row = np.empty((0, self._ion_width))
        self._next_sample, self._taken_until = 0, 0.0

    def _tracker_of_causes(self, calcium: Ints) -> tuple[SpikeTracker, Arrays]:
        """One that knows which pulse could have started each spike, and what it found of those."""
        model, sites, recording = self._model, self._sites, self._model.recording
        electrodes, shape = model.electrodes, (-1, len(sites))
        reach = np.array([self._reach(e) for e in electrodes]).reshape(shape)
        influence = np.array([self._influence(e.segment) for e in electrodes]).reshape(shape)
        for number, field in model.fields.items():  # it excites wherever it is strong
            influence[number] = abs(field[sites]) / max(abs(field).max(), 1e-300)
        held = reach[[bool(e.conductance) for e in electrodes]].max(axis=0, initial=0) >= CLAMPED
        balances = self._balances(reach, held, self._nanofarads)
        onset, width, amplitude, which = pulse_table(electrodes)
        excites = self._excites(onset, amplitude, which)
        pulses = Pulses(onset, onset + width, which, excites, np.maximum(reach, influence))
        tracker = SpikeTracker(
            recording.spike_threshold, pulses, balances, held, calcium, recording.block_level[sites]
        )
        flags = {"site_held": held.astype("i4"), "stimulus_excites": (excites > 0).astype("i4")}
        return tracker, flags | {"reach": reach}

    def _reach(self, electrode: Electrode) -> Floats:
        """At each site, the share of the electrode's steady effect that spreads there passively."""
        if electrode.field is not None:
            # Its two signs cancel only while it lasts, so the bound is of one sign throughout.
            inflow = abs(self._circuit.inflow(electrode.field))
            bounds = (
                abs(self._polarization(electrode)),
                self._circuit.response(self._membrane, inflow),
            )
            shares = [bound[self._sites] / max(bound.max(), 1e-300) for bound in bounds]
            return np.minimum(1, FIELD_MARGIN * np.maximum(*shares))
        return self._circuit.attenuation(self._membrane, electrode.segment)[self._sites]

    def _resistance(self, segment: int, lasting: float) -> float:
        """Roughly the mV that 1 nA into a segment gives it in so many ms."""
        current = 1.0 * (np.arange(self._membrane.size) == segment)
        membrane = self._membrane + self._nanofarads / lasting
        return float(self._circuit.response(membrane, current)[segment])

    def _can_ring(self, segments: list[int]) -> bool:
        """Whether a switch reaches these within a step. The filter costs a sharp peak about 1%."""
        membrane = self._membrane + self._nanofarads / self._model.numerics.dt
        cell = self._model.mesh.cell
        return any(
            electrode.field is not None
            or (
                cell[electrode.segment] in cell[segments]
                and self._circuit.attenuation(membrane, electrode.segment)[segments].max()
                > FAINTEST
            )
            for electrode in self._model.electrodes
        )

    def _excites(self, onset: Floats, amplitude: Floats, which: Ints) -> Ints:
        """For each pulse, as in `Pulses`."""
        excites = (amplitude > 0).astype(np.int64)
        for number, electrode in enumerate(self._model.electrodes):
            own = np.flatnonzero(which == number)
            if electrode.waveform or electrode.cycle or electrode.field is not None:
                excites[own] = 1  # with either sign
            if electrode.waveform or electrode.conductance or not own.size:
                continue
            if electrode.field is None:
                size = self._resistance(electrode.segment, electrode.width.max())
            else:
                size = FIELD_MARGIN * abs(self._polarization(electrode)).max()
            excites[own[summed(onset[own], size * abs(amplitude[own])) < LEAST_RISE]] = -1
        return excites

    def _polarization(self, electrode: Electrode) -> Floats:
        """Roughly the mV that 1 nA of an extracellular stimulus gives each segment in one phase."""
        assert electrode.field is not None
        phase = electrode.cycle.phase if electrode.cycle else electrode.width.min(initial=np.inf)
        membrane = self._membrane + self._nanofarads / phase
        return self._circuit.response(membrane, self._circuit.inflow(electrode.field))

    def widest(self, log: Floats) -> float:
        """The most mV from 0 at the sites, and where the extracellular stimuli polarize most."""
        return float(abs(log[:, self._extremes]).max(initial=0))

    def _influence(self, segment: int) -> Floats:
        """How well a drive at a segment can start a spike at each site, from 0 to 1.

        Input to a dendrite acts on the axon as input to the soma does, unless next to none of it
        gets there.
        """
        if segment not in self._influences:
            mesh = self._model.mesh
            shares, soma = (
                self._circuit.attenuation(self._membrane, segment),
                mesh.path_to(segment)[0],
            )
            if mesh.kinds[mesh.section[segment]] == "dendrite" and shares[soma] >= FAINTEST:
                shares = np.maximum(shares, self._circuit.attenuation(self._membrane, soma))
            self._influences[segment] = shares[self._sites]
        return self._influences[segment]

    def _column(self, name: str, index: int) -> int:
        """The log's column for a variable, which is watched from now on."""
        if (name, index) not in self._column_of:
            self.watched.append((name, index))
            self._column_of[name, index] = len(self.watched)
        return self._column_of[name, index]

    def _balances(self, reach: Floats, held: Bools, nanofarads: Floats) -> Balances:
        """At the few sites that an electrode is most likely to lift through the threshold."""
        model, chosen = self._model, set[int]()
        for electrode, shares in zip(model.electrodes, reach, strict=True):
            shares = np.where(model.recording.tracked & ~held, shares, 0)
            near = np.argsort(-shares, kind="stable")[: max(1, int((shares >= REACHED).sum()))]
            if electrode.onset.size:
                ranks = np.geomspace(1, near.size, MOST_BALANCES).round().astype(int) - 1
                chosen.update(near[ranks].tolist())
        acting = np.array([0.0, 1.0] if model.numerics.backward else [0.5, 0.5])
        terms: list[tuple[int, int, Floats]] = []
        inside = axoplasm_terms(model)
        for site in sorted(chosen):
            segment = self._sites[site]
            links = self._circuit.inflow(1.0 * (np.arange(nanofarads.size) == segment))  # µS
            for i in np.flatnonzero(links).tolist():
                weight = acting * links[i] / nanofarads[segment]
                terms += [(site, self._column(name, i), weight) for name in inside]
            for number, electrode in enumerate(model.electrodes):
                field = electrode.field
                if field is not None and model.ions.sheath:
                    continue  # the potential under the myelin includes the field
                if gain := float(electrode.segment == segment if field is None else links @ field):
                    weight = np.array([0, gain / nanofarads[segment]])
                    terms.append((site, self._column(CLAMP_CURRENT, number), weight))
        return as_balances(terms, len(self._sites))

    def _measure_steps(self, log: Floats) -> Arrays:
        """The clamp's current in each of its steps so far, from every time step of the solver."""
        time = np.append(self._recent[-1, 0], log[:, 0])
        passed = np.vstack([self._recent[-1:, self._clamp_columns], log[:, self._clamp_columns]])
        current, (onset, end) = passed.sum(axis=1), self._step_edges - 1e-6
        before, lowest, highest, latest, tail = self._step_currents
        for step in np.flatnonzero((onset <= time[-1]) & (end + TRANSIENT > time[0])):
            edges = [onset[step], onset[step] + TRANSIENT, end[step], end[step] + TRANSIENT]
            first, settled, stop, after = np.searchsorted(time, edges)
            if np.isnan(before[step]):
                before[step] = current[max(0, first - 1)]
            if (during := current[settled:stop] - before[step]).size:
                lowest[step] = np.fmin(lowest[step], during.min())
                highest[step], latest[step] = np.fmax(highest[step], during.max()), during[-1]
            if after < time.size:
                tail[step] = current[after] - before[step]
        return dict(zip(STEP_CURRENTS, self._step_currents[1:], strict=True))

    @property
    def width(self) -> float:
        """Values logged for each step, on average."""
        ions = self._ion_width / self._model.numerics.substeps if self._traces else 0
        return 1 + len(self.watched) + ions

    def begin(self, now: Floats, run: RunState) -> Floats:
        """Returns the ion steps' log of time 0, for a box to complete."""
        self._recent, self._ion_row = np.append(0, now)[None], np.zeros((1, self._ion_width))
        log_ion_step(run, 0.0, self._ion_row[0])
        self._surface.begin(self._recent[0], run)
        self._tracker.feed(self._recent, final=False)
        if self._patches:
            self._patches.feed(self._recent[:, self._patch_columns].T, final=False)
        return self._ion_row

    def room_for_ions(self, first: int, last: int) -> tuple[Ints, Floats]:
        """The row for each ion step that lies beside a sample, or else -1, and the rows."""
        ion_dt, wanted = self._model.numerics.ion_dt, np.zeros(last - first + 2, dtype=bool)
        if self._traces:
            before = (self._sample_times(last * ion_dt) / ion_dt).astype(int) - first
            wanted[before.clip(0)] = wanted[before.clip(0) + 1] = wanted[-2] = True
        wanted = wanted[1:-1]
        return np.where(wanted, wanted.cumsum() - 1, -1), np.empty((wanted.sum(), self._ion_width))

    def take(
        self, run: RunState, fresh: Floats, ion_log: Floats, until: float, *, final: bool
    ) -> Chunk:
        numerics = self._model.numerics
        self._surface.read(fresh, self._recent[-1, 0], run)
        for column, drive in self._outside.items():
            fresh[:, column] = drive.in_steps_ending(fresh[:, 0])
        within = fresh[: np.searchsorted(fresh[:, 0], numerics.duration + numerics.dt / 2) or 1]
        spikes, paired = self._tracker.feed(within, final=final), {}
        if self._patches:
            paired = self._patches.feed(within[:, self._patch_columns].T, final=final)
        samples, so_far = {"time": np.empty(0)}, self._tracker.plateaus | self._site_totals
        if self._outside:
            self._widest = max(self._widest, self.widest(fresh))
            so_far["widest_potential"] = np.array(self._widest)
        if self._clamp_columns:
            so_far |= self._measure_steps(within)
        self._synapses.take(fresh, self._taken_until, until, spikes)
        so_far |= self._synapses.totals
        outside = self._potentials.log(self._recent, fresh) if self._potentials else None
        if self._compound and outside is not None:
            so_far |= self._compound.feed(outside[len(self._recent) :][: len(within)], final=final)
        self._taken_until = until
        snapshots = self._snapshot_times
        due = (snapshots >= self._recent[-1, 0]) & (snapshots <= fresh[-1, 0])
        if due.any():
            self._snapshots[due] = Sampler(self._recent[-1], fresh, snapshots[due])(self._columns)
            so_far["pulse_response"] = self._snapshots
        if self._traces:
            time = self._sample_times(until)
            steps, samples = Sampler(self._recent[-1], fresh, time), {"time": time}
            samples |= self._traces.of_ion_steps(self._ion_row[0], ion_log, time, steps)
            samples |= self._traces.of_steps(self._recent, fresh, time, outside)
            if self._surface.numbers.size:
                readings = steps(self._surface.columns, GRAINS["electrode_k"])
                samples["electrode_k"][:, self._surface.numbers] = readings
            self._next_sample += time.size
            self._ion_row = ion_log[-1:].copy()
        self._recent = np.concatenate([self._recent, fresh[-RECENT_STEPS:]])[-RECENT_STEPS:]
        return Chunk(min(until, numerics.duration), samples, spikes, paired, so_far)

    def kept(self) -> Arrays:
        """All that it remembers, for a checkpoint."""
        own = {"step": self._recent, "tick": self._ion_row, "snapshots": self._snapshots}
        own["next_sample"], own["until"] = np.array(self._next_sample), np.array(self._taken_until)
        own["widest"] = np.array(self._widest)
        own |= {f"synapses.{name}": value.copy() for name, value in self._synapses.kept.items()}
        own |= {f"peaks.{name}": keeper.memory.copy() for name, keeper in self._peaks.items()}
        compound = self._compound.kept() if self._compound else {}
        own |= {f"compound.{name}": value for name, value in compound.items()}
        own["step_currents"] = self._step_currents
        own |= {f"tracker.{name}": value for name, value in self._tracker.kept.items()}
        patches = self._patches.kept if self._patches else {}
        return own | {f"patches.{name}": value for name, value in patches.items()}

    def restore(self, kept: Arrays) -> None:
        self._recent, self._ion_row, self._snapshots = kept["step"], kept["tick"], kept["snapshots"]
        self._next_sample, self._taken_until = int(kept["next_sample"]), float(kept["until"])
        self._synapses.kept = part_of(kept, "synapses.")
        for name, keeper in self._peaks.items():
            keeper.memory = kept[f"peaks.{name}"]
        self._widest = float(kept["widest"])
        self._step_currents = kept["step_currents"]
        self._tracker.kept = part_of(kept, "tracker.")
        self._tracker.restart_meters()
        if self._compound:
            self._compound.restore(part_of(kept, "compound."))
        if self._patches:
            self._patches.kept = part_of(kept, "patches.")

    def _sample_times(self, until: float) -> Floats:
        recording = self._model.recording
        stop = min(recording.samples, int(until / recording.interval + 1e-6) + 1)
        return np.round(np.arange(self._next_sample, stop) * recording.interval, 9)
