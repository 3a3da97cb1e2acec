"""The electrodes that a scenario's stimuli stand for."""

import math
import random
from dataclasses import replace
from typing import Any

import numpy as np

from kdiffuse._util.arrays import Floats
from kdiffuse._util.errors import InputError
from kdiffuse.io.last_state import unpack
from kdiffuse.model.carriers import carrying_shares
from kdiffuse.model.description import Arrays, Cycle, Electrode, Synapse
from kdiffuse.model.extracellular import field_of
from kdiffuse.model.groups import stimulated
from kdiffuse.model.numerics import eased_at_short_ends
from kdiffuse.morphology.locations import Locations
from kdiffuse.morphology.mesh import Mesh
from kdiffuse.scenario.schema import Scenario
from kdiffuse.scenario.stimulus_tables import (
    MOST_CURRENT,
    MOST_EXTRACELLULAR_CURRENT,
    MOST_PULSES,
    WIDEST_COMMAND,
    Alternating,
    Current,
    Hold,
    Shaped,
    Step,
    Stimulus,
    Synaptic,
    Synthetic,
    Times,
    Train,
    VoltageClamp,
    Waveform,
)

KILOHERTZ = 1000.0  # Hz from which no fiber answers each pulse, so that a train counts as one
SYNAPSE_LENGTH = 50.0  # µm, or more in an axon so thick that its segments are longer; assumed
MOST_IN_ALL_CELLS = 10_000_000  # pulses or events of one stimulus
SEEDS = 2**33  # more than a scenario can give, so that each cell has a train of its own


def make_electrodes(scenario: Scenario, places: Locations, fields: Arrays) -> list[Electrode]:
    """`fields` are those of the extracellular electrodes, by name."""
    electrodes: list[Electrode] = []
    clamps: dict[int, int] = {}  # the electrode at each clamped segment
    for index, stimulus in enumerate(scenario.stimulus):
        if isinstance(stimulus, Synaptic):
            continue
        key = f"stimulus.{index}"
        field = field_of(stimulus, fields, key) if isinstance(stimulus, Current) else None
        if field is None:
            fields_at = dict.fromkeys(stimulated(scenario, places, stimulus, key))
        else:
            fields_at = _by_fiber(scenario, places.mesh, field)
        segments = list(fields_at)
        if isinstance(stimulus, Waveform):
            trace = unpack(scenario.attachments[f"{key}.file"].content)
            first = _played(stimulus, segments[0], trace["times"], trace["values"], key)
        else:
            first = _electrode(stimulus, segments[0], key)
        _check_total(first.onset.size, len(segments), key)
        for segment in segments:
            electrode = replace(first, segment=segment, field=fields_at[segment], stimulus=index)
            if isinstance(stimulus, Synthetic) and scenario.populations and field is None:
                seed = stimulus.seed + SEEDS * int(places.mesh.cell[segment])
                own = _electrode(stimulus.model_copy(update={"seed": seed}), segment, key)
                electrode = replace(own, stimulus=index)
            if electrode.conductance and segment in clamps:
                joined = _one_clamp(electrodes[clamps[segment]], electrode, key)
                electrodes[clamps[segment]] = joined
                continue
            if electrode.conductance:
                clamps[segment] = len(electrodes)
            electrodes.append(electrode)
    return eased_at_short_ends(electrodes, scenario.run, places.mesh)


def _by_fiber(scenario: Scenario, mesh: Mesh, field: Floats) -> dict[int, Any]:
    """Each group's part of a field, by the segment where it is strongest.

    A pulse from outside is then a pulse of every group, whose spikes it can be the cause of.
    """
    cell = mesh.cell if scenario.fiber else np.zeros(mesh.size, int)
    owns = (cell == number for number in range(cell[-1] + 1))
    return {int(np.where(own, abs(field), -1).argmax()): field * own for own in owns}


def make_synapses(scenario: Scenario, places: Locations, reversals: Floats) -> list[Synapse]:
    """`reversals` are those of K and Na, [ion, segment]."""
    synapses, mesh, cells = [], places.mesh, scenario.cells
    for index, given in enumerate(scenario.stimulus):
        if not isinstance(given, Synaptic):
            continue
        segments = stimulated(scenario, places, given, key := f"stimulus.{index}")
        start = (100 if given.times is None else 0) if given.start is None else given.start
        times, kinetics = np.sort(_onsets(given, key)), (given.rise, given.decay, given.reversal)
        _check_total(times.size, len(segments), key)
        for segment, cell in zip(segments, mesh.cell[segments].tolist(), strict=True):
            own = start + (_poisson_onsets(given, index, cell) if given.poisson else times)
            weights = np.full(own.size, given.conductance / 1000)
            shares = carrying_shares(given.reversal, reversals[:, segment], given.carrier)
            spread = _spread(cells[cell].longest_segment(), mesh, segment)
            synapses.append(Synapse("Exp2Syn", segment, own, weights, *kinetics, shares, spread))
    return synapses


