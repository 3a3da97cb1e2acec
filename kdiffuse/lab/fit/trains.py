"""A measure of each spike of a recording, and the run that stands for that recording."""

import re
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from kdiffuse._util.arrays import Bools, Floats, Ints
from kdiffuse._util.errors import InputError
from kdiffuse._util.notes import Note
from kdiffuse.engine.messages import Arrays
from kdiffuse.lab.command import Command
from kdiffuse.lab.fit.series import Match, Series
from kdiffuse.recordings.shapes import MEASURES
from kdiffuse.scenario.loading import load_scenario
from kdiffuse.scenario.named_files import NamedFile, held_current
from kdiffuse.scenario.schema import Scenario
from kdiffuse.scenario.stimulus_tables import Hold, Pulses, Stimulus
from kdiffuse.scenario.tissue_tables import GROUP_PREFIX

EARLIEST_PULSE, USUAL_START, TAIL = 5.0, 100.0, 50.0  # ms
COUNT_ERROR = 0.1  # of the spikes in a step, and at least 1; assumed
# What a run measures of each spike that passes a location, with no window to set.
PASSING = {"axon_max_dvdt": "spike_max_dvdt", "axon_amplitude": "spike_amplitude"}


@dataclass(frozen=True, kw_only=True)
class Train(Series):
    """Each of its spikes becomes a pulse, and is matched with the spike that this pulse evokes."""

    of_potential: bool = False  # the axon's electrode read a potential, and not a current
    passing: bool = False  # the values are of PASSING, and were not measured as a recording is

    @property
    def on_axon(self) -> bool:
        return not MEASURES[self.measure].variable.startswith("paired_soma")

    @property
    def variable(self) -> str:
        if self.measure == "latency" and self.of_potential:
            return "paired_axon_latency"
        return PASSING[self.measure] if self.passing else MEASURES[self.measure].variable

    @property
    def kept(self) -> tuple[str, ...]:
        return self.variable, "paired_time", "paired_latency", "spike_time"

    @property
    def unit(self) -> str:
        return MEASURES[self.measure].unit

    def compared_with(self, location: str) -> str:
        words = MEASURES[self.measure].words.removesuffix(" in the axon")
        return f"the {words} at {location}" if self.on_axon else f"the {words}"

    def fault(self, point: Arrays) -> str:
        if point["regime"] == "block":
            return "The cell went into depolarization block."
        if not point["paired_time"].size:
            return "The pulses evoked no somatic spike. Raise stimulus.amplitude."
        return ""

    def driving(self, scenario: Scenario, location: str) -> Scenario:
        # Pulses that fall between steps would put a jitter of about 1% on the amplitudes.
        step = scenario.run.dt
        onsets = np.round(step * np.round((self.times - self.times[0]) / step), 6)
        driven = pulsed(scenario, onsets, location)
        width = _electrode(driven)["width"]
        if (gaps := np.diff(onsets)).min() <= width:
            raise InputError(
                f"--data {self.source}: the spikes at {self.times[gaps.argmin()]:g} and "
                f"{self.times[gaps.argmin() + 1]:g} ms are no farther apart than the scenario's "
                f"pulses are wide, {width:g} ms. Check the unit of the times, or shorten "
                "stimulus.width."
            )
        return driven

    def compare(self, driven: Scenario, point: Arrays) -> Match:
        pulses = driven.stimulus[0].model_dump()
        onsets = pulses["start"] + np.array(pulses["times"])
        times, values = point["paired_time"], np.ravel(point[self.variable])
        pulse = np.searchsorted(onsets, times) - 1
        wrong = abs(np.bincount(pulse[pulse >= 0], minlength=onsets.size) - 1)
        wrong[0] += (pulse < 0).sum()
        if self.passing:
            times = point["spike_time"][0][np.isfinite(point["spike_time"][0])]
            # A spike may arrive after the next pulse has been given.
            travel = next(iter(times[times > onsets[0]]), onsets[0]) - onsets[0]
            pulse = np.searchsorted(onsets, times - 2 / 3 * travel) - 1
        answered, first = np.unique(pulse, return_index=True)
        model = np.full(onsets.size, np.nan)
        model[answered[answered >= 0]] = values[first[answered >= 0]]
        return self.match(model, wrong)