def _poisson_onsets(train: Synaptic, stimulus: int, cell: int) -> Floats:
    """Independent of those of any other stimulus or cell."""
    generator = np.random.default_rng([train.seed, stimulus, cell])
    starts = train.period * np.arange(train.repeats)
    starts = np.repeat(starts, generator.poisson(train.count, train.repeats))
    return np.sort(starts + 1000 * train.count / train.frequency * generator.random(starts.size))


def _spread(usual: float | None, mesh: Mesh, segment: int) -> dict[int, float]:
    """Evenly over a stretch of its section. At a point, its ions would pile up without limit."""
    if not usual:
        return {segment: 1}  # a script's mesh stands
    own = segment - mesh.index[segment] + np.arange(mesh.counts[mesh.section[segment]])
    edges = np.append(0, mesh.length[own].cumsum())
    length = min(max(SYNAPSE_LENGTH, 2 * usual), edges[-1])
    middle = edges[segment - own[0]] + mesh.length[segment] / 2
    start = np.clip(middle - length / 2, 0, edges[-1] - length)
    shares = np.diff(edges.clip(start, start + length)) / length
    return {int(at): float(share) for at, share in zip(own, shares, strict=True) if share}


def _one_clamp(first: Electrode, second: Electrode, key: str) -> Electrode:
    """Two amplifiers at one place would fight, so their steps are given by one."""
    onset, width, amplitude = (
        np.append(getattr(first, name), getattr(second, name))
        for name in ("onset", "width", "amplitude")
    )
    order = np.argsort(onset, kind="stable")
    overlap = (np.diff(onset[order]) < width[order][:-1] - 1e-9).any()
    differ = (first.conductance, first.baseline) != (second.conductance, second.baseline)
    if overlap or differ or first.waveform or second.waveform:
        raise InputError(
            f"{key}: an earlier entry clamps the same place. To be one clamp, they need the same "
            "holding and series_resistance, and steps that do not overlap. For any other command, "
            "play one waveform."
        )
    return replace(first, onset=onset[order], width=width[order], amplitude=amplitude[order])


def _electrode(stimulus: Stimulus, segment: int, key: str) -> Electrode:
    assert not isinstance(stimulus, Waveform | Synaptic)
    if isinstance(stimulus, Hold):
        return Electrode(segment, np.empty(0), np.empty(0), np.empty(0), hold=stimulus.potential)
    if isinstance(stimulus, Alternating):
        period = 1000 / stimulus.frequency
        pulse = np.array([[stimulus.start], [stimulus.duration], [stimulus.amplitude]])
        cycle = Cycle(stimulus.shape, period / 2, 0, period)
        return Electrode(segment, pulse[0], pulse[1], pulse[2], cycle=cycle)
    if isinstance(stimulus, Train) and _is_burst(stimulus):
        return _bursts(stimulus, segment)
    if not isinstance(stimulus, Step | VoltageClamp):
        onset = stimulus.start + _onsets(stimulus, key)
        return _shaped(stimulus, segment, onset, stimulus.width, stimulus.amplitude)
    number = np.arange(stimulus.count, dtype=float)
    onset, width = (
        stimulus.start + stimulus.period * number,
        np.full(number.size, stimulus.duration),
    )
    if isinstance(stimulus, Step):
        amplitude = stimulus.amplitude + stimulus.increment * number
        return _shaped(stimulus, segment, onset, stimulus.duration, amplitude)
    g = 1 / stimulus.series_resistance
    jump = stimulus.potential + stimulus.increment * number - stimulus.holding
    return Electrode(segment, onset, width, g * jump, g, g * stimulus.holding)


def _shaped(
    stimulus: Shaped, segment: int, onset: Floats, phase: float, amplitude: Floats | float
) -> Electrode:
    length = stimulus.pulse_length(phase)
    cycle = Cycle(stimulus.shape, phase, stimulus.interphase, length)
    return Electrode(
        segment,
        onset,
        np.full(onset.size, length),
        np.zeros(onset.size) + amplitude,
        cycle=None if stimulus.shape == "monophasic" else cycle,
    )


def _is_burst(train: Train) -> bool:
    is_plain = train.shape == "monophasic" and not train.electrode
    return train.frequency >= KILOHERTZ and train.count > 1 and not is_plain


def _bursts(train: Train, segment: int) -> Electrode:
    period, length = 1000 / train.frequency, train.pulse_length(train.width)
    phase = train.width - max(0, length - period) / 2  # the width may have been rounded up
    onset = train.start + train.period * np.arange(train.repeats)
    width = np.full(onset.size, (train.count - 1) * period + min(length, period))
    cycle = Cycle(train.shape, phase, train.interphase, period)
    return Electrode(segment, onset, width, np.full(onset.size, train.amplitude), cycle=cycle)


def _played(stimulus: Waveform, segment: int, times: Floats, values: Floats, key: str) -> Electrode:
    """The whole trace counts as one pulse."""
    values, is_clamp = stimulus.scale * values, stimulus.clamp == "voltage"
    limit, unit = (WIDEST_COMMAND, "mV") if is_clamp else (MOST_CURRENT, "nA")
    if stimulus.electrode and is_clamp:
        raise InputError(
            f"{key}.electrode: an extracellular electrode passes a current, and cannot clamp. "
            "Play a trace of current, or give a location."
        )
    limit = MOST_EXTRACELLULAR_CURRENT if stimulus.electrode else limit
    if abs(values).max() > limit:
        raise InputError(
            f"{key}.file: the trace reaches {abs(values).max():g} {unit}, and the limit is "
            f"±{limit:g} {unit}. Check {key}.unit and {key}.scale."
        )
    g = 1 / stimulus.series_resistance if is_clamp else 0.0
    values = g * values if is_clamp else values
    baseline = values[0] if g else 0.0
    peak = values[abs(values).argmax()] if stimulus.electrode else values.max() - baseline
    pulse = np.array([[stimulus.start], [times[-1]], [peak]])
    return Electrode(
        segment, pulse[0], pulse[1], pulse[2], g, baseline, (stimulus.start + times, values)
    )


def _onsets(stimulus: Train | Times | Synthetic | Synaptic, key: str) -> Floats:
    if isinstance(stimulus, Times | Synaptic) and stimulus.times is not None:
        _check_count(len(stimulus.times), f"{key}.times")
        return np.array(stimulus.times)
    if isinstance(stimulus, Synthetic):
        fastest = max(stimulus.rate, stimulus.burst_rate)
        _check_count(stimulus.duration * fastest / 1000, f"{key}.duration")
        return _synthetic_onsets(stimulus)
    assert not isinstance(stimulus, Times)
    _check_count(stimulus.count * stimulus.repeats, f"{key}.count")
    within = np.arange(stimulus.count) * 1000 / stimulus.frequency
    return np.add.outer(stimulus.period * np.arange(stimulus.repeats), within).ravel()


def _check_count(count: float, key: str) -> None:
    if count > MOST_PULSES:
        raise InputError(
            f"{key}: this makes {count:,.0f} pulses, and the limit is {MOST_PULSES:,}."
        )


def _check_total(count: int, cells: int, key: str) -> None:
    if count * cells > MOST_IN_ALL_CELLS:
        raise InputError(
            f"{key}: {count:,} events in each of {cells:,} cells are {count * cells:,}, and the "
            f"limit is {MOST_IN_ALL_CELLS:,}. Give fewer, or use fewer cells."
        )


def _synthetic_onsets(train: Synthetic) -> Floats:
    """Poisson firing with a dead time, whose rate switches between two levels."""
    generator = random.Random(train.seed)  # only its random() is the same in every Python

    def wait(mean: float) -> float:
        return -mean * math.log(1 - generator.random())

    dead_time = 1000 / train.peak_rate
    onsets: list[float] = []
    time, in_burst, switch = 0.0, False, wait(train.gap_duration)
    while time < train.duration:
        onsets.append(round(time, 1))
        while time >= switch:
            in_burst = not in_burst
            switch += wait(train.burst_duration if in_burst else train.gap_duration)
        time += dead_time + wait(1000 / (train.burst_rate if in_burst else train.rate) - dead_time)
    return np.array(onsets)