@dataclass(frozen=True, kw_only=True)
class StimulatedTrain(Train):
    """The current that evoked its spikes drives the cell, which may then fire more or fewer.

    Within each step or pulse, the spikes are matched in order. Recorded spikes that are left over
    are compared with the run's last spike there, or with its nearest in time if it has none there.
    """

    command: Command

    @cached_property
    def known(self) -> Bools:
        episodes = self._episodes(self.times)
        is_last = np.r_[episodes[1:] != episodes[:-1], True] & (np.bincount(episodes)[episodes] > 1)
        return np.isfinite(self.values) & ~(is_last & self._follows_spike)

    @property
    def _follows_spike(self) -> bool:
        """Such a measure of a step's last spike may be taken after the step, so it is not used."""
        return self.measure.endswith(("trough", "afterpotential"))

    def fault(self, point: Arrays) -> str:
        if not point["paired_time"].size:
            return (
                "The recorded current evoked no somatic spike. Make the cell smaller or more "
                "excitable, or leave out --stimulus recorded."
            )
        return ""

    def driving(self, scenario: Scenario, location: str) -> Scenario:
        pipette = next((each for each in _followed(scenario) if not isinstance(each, Hold)), None)
        place = {"fiber": scenario.record.fiber}
        place |= pipette.model_dump(include={"location"}, exclude_none=True) if pipette else {}
        played = place | {"kind": "waveform", "clamp": "current", "file": self._current}
        return _driven(scenario, played, location, self._span[1] - self._span[0])

    def compare(self, driven: Scenario, point: Arrays) -> Match:
        times, values = point["paired_time"] + self._span[0], np.ravel(point[self.variable])
        recorded, simulated = self._episodes(self.times), self._episodes(times)
        wanted, found = (
            np.bincount(each, minlength=self.command.onsets.size + 1)
            for each in (recorded, simulated)
        )
        order = np.arange(recorded.size) - np.searchsorted(recorded, recorded)
        last = np.maximum(0, found[recorded] - 1 - self._follows_spike)
        partner = np.searchsorted(simulated, recorded) + np.minimum(order, last)
        nearest = np.searchsorted((times[1:] + times[:-1]) / 2, self.times)
        match = self.match(values[np.where(found[recorded] > 0, partner, nearest)])
        return match._replace(
            wrong_spikes=int(abs(found - wanted).sum()),
            counts=(found - wanted) / np.maximum(1, COUNT_ERROR * wanted),
        )

    def _episodes(self, times: Floats) -> Ints:
        return np.searchsorted(self.command.onsets, times)

    @cached_property
    def _span(self) -> tuple[float, float]:
        """On the recording's clock, the start and the end of the run."""
        flowing = np.r_[self.command.times[self.command.values != 0], self.times]
        return float(flowing.min()) - USUAL_START, float(flowing.max()) + TAIL

    @cached_property
    def _current(self) -> NamedFile:
        (start, end), times = self._span, self.command.times
        inside = (start < times) & (times < end)
        times, values = np.r_[start, times[inside], end], np.r_[0, self.command.values[inside], 0]
        return held_current(f"the stimulus of {self.source}", times - start, values)


def pulsed(scenario: Scenario, onsets: Floats, location: str) -> Scenario:
    """With pulses at these times after its first, its holding currents, and no other stimulus."""
    pulses: dict[str, Any] = _electrode(scenario) | {"kind": "times", "times": onsets}
    duration = pulses["start"] + float(onsets[-1]) + pulses.get("width", 0) + TAIL
    return _driven(scenario, pulses, location, duration)


def _driven(
    scenario: Scenario, stimulus: dict[str, Any], location: str, duration: float
) -> Scenario:
    holds = [each.model_dump() for each in scenario.stimulus if isinstance(each, Hold)]
    changes = {
        "stimulus": [stimulus, *holds],
        "record.axon_attached": [location],
        "record.locations": [location],
        "record.calcium": [],
    }
    driven = load_scenario(scenario, changes)
    return driven.model_copy(update={"run": driven.run.model_copy(update={"duration": duration})})


def left_out(scenario: Scenario) -> list[Note]:
    """A note of the stimuli that `pulsed` has no use for, if there are any."""
    listed = list(enumerate(scenario.stimulus))
    model = next((each for each in _followed(scenario) if isinstance(each, Pulses)), None)
    keys = [f"stimulus.{i}" for i, each in listed if not (each is model or isinstance(each, Hold))]
    return (
        [Note("stimuli_left_out", f"The runs that the data drive leave out {', '.join(keys)}.")]
        if keys
        else []
    )


def _followed(scenario: Scenario) -> list[Stimulus]:
    """The stimuli of the group that the data are of."""

    def is_followed(stimulus: Stimulus) -> bool:
        named = re.match(GROUP_PREFIX, stimulus.location or "")
        group = named[1] if named else stimulus.fiber or scenario.fiber[0].name
        return group.strip().lower() == scenario.groups[0].name.lower()

    return [each for each in scenario.stimulus if not scenario.fiber or is_followed(each)]


def _electrode(scenario: Scenario) -> dict[str, Any]:
    """Of the scenario's first pulses. What it leaves out takes the cell's default."""
    for stimulus in _followed(scenario):
        if isinstance(stimulus, Pulses):
            keys = stimulus.model_dump(include={*Pulses.model_fields, "start"} - {"kind"})
            first = keys["start"] + next(iter(getattr(stimulus, "times", [])), 0)
            return keys | {"start": max(first, EARLIEST_PULSE)}
    return {"start": USUAL_START, "fiber": scenario.record.fiber}
